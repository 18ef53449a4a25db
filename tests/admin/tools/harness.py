"""Starts Reprise and the demo's site on loopback, and stops them when the test ends."""

import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

REPRISE = os.environ["REPRISE"]
ROOT = Path(__file__).resolve().parents[3]
PATIENCE = 60
SITES = ["news", "static", "images", "video", "api", "mirror"]


def until(what: str, probe: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited in vain until {what}")
        time.sleep(0.05)
    return found


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(
    port: int, target: str, method: str = "GET", body: str | None = None, source: str = "127.0.0.1"
) -> tuple[int, bytes]:
    connection = http.client.HTTPConnection("127.0.0.1", port, PATIENCE, (source, 0))
    try:
        connection.request(method, target, body)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


class Case(unittest.TestCase):
    def cannot_run(self, reason: str) -> None:
        if os.environ.get("CI") == "true":
            self.fail(f"this test cannot run: {reason}")
        self.skipTest(reason)

    def folder(self) -> Path:
        return Path(self.enterContext(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))

    def spawn(self, *command: str | Path, **options: Any) -> subprocess.Popen[bytes]:
        process = self.enterContext(subprocess.Popen(command, **options))
        self.addCleanup(process.kill)
        return process

    def site(self) -> int:
        port = free_port()
        self.spawn(sys.executable, ROOT / "docker/demo/origin.py", f"127.0.0.1:{port}")
        until("the site listens", lambda: listens(port))
        return port


class Node:
    """`settings` are REPRISE_ variables without that prefix, in lower case."""

    def __init__(self, case: Case, **settings: str) -> None:
        folder = case.folder()
        self.log, errors = folder / "access.log", folder / "errors"
        (folder / "hosts").write_text("".join(f"127.0.0.1 {site}.demo.test\n" for site in SITES))
        defaults = {
            "listen": "127.0.0.1:0",
            "admin_listen": "127.0.0.1:0",
            "cache_dir": "cache",
            "log_access": "access.log",
            "upstream_hosts_file": "hosts",
        }
        environment = {f"REPRISE_{key.upper()}": value for key, value in (defaults | settings).items()}
        with errors.open("w") as stream:
            self.process = case.spawn(REPRISE, env=environment, cwd=folder, stderr=stream)
        banner = r"(?s)listening on \S+:(\d+).*Dashboard: http://\S+:(\d+)/"
        self.port, self.admin = map(
            int, until("it starts", lambda: re.search(banner, errors.read_text())).groups()
        )

    def api(self, path: str) -> Any:
        return json.loads(fetch(self.admin, f"/api/{path}")[1])

    def logged(self, count: int) -> list[str]:
        until(f"{count} lines are logged", lambda: self.log.read_text().count("\n") >= count)
        return self.log.read_text().splitlines()
