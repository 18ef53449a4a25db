"""HTTP/2 with curl, nghttp, h2load, gRPC and Chromium, against nginx and a gRPC server."""

import asyncio
import re
import socket
import subprocess
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc  # type: ignore[import-not-found,import-untyped,unused-ignore]
from browser import LOADED, Browser
from harness import Proxy, wait_for, write


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Http2(Browser):
    def nginx(self) -> int:
        """Serves the folder of `https_origin` in HTTP/2, and logs each request's protocol and connection."""
        self.publish_page(self.https_origin())
        port, folder = free_port(), self.folder
        temporary = "".join(
            f"{kind}_temp_path {folder}/{kind};"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        config = write(
            folder / "nginx.conf",
            f"""daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
            http {{ {temporary} log_format short '$server_protocol $connection'; server {{
                listen 127.0.0.1:{port} ssl http2; root {folder}/origin; expires 1h; log_not_found off;
                ssl_certificate {folder}/origin.pem; ssl_certificate_key {folder}/origin.key;
                access_log {folder}/nginx.log short; }} }}""",
        )
        server = self.enterContext(subprocess.Popen(["/usr/sbin/nginx", "-e", "stderr", "-c", config]))
        self.addCleanup(server.terminate)
        wait_for("nginx to start", lambda: (folder / "nginx.pid").exists())
        return port

    def tunnel_entrance(self, proxy: Proxy, target: str) -> int:
        """A port that leads into a CONNECT to `target`, for clients that know no proxy."""

        async def pass_on(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            while data := await source.read(65536):
                sink.write(data)
            sink.close()

        async def connect(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
            from_proxy, to_proxy = await asyncio.open_connection(
                *proxy.url.removeprefix("http://").split(":")
            )
            to_proxy.write(f"CONNECT {target} HTTP/1.1\r\n\r\n".encode())
            await from_proxy.readuntil(b"\r\n\r\n")
            await asyncio.gather(
                pass_on(from_client, to_proxy), pass_on(from_proxy, to_client), return_exceptions=True
            )

        loop = asyncio.new_event_loop()
        server = loop.run_until_complete(asyncio.start_server(connect, "127.0.0.1", 0))
        threading.Thread(target=loop.run_forever, daemon=True).start()
        self.addCleanup(loop.call_soon_threadsafe, server.close)
        return int(server.sockets[0].getsockname()[1])

    def test_curl_nghttp_and_h2load_share_one_connection_to_the_origin(self) -> None:
        port, proxy = self.nginx(), self.intercepting_proxy("site.test")
        site = f"site.test:{port}"
        shown = ["--output", "/dev/null", "--write-out", "%{http_version} %{http_code}"]
        self.assertEqual(
            self.curl("-x", proxy.url, "--cacert", "trusted.pem", *shown, f"https://{site}/"), "2 200"
        )
        entrance = f"127.0.0.1:{self.tunnel_entrance(proxy, site)}"
        self.assertIn(
            "the script ran",
            self.command("nghttp", "-H", f":authority: {site}", f"https://{entrance}/app.js"),
        )
        load = ["h2load", "-n", "400", "-c", "4", "-m", "25", f"--connect-to={entrance}"]
        for path in ("app.js", "app.js?uncached"):
            self.assertIn("400 2xx", self.command(*load, f"https://{site}/{path}"))
        self.assertEqual(len(set((self.folder / "nginx.log").read_text().splitlines())), 1)
        self.assertIn("HTTP/2.0", (self.folder / "nginx.log").read_text())

    def test_grpc_streams_both_ways_and_reports_its_status(self) -> None:
        def shout(messages: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
            yield from (message.upper() for message in messages)
            context.abort(grpc.StatusCode.OUT_OF_RANGE, "that was all")

        self.https_origin()
        handlers = {"Shout": grpc.stream_stream_rpc_method_handler(shout)}
        server = grpc.server(ThreadPoolExecutor(2), [grpc.method_handlers_generic_handler("Test", handlers)])
        identity = tuple((self.folder / name).read_bytes() for name in ("origin.key", "origin.pem"))
        port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([identity]))
        server.start()
        self.addCleanup(server.stop, 0)
        proxy, answered = self.intercepting_proxy("site.test"), threading.Semaphore(0)

        def in_turns() -> Iterator[bytes]:
            for message in (b"one", b"two", b"x" * 2_000_000):
                yield message
                answered.acquire()

        credentials = grpc.ssl_channel_credentials((self.folder / "trusted.pem").read_bytes())
        channel = grpc.secure_channel(f"site.test:{port}", credentials, [("grpc.http_proxy", proxy.url)])
        heard = []
        with channel, self.assertRaises(grpc.RpcError) as ending:
            for reply in channel.stream_stream("/Test/Shout")(in_turns(), timeout=60):
                heard.append(reply)
                answered.release()
        self.assertEqual(heard, [b"ONE", b"TWO", b"X" * 2_000_000])
        self.assertEqual(ending.exception.details(), "that was all")

    def test_curl_and_chromium_use_the_tls_listener(self) -> None:
        port = self.nginx()
        self.command(
            *("openssl", "req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", "/CN=Proxy"),
            *("-CA", "origin-ca.pem", "-CAkey", "origin-ca.key", "-keyout", "proxy.key", "-out", "proxy.pem"),
            *("-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"),
        )
        proxy = self.intercepting_proxy(
            "site.test",
            tls_listen="127.0.0.1:0",
            tls_certificate=self.folder / "proxy.pem",
            tls_key=self.folder / "proxy.key",
        )
        secure = re.findall(r"In TLS: +(\S+)", proxy.diagnostics.read_text())[0]
        through = ["-x", secure, "--proxy-cacert", "origin-ca.pem", "--cacert", "trusted.pem"]
        self.assertIn("the script ran", self.curl(*through, f"https://site.test:{port}/app.js"))
        self.trust("origin-ca.pem", "trusted.pem")
        for url in (
            f"https://site.test:{port}/",
            f"https://tunnel.test:{port}/",
            self.origin().url("site.test"),
        ):
            self.assertIn(LOADED, self.visit(f"--proxy-pac-url={secure}/proxy.pac", url))
