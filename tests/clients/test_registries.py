"""pip and cargo against local HTTPS repositories, through interception and the presets."""

import hashlib
import json
import os
import sys
from pathlib import Path

from harness import PACKAGES_PRESET, Case, Origin, padding, tar, write, zipped


def publish_wheel(registry: Origin, version: int) -> None:
    info = f"demo-{version}.dist-info"
    wheel = zipped(
        {
            "demo/version": str(version),
            "demo/padding": padding(),
            f"{info}/METADATA": f"Metadata-Version: 2.1\nName: demo\nVersion: {version}\n",
            f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            f"{info}/RECORD": "demo/version,,\ndemo/padding,,\n",
        }
    )
    digest, name = hashlib.sha256(wheel).hexdigest(), f"demo-{version}-py3-none-any.whl"
    path = f"packages/{digest[:2]}/{digest[2:4]}/{digest[4:]}/{name}"
    registry.publish(path, wheel)
    registry.publish("simple/demo/index.html", f'<!doctype html><a href="/{path}#sha256={digest}">{name}</a>')


class Registries(Case):
    def setUp(self) -> None:
        super().setUp()
        self.registry = self.https_origin()
        self.cache = self.intercepting_proxy("repo.test", config=PACKAGES_PRESET)

    def test_pip(self) -> None:
        def install(target: Path) -> int:
            self.command(
                *(sys.executable, "-m", "pip", "install", "--no-cache-dir", "--disable-pip-version-check"),
                *("--retries", "0", "--proxy", self.cache.url, "--cert", "trusted.pem", "--target", target),
                *("--index-url", self.registry.url("repo.test", "simple/"), "demo"),
                PIP_CONFIG_FILE=os.devnull,
            )
            return int((target / "demo/version").read_text())

        self.assert_survives_update_and_outage(
            self.registry, lambda version: publish_wheel(self.registry, version), install
        )

    def test_cargo(self) -> None:
        def publish(version: int) -> None:
            number = f"1.0.{version}"
            crate = tar(
                {
                    f"demo-{number}/Cargo.toml": f'[package]\nname = "demo"\nversion = "{number}"\n',
                    f"demo-{number}/src/lib.rs": "",
                    f"demo-{number}/version": str(version),
                    f"demo-{number}/padding": padding(),
                }
            )
            digest = hashlib.sha256(crate).hexdigest()
            entry = {"name": "demo", "vers": number, "deps": [], "features": {}, "cksum": digest}
            self.registry.publish(
                "index/config.json", json.dumps({"dl": self.registry.url("repo.test", "crates")})
            )
            self.registry.publish("index/de/mo/demo", json.dumps(entry))
            self.registry.publish(f"crates/demo/{number}/download", crate)

        def install(project: Path) -> int:
            write(project / "src/lib.rs", "")
            manifest = '[package]\nname = "user"\n[dependencies]\ndemo = { version = "1", registry = "test" }'
            self.command(
                *("cargo", "fetch", "--manifest-path", write(project / "Cargo.toml", manifest)),
                RUSTUP_HOME=os.environ.get("RUSTUP_HOME", Path.home() / ".rustup"),
                CARGO_HOME=project / "cargo-home",
                CARGO_REGISTRIES_TEST_INDEX="sparse+" + self.registry.url("repo.test", "index/"),
                CARGO_HTTP_PROXY=self.cache.url,
                CARGO_HTTP_CAINFO=self.folder / "trusted.pem",
                CARGO_NET_RETRY=0,
            )
            return int(next(project.glob("cargo-home/registry/src/*/demo-*/version")).read_text())

        self.assert_survives_update_and_outage(self.registry, publish, install)
