"""Three nodes behind HAProxy, configured by docker/haproxy.cfg. TRACE names a trace to use instead of ours."""

import json
import os
import random
import re
import resource
import socket
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from harness import REPRISE, ROOT, Case, Node, fetch, free_port, listens, until

CONCURRENCY = 8


class AnyPath(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self) -> None:
        head = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\nContent-Length: 16000\r\n\r\n"
        self.wfile.write(head + bytes(16000))


def https_site(case: Case, folder: Path) -> int:
    """Its self-signed certificate is `site.pem` in `folder`."""
    request = (
        "openssl req -x509 -nodes -newkey ed25519 -subj /CN=static.demo.test -keyout site.key -out site.pem"
    )
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "site.pem", folder / "site.key")
    server = case.enterContext(ThreadingHTTPServer(("127.0.0.1", 0), AnyPath))
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    case.addCleanup(server.shutdown)
    return server.server_port


class Cluster(Case):
    def cluster(self, balance: str = "uri whole", **settings: str) -> tuple[int, list[Node]]:
        sizes = {"cache_memory": "4MiB", "cache_disk": "16MiB", "access_proxy_protocol_from": "127.0.0.1"}
        port, nodes = free_port(), [Node(self, **sizes, **settings) for _ in range(3)]
        text = (ROOT / "docker/haproxy.cfg").read_text()
        text = text.replace("bind :3128", f"bind 127.0.0.1:{port}").replace("uri whole", balance)
        for number, node in enumerate(nodes, 1):
            text = text.replace(
                f"node{number}:3128 check port 3129", f"127.0.0.1:{node.port} check port {node.admin}"
            )
        config = self.folder() / "haproxy.cfg"
        config.write_text(text)
        self.spawn("haproxy", "-db", "-f", config, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until("HAProxy listens", lambda: listens(port))
        return port, nodes

    def start_replay(self, port: int) -> subprocess.Popen[bytes]:
        trace = os.environ.get("TRACE") or self.folder() / "web.csv"
        if not os.environ.get("TRACE"):
            shape = ["web", "--requests", "20000", "--objects", "8000"]
            subprocess.run([REPRISE, "generate", *shape, "--output", trace], check=True)
        options = ["--json", "--proxy", f"127.0.0.1:{port}", "--concurrency", str(CONCURRENCY)]
        return self.spawn(
            REPRISE, "replay", trace, *options, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )

    def replay(self, port: int) -> Any:
        outcome = json.loads(self.start_replay(port).communicate()[0])
        self.assertEqual(outcome["failures"], {})
        return outcome

    def test_three_nodes_hit_as_often_as_one_of_their_total_size(self) -> None:
        one = self.replay(Node(self, cache_memory="12MiB", cache_disk="48MiB").port)["hit_ratio"]
        port, nodes = self.cluster()
        three = self.replay(port)["hit_ratio"]
        blind = self.replay(self.cluster("roundrobin")[0])["hit_ratio"]
        print(f"hit ratio: one node {one:.3f}, three {three:.3f}, three without affinity {blind:.3f}")
        self.assertAlmostEqual(one, three, delta=0.02)
        self.assertLess(blind, three - 0.02)
        self.assertTrue(all(node.api("status")["disk"]["evictions"] for node in nodes), "each node fills")

    def test_one_https_site_is_spread_by_url_behind_a_decrypting_proxy(self) -> None:
        folder, draws = self.folder(), random.Random(1)
        site, numbers = (
            https_site(self, folder),
            draws.choices(range(6000), [1 / (rank + 1) ** 0.7 for rank in range(6000)], k=6000),
        )
        urls = (
            f'url = "https://static.demo.test:{site}/{number}"\noutput = /dev/null\n' for number in numbers
        )
        (folder / "urls").write_text("".join(urls))
        trust = {"tls_extra_roots": str(folder / "site.pem")}
        decrypt = {"tls_ca_dir": str(folder / "ca"), "tls_intercept": "*", "access_connect_ports": str(site)}
        subprocess.run([REPRISE, "ca", "init", folder / "ca"], check=True, capture_output=True)

        def hit_ratio(entrance: Node, nodes: list[Node]) -> float:
            curl = [
                "curl",
                "-sf",
                "--noproxy",
                "",
                "-x",
                f"127.0.0.1:{entrance.port}",
                "--cacert",
                "ca/ca.pem",
            ]
            subprocess.run([*curl, "--fail-early", "--config", "urls"], cwd=folder, check=True)
            entrance.logged(len(numbers))
            self.assertTrue(
                all(node.api("status")["memory"]["evictions"] for node in nodes), "each node fills"
            )
            return float(sum(node.api("status")["traffic"]["hits"] for node in nodes) / len(numbers))

        single = Node(self, cache_memory="12MiB", cache_disk="48MiB", **trust, **decrypt)
        port, nodes = self.cluster(**trust)
        parent = {"upstream_parents": f"127.0.0.1:{port}", "upstream_decrypted_to_parents": "true"}
        outer = Node(self, cache_memory="0", cache_disk="0", **decrypt, **parent)
        one, three = hit_ratio(single, [single]), hit_ratio(outer, nodes)
        print(f"hit ratio on one HTTPS site: one node {one:.3f}, three {three:.3f}")
        self.assertAlmostEqual(one, three, delta=0.02)

    def test_killing_a_node_fails_only_the_requests_in_flight(self) -> None:
        port, nodes = self.cluster()
        replay = self.start_replay(port)
        nodes[0].logged(1000)
        nodes[0].process.kill()
        self.assertIsNone(replay.poll(), "the load was still on")
        outcome = json.loads(replay.communicate()[0])
        print(
            f"{outcome['failed']} of {outcome['requests']} failed, and {outcome['retried']} were sent again"
        )
        self.assertLessEqual(outcome["failed"], CONCURRENCY, outcome)

    def test_the_balancer_needs_no_dns_and_takes_the_connections_that_its_files_allow(self) -> None:
        port, node, folder = free_port(), Node(self, access_proxy_protocol_from="127.0.0.1"), self.folder()
        dns = self.enterContext(socket.socket(type=socket.SOCK_DGRAM))
        dns.bind(("127.0.0.1", 0))
        text = (ROOT / "docker/haproxy.cfg").read_text().replace("bind :3128", f"bind 127.0.0.1:{port}")
        text = text.replace("parse-resolv-conf", f"nameserver mock 127.0.0.1:{dns.getsockname()[1]}")
        text = text.replace("global\n", f"global\n    stats socket {folder}/stats\n", 1)
        text = re.sub(r"node\d:3128 check port 3129", f"localhost:{node.port} check port {node.admin}", text)
        config = folder / "haproxy.cfg"
        config.write_text(text)

        def balancer(**environment: str) -> subprocess.Popen[bytes]:
            return self.spawn("haproxy", "-db", "-q", "-f", config, env=os.environ | environment)

        plain = balancer()
        until("HAProxy listens", lambda: listens(port))
        with socket.socket(socket.AF_UNIX) as stats:
            stats.connect(str(folder / "stats"))
            stats.sendall(b"show info\n")
            info = b"".join(iter(lambda: stats.recv(65536), b"")).decode()
        files = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 262144)
        self.assertGreater(int(re.findall(r"Maxconn: (\d+)", info)[0]), files * 0.45)
        self.assertRaises(BlockingIOError, dns.recv, 512, socket.MSG_DONTWAIT)
        plain.kill()
        plain.wait()
        balancer(FOLLOW_DNS="1")
        dns.settimeout(30)
        self.assertIn(b"localhost", dns.recv(512))

    def test_rules_and_logs_see_the_real_client(self) -> None:
        site = self.site()
        port, nodes = self.cluster(access_clients="127.0.0.7,127.0.0.8", access_connect_ports=str(site))
        url = f"http://static.demo.test:{site}/a"
        statuses = [fetch(port, url, source=f"127.0.0.{client}")[0] for client in (7, 8, 9)]
        self.assertEqual(statuses, [200, 200, 403])

        def hits() -> list[str]:
            return [line for node in nodes for line in node.log.read_text().splitlines() if "_HIT" in line]

        self.assertEqual(until("the hit is logged", hits)[0].split()[2], "127.0.0.8")
        self.assertEqual(fetch(port, url, "PURGE", source="127.0.0.7")[0], 200)
        with socket.create_connection(("127.0.0.1", port), 30, ("127.0.0.7", 0)) as tunnel:
            tunnel.sendall(f"CONNECT 127.0.0.1:{site} HTTP/1.1\r\nHost: 127.0.0.1:{site}\r\n\r\n".encode())
            self.assertIn(b" 200 ", tunnel.recv(4096))
            tunnel.sendall(b"GET / HTTP/1.0\r\n\r\n")
            self.assertIn(b"The demo site", b"".join(iter(lambda: tunnel.recv(65536), b"")))
