"""Random access rules get the same verdicts from Debian's Squid and from their import.

SQUID_SEEDS=1-200 tries more configurations than the default.
"""

import base64
import os
import random
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from harness import BINARY, Case, free_port, is_listening, wait_for, write

NAMES = {
    "a.test": "127.0.1.1",
    "www.a.test": "127.0.1.2",
    "x.y.a.test": "127.0.1.1",
    "ba.test": "127.0.1.2",
    "b.test": "127.0.1.3",
}
CLIENTS = ["127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.9"]
USERS = ["ann", "bob", "cyd"]
PATHS = ["/", "/games/a.exe", "/Games/b.EXE", "/news?q=games", "/%67ames", "/a.b/c"]
AGENTS = ["curl/8", "Mozilla/5"]
REQUESTS = 150
VERDICTS = {403: "denied", 407: "login", 502: "allowed", 503: "allowed"}


@dataclass
class Request:
    client: str
    port: int
    head: str

    def verdict(self, ports: list[int]) -> str:
        with socket.create_connection(("127.0.0.1", ports[self.port]), 30, (self.client, 0)) as connection:
            connection.sendall(self.head.encode())
            with connection.makefile("rb") as response:
                status = int(response.readline().split()[1])
                by_key = status == 403 and b"deciding rule is access." in response.read()
        return "denied before any rule" if by_key else VERDICTS[status]


class Rules:
    """Makes up `acl` and `http_access` lines. {0} and {1} in them stand for the proxy's ports."""

    def __init__(self, seed: int, folder: Path, origin_ports: list[int]) -> None:
        self.random = random.Random(seed)
        self.folder = folder
        self.origin_ports = origin_ports
        self.has_logins = self.random.random() < 0.5
        self.names = ["all", "localhost", "CONNECT"]
        self.lines: list[str] = []
        for number in range(self.random.randint(3, 9)):
            kind = self.random.choice(self.kinds())
            lines = 1 if kind == "dstdomain" else self.random.choice([1, 1, 2])
            self.lines += [f"acl n{number} {kind} {self.values(kind)}" for _ in range(lines)]
            self.names += [f"n{number}"] * 3
        if self.random.random() < 0.4:
            self.lines += [f"acl Safe port {self.values('port')}", f"acl SSL port {self.values('port')}"]
            self.lines += ["http_access deny !Safe", "http_access deny CONNECT !SSL"]
        for _ in range(self.random.randint(1, 6)):
            self.lines.append(f"http_access {self.random.choice(['allow', 'deny'])} {self.terms()}")

    def kinds(self) -> list[str]:
        kinds = ["src", "src", "dst", "dstdomain", "dstdomain", "port", "method", "proto", "time", "browser"]
        kinds += ["url_regex", "urlpath_regex", "dstdom_regex", "localport", "any-of", "all-of"]
        return kinds + ["proxy_auth"] * 4 * self.has_logins

    def some(self, choices: list[str]) -> list[str]:
        return self.random.sample(choices, self.random.randint(1, min(2, len(choices))))

    def terms(self) -> str:
        names = self.random.choices(self.names, k=self.random.choice([1, 2, 2, 3]))
        return " ".join(self.random.choice(["", "", "!"]) + name for name in names)

    def values(self, kind: str) -> str:
        if kind in ("any-of", "all-of"):
            return self.terms()
        if kind == "proxy_auth" and self.random.random() < 0.4:
            return "REQUIRED"
        if kind == "time":
            # Far from now, so that no verdict changes between the two proxies.
            hour = (time.localtime().tm_hour + 12) % 24
            return self.random.choice(["SMTWHFA", f"DSA {hour}:00-{hour}:59"])
        domains = [self.random.choice([".a.test", "a.test", "WWW.a.test", ".y.a.test", "*.a.test"]), "b.test"]
        choices = {
            "src": ["127.0.0.1", "127.0.0.2/31", "127.0.0.8-127.0.0.10", "10.0.0.0/255.0.0.0"],
            "dst": ["127.0.1.1", "127.0.1.2/31", "192.0.2.0/24"],
            "dstdomain": domains,
            "port": [*map(str, self.origin_ports), "1-1024"],
            "method": ["GET", "POST", "CONNECT", "HEAD"],
            "proto": ["HTTP", "FTP"],
            "browser": ["^curl", "MOZILLA"],
            "url_regex": [r"^http://www\.", "games", r"\.exe$", r"test:[0-9]+$", r"[\?]q"],
            "urlpath_regex": ["^/games", r"\.(exe|b)", "^/$", r"\?", "."],
            "dstdom_regex": [r"^[ab]\.", r"a\.test$", "^www"],
            "localport": ["{0}", "{1}"],
            "proxy_auth": [*USERS, "Ann"],
        }[kind]
        values = self.some(choices)
        flag = "-i " * (
            kind in ("browser", "url_regex", "urlpath_regex", "proxy_auth") and self.random.random() < 0.4
        )
        if kind not in ("localport", "proxy_auth") and self.random.random() < 0.25:
            path = write(
                self.folder / f"list-{self.random.getrandbits(32)}", "# a list\n" + "\n".join(values) + "\n"
            )
            return f'{flag}"{path}"'
        return flag + " ".join(values)

    def request(self) -> Request:
        choice = self.random.choice
        method, authority = (
            choice(["GET", "GET", "POST", "CONNECT"]),
            f"{choice(list(NAMES))}:{choice(self.origin_ports)}",
        )
        target = authority if method == "CONNECT" else f"http://{authority}{choice(PATHS)}"
        fields = [f"Host: {authority}", f"User-Agent: {choice(AGENTS)}", "Connection: close"] + [
            "Content-Length: 0"
        ] * (method == "POST")
        if self.has_logins and self.random.random() < 0.7:
            login = base64.b64encode(f"{choice([*USERS, 'ANN'])}:secret".encode()).decode()
            fields.append(f"Proxy-Authorization: Basic {login}")
        return Request(
            choice(CLIENTS), choice([0, 1]), "\r\n".join([f"{method} {target} HTTP/1.1", *fields, "", ""])
        )


