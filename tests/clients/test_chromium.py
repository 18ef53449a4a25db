"""Pages in Chromium."""

from browser import LOADED, Browser


class Chromium(Browser):
    def test_a_page_found_by_pac_is_cached_across_a_restart(self) -> None:
        origin = self.origin()
        proxy = self.proxy(pac_direct=".direct.test,192.0.2.0/24")
        self.publish_page(origin)
        self.assert_miss_then_memory_then_disk(
            proxy,
            origin.url("site.test", "app.js"),
            lambda: self.assertIn(
                LOADED, self.visit(f"--proxy-pac-url={proxy.url}/proxy.pac", origin.url("site.test"))
            ),
        )
        direct = self.visit(f"--proxy-pac-url={proxy.url}/wpad.dat", origin.url("www.direct.test"))
        self.assertNotIn("allow_domains", direct)
        denied = self.visit(f"--proxy-pac-url={proxy.url}/wpad.dat", origin.url("other.test"))
        self.assertIn("allow_domains", denied)

    def test_https_passes_through_a_tunnel(self) -> None:
        origin, proxy = self.https_origin(), self.proxy()
        self.publish_page(origin)
        self.trust("origin-ca.pem")
        self.assertIn(LOADED, self.visit(f"--proxy-server={proxy.url}", origin.url("tunnel.test")))
        self.assertIn("TCP_TUNNEL", proxy.results(f"tunnel.test:{origin.server_port}", 1)[0])

    def test_https_is_cached_once_the_authority_is_trusted(self) -> None:
        origin = self.https_origin()
        self.publish_page(origin)
        proxy = self.intercepting_proxy("site.test")

        def visit() -> str:
            return self.visit(f"--proxy-server={proxy.url}", origin.url("site.test"))

        self.assertNotIn(LOADED, visit())
        self.trust("trusted.pem")
        self.assert_miss_then_memory_then_disk(
            proxy, origin.url("site.test", "app.js"), lambda: self.assertIn(LOADED, visit())
        )
