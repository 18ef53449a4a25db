"""skopeo against Debian's docker-registry, through interception and the presets."""

import hashlib
import json
import os
import re
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from harness import PACKAGES_PRESET, Case, tar, wait_for, write

LOGIN = "ann:secret"


class Images(Case):
    def start(self, with_login: bool) -> None:
        self.https_origin()
        self.cache = self.intercepting_proxy("repo.test", config=PACKAGES_PRESET)
        write(self.folder / "certificates/ca.crt", (self.folder / "trusted.pem").read_bytes())
        config = {
            "version": "0.1",
            "storage": {"filesystem": {"rootdirectory": str(self.folder / "storage")}},
            "http": {"addr": "127.0.0.1:0", "tls": {"certificate": "origin.pem", "key": "origin.key"}},
        }
        if with_login:
            self.command("htpasswd", "-cbB", "users", *LOGIN.split(":"))
            config["auth"] = {"htpasswd": {"realm": "test", "path": "users"}}
        self.log = self.folder / "registry.log"
        words = ["docker-registry", "serve", str(write(self.folder / "registry.yml", json.dumps(config)))]
        with self.log.open("w") as log:
            self.registry = subprocess.Popen(words, cwd=self.folder, stdout=log, stderr=log)
        self.addCleanup(self.registry.wait)
        self.addCleanup(self.registry.kill)
        listening = wait_for(
            "the registry", lambda: re.search(r"listening on [\d.]+:(\d+)", self.log.read_text())
        )
        self.port = listening[1]

    def push(self, name: str) -> str:
        """Returns the hash of the image's layer."""

        def blob(kind: str, content: bytes) -> dict[str, object]:
            digest = hashlib.sha256(content).hexdigest()
            write(self.folder / "image" / digest, content)
            media_type = f"application/vnd.oci.image.{kind}"
            return {"mediaType": media_type, "digest": f"sha256:{digest}", "size": len(content)}

        layer = blob("layer.v1.tar+gzip", tar({"payload": os.urandom(5 << 20)}))
        settings = {
            "architecture": "amd64",
            "os": "linux",
            "rootfs": {"type": "layers", "diff_ids": [layer["digest"]]},
        }
        manifest = {
            "schemaVersion": 2,
            "config": blob("config.v1+json", json.dumps(settings).encode()),
            "layers": [layer],
        }
        write(self.folder / "image/manifest.json", json.dumps(manifest))
        self.command(
            *("skopeo", "--insecure-policy", "copy", "--dest-tls-verify=false", "--dest-creds", LOGIN),
            *("dir:image", f"docker://127.0.0.1:{self.port}/{name}"),
        )
        return str(layer["digest"]).removeprefix("sha256:")

    def assert_pulls(self, name: str, layer: str, target: str, *options: str) -> None:
        self.command(
            *("skopeo", "--insecure-policy", "copy", "--src-cert-dir", "certificates", *options),
            *(f"docker://repo.test:{self.port}/{name}", f"dir:{target}"),
            HTTPS_PROXY=self.cache.url,
        )
        self.assertEqual(hashlib.sha256((self.folder / target / layer).read_bytes()).hexdigest(), layer)

    def test_ten_pulls_with_a_login_make_one_get_of_each_part(self) -> None:
        self.start(with_login=True)
        layer = self.push("demo:latest")
        with ThreadPoolExecutor(5) as pool:
            list(
                pool.map(lambda n: self.assert_pulls("demo", layer, f"c{n}", "--src-creds", LOGIN), range(10))
            )
        gets = Counter(re.findall(r'"GET (/v2/demo/\S+) \S+ 20[06]', self.log.read_text()))
        self.assertEqual(list(gets.values()), [1, 1, 1], gets)

        url = f"https://repo.test:{self.port}/v2/demo/blobs/sha256:{layer}"
        fetch = ("--proxy", self.cache.url, "--cacert", "trusted.pem", url)
        self.assertIn("UNAUTHORIZED", self.curl("--user", "ann:wrong", *fetch))
        self.assert_pulls("demo", self.push("demo:latest"), "updated", "--src-creds", LOGIN)
        self.registry.kill()
        self.registry.wait()
        self.assertEqual(self.curl("--user", LOGIN, "-o", os.devnull, "-w", "%{http_code}", *fetch), "502")

    def test_a_public_image_is_pulled_while_the_registry_is_down(self) -> None:
        self.start(with_login=False)
        layer = self.push("demo:latest")
        self.assert_pulls("demo", layer, "cold")
        self.registry.kill()
        self.registry.wait()
        self.assert_pulls("demo", layer, "offline")