class SameVerdicts(Case):
    def test_random_rules(self) -> None:
        # Squid drops its privileges, and must still read these files.
        self.folder.chmod(0o755)
        write(self.folder / "hosts", "".join(f"{address} {name}\n" for name, address in NAMES.items()))
        hashed = self.command("openssl", "passwd", "-apr1", "secret")
        write(self.folder / "users", "".join(f"{user}:{hashed}" for user in USERS))
        first, last = map(int, os.environ.get("SQUID_SEEDS", "1-25").split("-"))
        # Nothing listens there: a request that is allowed fails to connect, with a 5xx.
        origin_ports = [free_port(), free_port()]
        seen = set()
        for seed in range(first, last + 1):
            rules = Rules(seed, self.folder, origin_ports)
            requests = [rules.request() for _ in range(REQUESTS)]
            theirs, ours = (self.verdicts(rules, requests, imported) for imported in (False, True))
            seen.update(theirs)
            with self.subTest(seed=seed):
                for request, their, our in zip(requests, theirs, ours, strict=True):
                    story = "\n".join(["", *rules.lines, str(request), f"Squid {their}, Reprise {our}"])
                    self.assertEqual(their == "allowed", our == "allowed", story)
                    if their == "login" and "Proxy-Authorization" not in request.head:
                        self.assertIn(our, ("login", "denied before any rule"), story)
        self.assertEqual(seen, {"allowed", "denied", "login"})

    def verdicts(self, rules: Rules, requests: list[Request], imported: bool) -> list[str]:
        ports = [free_port(), free_port()]
        lines = [f"http_port 127.0.0.1:{port}" for port in ports]
        lines += [f"hosts_file {self.folder}/hosts", "dns_nameservers 127.0.0.254", "visible_hostname proxy"]
        lines += ["pid_filename none", "access_log none", "cache_log /dev/null", "pinger_enable off"]
        lines += ["cache deny all", "cache_mem 0", "forward_max_tries 1", "netdb_filename none"]
        lines += [
            f"auth_param basic program /usr/lib/squid/basic_ncsa_auth {self.folder}/users"
        ] * rules.has_logins
        lines += [line.replace("{0}", str(ports[0])).replace("{1}", str(ports[1])) for line in rules.lines]
        conf = write(self.folder / "squid.conf", "\n".join(lines) + "\n")
        command = ["/usr/sbin/squid", "-N", "-n", f"test{os.getpid()}", "-f", str(conf)]
        if imported:
            toml = write(self.folder / "reprise.toml", self.command(BINARY, "import", conf))
            command = [BINARY, "serve", "--config", str(toml)]
        errors = self.folder / "stderr"
        with errors.open("w") as output:
            process = subprocess.Popen(command, stderr=output, env={"REPRISE_ADMIN_LISTEN": "off"})
        try:
            wait_for(
                "the proxy to listen", lambda: process.poll() is not None or all(map(is_listening, ports))
            )
            self.assertIsNone(process.poll(), errors.read_text() + conf.read_text())
            return [request.verdict(ports) for request in requests]
        finally:
            process.kill()
            process.wait()
