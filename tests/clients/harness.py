"""A file-serving origin, the proxy under test, and a test case that cleans up after both."""

import io
import os
import re
import socket
import ssl
import subprocess
import tarfile
import tempfile
import threading
import time
import unittest
import zipfile
from collections.abc import Callable
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import TypeVar

BINARY = os.environ["REPRISE_BINARY"]
PACKAGES_PRESET = Path(__file__).resolve().parents[2] / "config/packages.toml"
HOSTS = ["site.test", "tunnel.test", "repo.test"]
PATIENCE = 60
LOOPBACK = ("127.0.0.1", 0)

T = TypeVar("T")


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return found


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return int(spare.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def write(path: Path, content: str | bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def tar(files: dict[str, str | bytes]) -> bytes:
    """Compressed with gzip."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zipped(files: dict[str, str | bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def padding() -> bytes:
    """More than is cached without a rule."""
    return os.urandom(2 << 20)


class Origin(ThreadingHTTPServer):
    """Serves a folder with an hour of freshness, and records each path whose body it sent."""

    request_queue_size = 128

    def __init__(self, root: Path, tls: ssl.SSLContext | None, address: tuple[str, int]) -> None:
        super().__init__(address, partial(Handler, directory=str(root)))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.root = root
        self.scheme = "https" if tls else "http"
        self.sent: list[str] = []
        self.fields: dict[str, str] = {}
        self.is_down = False
        self.clock = int(time.time()) - 86_400
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def server_bind(self) -> None:
        """Without the look-up of its own name that `HTTPServer` makes."""
        TCPServer.server_bind(self)
        self.server_port = self.server_address[1]

    def url(self, host: str, path: str = "") -> str:
        return f"{self.scheme}://{host}:{self.server_port}/{path}"

    def publish(self, path: str, content: str | bytes) -> None:
        # Last-Modified counts whole seconds, so each file gets a second of its own.
        self.clock += 1
        os.utime(write(self.root / path, content), (self.clock, self.clock))

    def handle_error(self, request: object, client_address: object) -> None:
        """Clients hang up, and refuse certificates, as part of the tests."""


class Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Origin

    def parse_request(self) -> bool:
        if self.server.is_down:
            self.close_connection = True
        return not self.server.is_down and super().parse_request()

    def send_response(self, code: int, message: str | None = None) -> None:
        self.send_response_only(code, message)
        self.send_header("Date", self.date_time_string())
        if code in (200, 304):
            self.send_header("Cache-Control", "max-age=3600")
            for name, value in self.server.fields.items():
                self.send_header(name, value)
        if code == 200 and self.command == "GET":
            self.server.sent.append(self.path)

    def log_message(self, format: str, *args: object) -> None:
        pass


class Proxy:
    """The binary, set up through its environment variables and able to reach only `HOSTS`."""

    def __init__(self, folder: Path, settings: dict[str, object]) -> None:
        self.access_log = folder / "access.log"
        self.diagnostics = folder / "stderr.log"
        defaults = {
            "listen": "127.0.0.1:0",
            "admin_listen": "off",
            "cache_dir": folder / "cache",
            "log_access": self.access_log,
            "access_allow_domains": ",".join(HOSTS),
            "access_connect_ports": "1025-65535",
            "upstream_hosts_file": write(folder / "hosts", f"127.0.0.1 {' '.join(HOSTS)}\n"),
        }
        self.environment = {
            f"REPRISE_{key.upper()}": str(value) for key, value in (defaults | settings).items()
        }
        self.start()

    def start(self) -> None:
        with self.diagnostics.open("w") as output:
            self.process = subprocess.Popen(
                [BINARY, "serve"], env=self.environment, stdout=output, stderr=output
            )
        self.url = "http://" + wait_for("the proxy to listen", self.address)

    def address(self) -> str | None:
        text = self.diagnostics.read_text()
        if self.process.poll() is not None:
            raise RuntimeError(f"the proxy exited: {text}")
        found = re.search(r"(?i)listening on (127\.0\.0\.1:\d+)\D", text)
        return found[1] if found else None

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()

    def restart(self) -> None:
        self.stop()
        self.start()

    def results(self, url: str, count: int) -> list[str]:
        """The result codes logged for `url`, once there are `count` of them."""

        def logged() -> list[str] | None:
            lines = [line.split() for line in self.access_log.read_text().splitlines()]
            codes = [fields[3] for fields in lines if len(fields) == 10 and fields[6] == url]
            return codes if len(codes) >= count else None

        return wait_for(f"{count} log lines for {url}", logged)


class Case(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="reprise-clients-")))
        self.home = self.folder / "home"
        self.home.mkdir()

    def command(self, *words: object, **variables: object) -> str:
        """Runs a program that must succeed, with none of this machine's proxy or index settings."""
        environment = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin", "HOME": self.home} | variables
        done = subprocess.run(
            [str(word) for word in words],
            env={name: str(value) for name, value in environment.items()},
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
        )
        self.assertEqual(done.returncode, 0, f"{words}\n{done.stdout}\n{done.stderr}")
        return done.stdout

    def server(self, port: int, *words: object, **variables: str) -> "subprocess.Popen[bytes]":
        """Runs a program until the test ends, and waits for it to listen."""
        process = subprocess.Popen([str(word) for word in words], env=variables, stderr=subprocess.DEVNULL)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        wait_for(f"{words[0]} to listen", lambda: is_listening(port))
        return process

    def origin(self, tls: ssl.SSLContext | None = None, address: tuple[str, int] = LOOPBACK) -> Origin:
        origin = Origin(self.folder / "origin", tls, address)
        self.addCleanup(origin.server_close)
        self.addCleanup(origin.shutdown)
        return origin

    def https_origin(self, address: tuple[str, int] = LOOPBACK) -> Origin:
        """Its certificate is signed by `origin-ca.pem` in the test's folder."""
        request = [
            "openssl",
            "req",
            "-x509",
            "-nodes",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
        ]
        self.command(*request, "-subj", "/CN=Origin CA", "-keyout", "origin-ca.key", "-out", "origin-ca.pem")
        self.command(
            *request,
            *("-subj", "/CN=Origin", "-keyout", "origin.key", "-out", "origin.pem"),
            *("-CA", "origin-ca.pem", "-CAkey", "origin-ca.key", "-addext", "basicConstraints=CA:FALSE"),
            *("-addext", "subjectAltName=" + ",".join(f"DNS:{host}" for host in HOSTS)),
        )
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.folder / "origin.pem", self.folder / "origin.key")
        return self.origin(tls, address)

    def proxy(self, **settings: object) -> Proxy:
        proxy = Proxy(self.folder, settings)
        self.addCleanup(proxy.stop)
        return proxy

    def intercepting_proxy(self, host: str, **settings: object) -> Proxy:
        """Also downloads its authority to `trusted.pem` in the test's folder, as a user would."""
        self.command(BINARY, "ca", "init", "ca")
        roots = self.folder / "origin-ca.pem"
        proxy = self.proxy(
            tls_intercept=host, tls_ca_dir=self.folder / "ca", tls_extra_roots=roots, **settings
        )
        self.curl(f"{proxy.url}/ca.pem", "--fail", "--output", "trusted.pem")
        return proxy

    def curl(self, *words: object) -> str:
        return self.command("curl", "--silent", "--show-error", *words)

    def assert_miss_then_memory_then_disk(self, proxy: Proxy, url: str, fetch: Callable[[], object]) -> None:
        fetch()
        fetch()
        proxy.restart()
        fetch()
        self.assertEqual(proxy.results(url, 3), ["TCP_MISS/200", "TCP_MEM_HIT/200", "TCP_HIT/200"])

    def assert_survives_update_and_outage(
        self, origin: Origin, publish: Callable[[int], object], install: Callable[[Path], int]
    ) -> None:
        """Four new clients: cold, warm, after an update and with the origin down. Each says what it got."""
        publish(1)
        self.assertEqual(install(self.folder / "cold"), 1)
        self.assertTrue(origin.sent)
        origin.sent.clear()
        self.assertEqual((install(self.folder / "warm"), origin.sent), (1, []))
        publish(2)
        self.assertEqual(install(self.folder / "updated"), 2)
        origin.is_down = True
        self.assertEqual(install(self.folder / "offline"), 2)
