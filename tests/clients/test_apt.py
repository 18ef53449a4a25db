"""apt against a local repository. Each client has a root folder of its own, and installs into it."""

import gzip
import hashlib
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from pathlib import Path

from harness import PACKAGES_PRESET, Case, Proxy, write

# One name has "cgi" in it, which the default rules would refuse.
NAMES = ["demo-tool", "libcgi-demo"]
CLIENTS = 20


class Apt(Case):
    def setUp(self) -> None:
        super().setUp()
        self.repository = self.origin()

    def release(self, version: int, size: int, by_hash: bool = False) -> None:
        packages = "".join(self.publish_package(name, version, size) for name in NAMES).encode()
        release = f"Suite: stable\nComponents: main\nArchitectures: all\nDate: {formatdate(self.repository.clock, usegmt=True)}\n"
        release += f"Acquire-By-Hash: {'yes' if by_hash else 'no'}\nSHA256:\n"
        for name, content in [("Packages", packages), ("Packages.gz", gzip.compress(packages))]:
            digest = hashlib.sha256(content).hexdigest()
            path = f"by-hash/SHA256/{digest}" if by_hash else name
            self.repository.publish(f"dists/stable/main/binary-all/{path}", content)
            release += f" {digest} {len(content)} main/binary-all/{name}\n"
        self.repository.publish("dists/stable/Release", release)

    def publish_package(self, name: str, version: int, size: int) -> str:
        control = (
            f"Package: {name}\nVersion: {version}\nArchitecture: all\nMaintainer: none\nDescription: test\n"
        )
        tree, path = self.folder / "build" / name, f"pool/{name}_{version}_all.deb"
        write(tree / "DEBIAN/control", control)
        write(tree / name / "version", str(version))
        write(tree / name / "payload", os.urandom(size))
        self.command("dpkg-deb", "--root-owner-group", "-Znone", "--build", tree, "built.deb")
        package = (self.folder / "built.deb").read_bytes()
        self.repository.publish(path, package)
        return f"{control}Filename: {path}\nSize: {len(package)}\nSHA256: {hashlib.sha256(package).hexdigest()}\n\n"

    def apt(self, root: Path, proxy: Proxy, *words: str) -> None:
        for folder in [
            "etc/apt/apt.conf.d",
            "etc/apt/preferences.d",
            "var/lib/dpkg",
            "var/cache/apt",
            "var/log/apt",
        ]:
            (root / folder).mkdir(parents=True, exist_ok=True)
        (root / "var/lib/dpkg/status").touch()
        write(
            root / "etc/apt/sources.list",
            f"deb [trusted=yes] {self.repository.url('repo.test')} stable main\n",
        )
        settings = f"""
            Dir "{root}";
            Dir::State::status "{root}/var/lib/dpkg/status";
            DPkg::Options {{ "--root={root}"; "--log=/dev/null"; "--force-not-root"; "--force-unsafe-io"; }};
            APT::Sandbox::User "root";
            APT::Update::Error-Mode "any";
            Acquire::Retries "0";
            Acquire::http::Proxy "{proxy.url}";
        """
        self.command("apt-get", "--yes", *words, APT_CONFIG=write(root / "apt.conf", settings))

    def install_everywhere(self, proxy: Proxy, clients: range, version: int) -> None:
        def install(number: int) -> None:
            root = self.folder / f"client-{number}"
            self.apt(root, proxy, "update")
            self.apt(root, proxy, "install", *NAMES)
            self.assertEqual(
                [(root / name / "version").read_text() for name in NAMES], [str(version)] * len(NAMES)
            )

        with ThreadPoolExecutor(len(clients)) as pool:
            list(pool.map(install, clients))

    def test_a_download_is_cached_with_no_configuration(self) -> None:
        self.release(1, 100_000)
        proxy = self.proxy()

        def download() -> None:
            self.apt(self.folder / "client", proxy, "update")
            self.apt(self.folder / "client", proxy, "download", "demo-tool")
            (self.folder / "demo-tool_1_all.deb").unlink()

        url = self.repository.url("repo.test", "pool/demo-tool_1_all.deb")
        self.assert_miss_then_memory_then_disk(proxy, url, download)

    def assert_each_file_is_sent_once_across_an_update(self, by_hash: bool) -> None:
        proxy = self.proxy(config=PACKAGES_PRESET)
        # In the second round, half the clients upgrade and half are new.
        for version, first in [(1, 0), (2, CLIENTS // 2)]:
            self.release(version, 5 << 20, by_hash)
            self.repository.sent.clear()
            self.install_everywhere(proxy, range(first, first + CLIENTS), version)
            sent = Counter(self.repository.sent)
            self.assertEqual(list(sent.values()), [1] * (len(NAMES) + 2), sent)

    def test_twenty_clients_share_every_download_across_an_update(self) -> None:
        self.assert_each_file_is_sent_once_across_an_update(by_hash=False)

    def test_twenty_clients_share_indexes_named_by_hash(self) -> None:
        self.assert_each_file_is_sent_once_across_an_update(by_hash=True)

    def test_cold_warm_updated_and_offline(self) -> None:
        proxy = self.proxy(config=PACKAGES_PRESET)

        def install(root: Path) -> int:
            self.apt(root, proxy, "update")
            self.apt(root, proxy, "install", NAMES[0])
            return int((root / NAMES[0] / "version").read_text())

        self.assert_survives_update_and_outage(
            self.repository, lambda version: self.release(version, 2 << 20, by_hash=True), install
        )
