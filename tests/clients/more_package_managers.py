"""The package managers that take long to install. `run BINARY --more` runs these."""

import base64
import hashlib
import json
import os
import sys
from pathlib import Path

from harness import PACKAGES_PRESET, Case, padding, tar, write, zipped
from test_registries import publish_wheel

# Where `run` has put the clients that come from PyPI.
TOOLS = Path(os.environ["CLIENT_TOOLS"])


class PackageManagers(Case):
    def setUp(self) -> None:
        super().setUp()
        self.repository = self.origin()
        self.cache = self.proxy(config=PACKAGES_PRESET)
        self.url = self.repository.url("repo.test")

    def test_dnf(self) -> None:
        def publish(version: int) -> None:
            top = self.folder / f"rpm-{version}"
            spec = (
                f"Name: demo\nVersion: {version}\nRelease: 1\nSummary: test\nLicense: none\nBuildArch: noarch\n"
                f"%description\ntest\n%install\necho {version} >%{{buildroot}}/version\n"
                "head -c 2M /dev/urandom >%{buildroot}/padding\n%files\n/version\n/padding\n"
            )
            self.command("rpmbuild", "-bb", "--define", f"_topdir {top}", write(top / "demo.spec", spec))
            self.command("createrepo_c", top / "RPMS")
            for file in filter(Path.is_file, (top / "RPMS").rglob("*")):
                self.repository.publish(str(file.relative_to(top / "RPMS")), file.read_bytes())

        def install(root: Path) -> int:
            self.command(
                *("dnf", "-y", "--installroot", root, "--releasever=1", "--nogpgcheck", "--noplugins"),
                *(f"--repofrompath=test,{self.url}", f"--setopt=proxy={self.cache.url}", "install", "demo"),
            )
            return int((root / "version").read_text())

        self.assert_survives_update_and_outage(self.repository, publish, install)

    def test_pacman(self) -> None:
        def publish(version: int) -> None:
            name, info = (
                f"demo-{version}-1-any.pkg.tar.gz",
                f"pkgname = demo\npkgver = {version}-1\narch = any\n",
            )
            package = tar({".PKGINFO": info, "version": str(version), "padding": padding()})
            fields = {"FILENAME": name, "NAME": "demo", "VERSION": f"{version}-1", "ARCH": "any"}
            fields |= {"CSIZE": str(len(package)), "SHA256SUM": hashlib.sha256(package).hexdigest()}
            description = "".join(f"%{field}%\n{value}\n\n" for field, value in fields.items())
            self.repository.publish(name, package)
            self.repository.publish("core.db", tar({f"demo-{version}-1/desc": description}))

        def install(root: Path) -> int:
            config = (
                f"[options]\nSigLevel = Never\nCacheDir = {root}\n[core]\nServer = {self.url.rstrip('/')}\n"
            )
            write(root / "database/.keep", "")
            self.command(
                *("pacman", "--config", write(root / "pacman.conf", config), "--root", root),
                *("--dbpath", root / "database", "--logfile", os.devnull, "--noconfirm", "-Sy", "demo"),
                http_proxy=self.cache.url,
            )
            return int((root / "version").read_text())

        self.assert_survives_update_and_outage(self.repository, publish, install)

    def test_uv(self) -> None:
        def install(target: Path) -> int:
            self.command(
                *(TOOLS / "uv", "pip", "install", "--no-cache", "--no-config", "--python", sys.executable),
                *("--target", target, "--index-url", f"{self.url}simple/", "demo"),
                HTTP_PROXY=self.cache.url,
            )
            return int((target / "demo/version").read_text())

        self.assert_survives_update_and_outage(
            self.repository, lambda version: publish_wheel(self.repository, version), install
        )

    def test_npm(self) -> None:
        def publish(version: int) -> None:
            about = {"name": "demo", "version": f"{version}.0.0"}
            files: dict[str, str | bytes] = {
                "package.json": json.dumps(about),
                "version": str(version),
                "padding": padding(),
            }
            package = tar({f"package/{name}": content for name, content in files.items()})
            path, digest = (
                f"files/demo/-/demo-{version}.0.0.tgz",
                base64.b64encode(hashlib.sha512(package).digest()),
            )
            release = {
                **about,
                "dist": {"tarball": self.url + path, "integrity": f"sha512-{digest.decode()}"},
            }
            index = {
                "name": "demo",
                "dist-tags": {"latest": about["version"]},
                "versions": {about["version"]: release},
            }
            self.repository.publish(path, package)
            self.repository.publish("npm/demo", json.dumps(index))

        def install(project: Path) -> int:
            write(project / "package.json", "{}")
            self.command(
                *("npm", "install", "--no-audit", "--no-fund", "--no-update-notifier", "--fetch-retries=0"),
                *("--prefix", project, "--cache", project / "cache", "--proxy", self.cache.url),
                *("--registry", f"{self.url}npm/", "demo"),
            )
            return int((project / "node_modules/demo/version").read_text())

        self.assert_survives_update_and_outage(self.repository, publish, install)

    def test_maven(self) -> None:
        def names(group: str, artifact: str, version: object) -> str:
            return (
                f"<groupId>{group}</groupId><artifactId>{artifact}</artifactId><version>{version}</version>"
            )

        def pom(content: str) -> str:
            return f"<project><modelVersion>4.0.0</modelVersion>{content}</project>"

        def put(path: str, content: str | bytes) -> None:
            self.repository.publish(path, content)
            self.repository.publish(
                f"{path}.sha1", hashlib.sha1((self.repository.root / path).read_bytes()).hexdigest()
            )

        def library(group: str, artifact: str, version: object) -> None:
            path = f"{group.replace('.', '/')}/{artifact}/{version}/{artifact}-{version}"
            put(f"{path}.pom", pom(names(group, artifact, version)))
            put(f"{path}.jar", zipped({"padding": padding()}))

        # A parent and its build extension are the downloads that need no plugin.
        def publish(version: int) -> None:
            library("demo", "lib", version)
            library("org.codehaus.plexus", "plexus-utils", "1.1")
            build = f"<build><extensions><extension>{names('demo', 'lib', version)}</extension></extensions></build>"
            parent = pom(f"{names('demo', 'parent', version)}<packaging>pom</packaging>{build}")
            put(f"demo/parent/{version}/parent-{version}.pom", parent)
            versions = f"<versioning><versions><version>{version}</version></versions></versioning>"
            put("demo/parent/maven-metadata.xml", f"<metadata>{versions}</metadata>")

        def install(project: Path) -> int:
            settings = (
                f"<settings><localRepository>{project}/repository</localRepository><mirrors><mirror><id>test</id>"
                f"<mirrorOf>*</mirrorOf><url>{self.url}</url></mirror></mirrors><proxies><proxy><host>127.0.0.1</host>"
                f"<port>{self.cache.url.rsplit(':', 1)[1]}</port></proxy></proxies></settings>"
            )
            own = pom(f"<parent>{names('demo', 'parent', '[1,9)')}</parent>{names('demo', 'user', 1)}")
            file = write(project / "settings.xml", settings)
            self.command(
                "mvn", "-B", "-C", "-gs", file, "-s", file, "-f", write(project / "pom.xml", own), "validate"
            )
            return int(next(project.glob("repository/demo/lib/*/*.jar")).parent.name)

        self.assert_survives_update_and_outage(self.repository, publish, install)

    def test_go(self) -> None:
        def publish(version: int) -> None:
            tag, module = f"v1.0.{version}", "module repo.test/demo\n"
            files: dict[str, str | bytes] = {"go.mod": module, "version": str(version), "padding": padding()}
            archive = zipped({f"repo.test/demo@{tag}/{name}": content for name, content in files.items()})
            self.repository.publish(f"repo.test/demo/@v/{tag}.zip", archive)
            self.repository.publish(f"repo.test/demo/@v/{tag}.mod", module)
            self.repository.publish(f"repo.test/demo/@v/{tag}.info", json.dumps({"Version": tag}))
            self.repository.publish("repo.test/demo/@v/list", f"{tag}\n")

        def install(home: Path) -> int:
            said = self.command(
                *("go", "mod", "download", "-modcacherw", "-json", "repo.test/demo@latest"),
                GOPATH=home,
                GOPROXY=self.url,
                GOSUMDB="off",
                HTTP_PROXY=self.cache.url,
            )
            return int(Path(json.loads(said)["Dir"], "version").read_text())

        self.assert_survives_update_and_outage(self.repository, publish, install)

    def test_huggingface_hub(self) -> None:
        def publish(version: int) -> None:
            self.repository.fields = {"ETag": f'"{version}"', "X-Repo-Commit": str(version) * 40}
            self.repository.publish("demo/model/resolve/main/weights", str(version).encode() + padding() * 3)

        def install(home: Path) -> int:
            script = "import huggingface_hub as hub; print(hub.hf_hub_download('demo/model', 'weights'))"
            path = self.command(
                *(TOOLS / "python", "-c", script),
                HF_HOME=home,
                HF_ENDPOINT=self.url.rstrip("/"),
                HF_HUB_DISABLE_TELEMETRY=1,
                HTTP_PROXY=self.cache.url,
                HTTPS_PROXY=self.cache.url,
            )
            return int(Path(path.strip()).read_bytes()[:1])

        self.assert_survives_update_and_outage(self.repository, publish, install)
