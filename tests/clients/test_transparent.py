"""Transparent mode, with the guide's firewall rules, on a router between two network namespaces.

The test runs itself again inside a namespace of its own, which is the router's and leads nowhere else.
"""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from harness import PATIENCE, Case, Origin, Proxy, wait_for, write

GUIDE = Path(__file__).resolve().parents[2] / "docs/campus.md"
# What each name really has, and an address that a client might have been given for it.
REAL, OTHER, OTHER_V6 = "198.51.100.1", "198.51.100.2", "2001:db8:2::2"
TELLS_ADDRESS = r"""
import socket
server = socket.create_server(("::", 80), family=socket.AF_INET6, dualstack_ipv6=True)
print("ready")
while True:
    connection, peer = server.accept()
    connection.recv(9999)
    connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n" + peer[0].encode())
    connection.close()
"""


class Transparent(Case):
    def test_in_namespaces(self) -> None:
        if "REPRISE_IS_ROUTER" not in os.environ:
            again = [sys.executable, "-B", "-m", "unittest", self.id()]
            done = subprocess.run(
                ["unshare", "--map-root-user", "--net", *again],
                env=os.environ | {"REPRISE_IS_ROUTER": "1"},
                cwd=Path(__file__).parent,
                capture_output=True,
                text=True,
                check=False,
            )
            self.assertEqual(done.returncode, 0, done.stderr)
            return
        self.build_network()
        self.site = self.origin(address=(REAL, 80))
        self.secure_site = self.https_origin(address=(REAL, 443))
        self.site.publish("page", "real")
        self.impostor = Origin(self.folder / "impostor", None, (OTHER, 80))
        self.impostor.publish("page", "impostor")
        self.router = self.start_proxy()
        for check in [
            self.names_decide,
            self.addresses_stand_in,
            self.tls_is_judged,
            self.loops_end,
            self.tproxy,
        ]:
            with self.subTest(check.__name__):
                check()

    def add_namespace(self, link: str, *networks: str) -> list[str]:
        """A machine at the address 7 of each network, linked to ours at 1. Returns the way to run in it."""
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        self.addCleanup(holder.communicate)
        own = os.readlink("/proc/self/ns/net")
        wait_for("the new namespace", lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != own)
        ours = [f"link add {link} type veth peer name eth0 netns {holder.pid}", f"link set {link} up"]
        theirs = ["link set eth0 up"]
        for network in networks:
            length, flag = ("64", "nodad") if ":" in network else ("24", "")
            ours.append(f"address add {network}1/{length} dev {link} {flag}")
            theirs += [
                f"address add {network}7/{length} dev eth0 {flag}",
                f"route add default via {network}1",
            ]
        enter = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        self.command("ip", "-batch", write(self.folder / "commands", "\n".join(ours)))
        self.command(*enter, "ip", "-batch", write(self.folder / "commands", "\n".join(theirs)))
        return enter

    def build_network(self) -> None:
        self.command("ip", "link", "set", "lo", "up")
        for address in (REAL, OTHER, OTHER_V6):
            self.command("ip", "address", "add", address, "dev", "lo")
        self.as_client = self.add_namespace("lan0", "192.0.2.", "2001:db8:1::")
        rules = re.findall(r"```nft\n(.*?)```", GUIDE.read_text(), re.DOTALL)[0]
        # The sites are on the router here, and the guide spares the router's own addresses.
        rules = rules.replace("fib daddr type != local", "")
        self.command("nft", "-f", write(self.folder / "rules", rules))

    def start_proxy(self) -> Proxy:
        config = 'access.rule = [{ name = "lab", action = "deny", networks = "2001:db8:2::/64" }]\n'
        config += 'header.rule = [{ remove = "Via" }]\n'
        return self.intercepting_proxy(
            "site.test",
            config=write(self.folder / "reprise.toml", config),
            transparent_listen=json.dumps(["[::]:3130"]),
            transparent_tproxy=json.dumps(["[::]:3131"]),
            transparent_spoof_clients=True,
            access_clients="127.0.0.1,192.0.2.0/24,2001:db8:1::/64",
            access_allow_domains="[]",
            access_deny_domains="repo.test",
            access_connect_ports=443,
            upstream_hosts_file=write(self.folder / "names", f"{REAL} site.test tunnel.test repo.test\n"),
            upstream_dns_servers="127.0.0.254",
        )

    def fetch(self, url: str, address: str, *options: object) -> str:
        """The body, or curl's complaint, for a client that has found `address` for the URL's host."""
        words = [*self.as_client, "curl", "-sS", "--connect-to", f"::{address}:", *map(str, options), url]
        done = subprocess.run(
            words,
            cwd=self.folder,
            env={"PATH": os.environ["PATH"]},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
        )
        return done.stdout + done.stderr

    def names_decide(self) -> None:
        for address in (OTHER, REAL, f"[{OTHER_V6}]"):
            self.assertEqual(self.fetch("http://site.test/page", address), "real")
        self.assertEqual(
            self.router.results("http://site.test/page", 3), ["TCP_MISS/200", *["TCP_MEM_HIT/200"] * 2]
        )
        self.assertEqual(self.fetch("http://site.test/page", OTHER, "-H", "Host: site.test:25"), "real")
        self.assertEqual(self.impostor.sent, [])
        self.assertIn("access.deny_domains", self.fetch("http://repo.test/page", OTHER))
        self.assertIn("not valid", self.fetch("http://site.test/page", OTHER, "-H", "Host: site.test/x?"))
        self.assertIn("firewall redirects", self.fetch("http://192.0.2.1:3130/", "192.0.2.1"))

    def addresses_stand_in(self) -> None:
        nameless = ["--http1.0", "-H", "Host:"]
        self.assertEqual(self.fetch("http://site.test/page", OTHER, *nameless), "impostor")
        self.assertIn("rule is lab", self.fetch("http://site.test/page", f"[{OTHER_V6}]", *nameless))
        self.assertEqual(self.fetch(f"https://{REAL}/page", REAL, "--insecure"), "real")
        self.assertIn("access denied", self.fetch(f"https://[{OTHER_V6}]/page", f"[{OTHER_V6}]"))

    def tls_is_judged(self) -> None:
        for address in (OTHER, f"[{OTHER_V6}]"):
            self.assertEqual(
                self.fetch("https://tunnel.test/page", address, "--cacert", "origin-ca.pem"), "real"
            )
            self.assertEqual(self.fetch("https://site.test/page", address, "--cacert", "trusted.pem"), "real")
            self.assertIn("access denied", self.fetch("https://repo.test/page", address))
        self.assertEqual(
            self.router.results("https://site.test/page", 2), ["TCP_MISS/200", "TCP_MEM_HIT/200"]
        )

    def loops_end(self) -> None:
        chain = (
            "chain mistake { type nat hook output priority -100; tcp dport { 80, 443 } redirect to :3130; }"
        )
        self.command("nft", "-f", write(self.folder / "mistake", f"table inet reprise {{\n{chain}\n}}\n"))
        # A reload closes the pooled connections, which the firewall would leave as they are.
        self.router.process.send_signal(signal.SIGHUP)
        wait_for("the reload", lambda: "reloaded" in self.router.diagnostics.read_text())
        self.assertIn("makes a loop", self.fetch("http://site.test/new", REAL))
        self.assertIn("curl: (35)", self.fetch("https://tunnel.test/page", REAL))
        wait_for(
            "both loops in the log", lambda: self.router.access_log.read_text().count("NONE_NONE/508") == 2
        )

    def tproxy(self) -> None:
        self.command("nft", "flush", "table", "inet", "reprise")
        as_site = self.add_namespace("wan0", "203.0.113.", "2001:db8:3::")
        commands = re.findall(r"```sh\n(ip rule.*?)```", GUIDE.read_text(), re.DOTALL)[0]
        for_ipv6 = [line.replace("ip", "ip -6", 1) for line in commands.splitlines() if line.startswith("ip")]
        self.command("sh", "-ec", "\n".join([commands, *for_ipv6]))
        site = subprocess.Popen([*as_site, sys.executable, "-uc", TELLS_ADDRESS], stdout=subprocess.PIPE)
        self.addCleanup(site.communicate)
        self.addCleanup(site.kill)
        self.assertTrue(site.stdout and site.stdout.readline())
        for address, client in [("203.0.113.7", "::ffff:192.0.2.7"), ("[2001:db8:3::7]", "2001:db8:1::7")]:
            self.assertEqual(self.fetch(f"http://{address}/", address), client)
            self.assertEqual(self.router.results(f"http://{address}/", 1), ["TCP_MISS/200"])
