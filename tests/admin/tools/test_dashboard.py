"""The dashboard in headless Chromium."""

import socket

from browser import ENTER, Browser
from harness import Case, Node, fetch, until

MARKUP = "<img/src=x/onerror=document.title='run'><script>document.title='run'</script>"


class Dashboard(Case):
    def test_shows_traffic_then_looks_up_and_purges(self) -> None:
        site, node, browser = self.site(), Node(self), Browser(self)
        home, url = f"http://127.0.0.1:{node.admin}/", f"http://static.demo.test:{site}/{'long' * 60}.css"
        browser.open(home)
        browser.see("#no-requests", "No requests yet")
        for target in [url, url, url, f"{url}?secret"]:
            fetch(node.port, target)
        browser.see("#hits", "2 of 4 requests")
        browser.see("#health", "Healthy")
        browser.see("#reasons", "Dynamic URL")
        browser.see("#hosts", "static.demo.test")
        browser.see("#requests", "RAM hit")
        until("the charts are drawn", lambda: browser.run("document.querySelectorAll('.plot path').length"))
        self.assertNotIn("secret", browser.text("body"))

        browser.act("#url", "value", text=url + ENTER)
        browser.see("#found", "in RAM and on disk")
        for width in [360, 800, 1360]:
            browser.resize(width, 900)
            self.assertLessEqual(browser.run("document.documentElement.scrollWidth"), width)
        browser.act("#found button", "click")
        browser.see("#found", "Purged 1 object")
        self.assertEqual(node.api("status")["memory"]["objects"], 0)
        browser.act("#span [value='24h']", "click")
        until(
            "a day is asked for",
            lambda: browser.run(f"performance.getEntriesByName('{home}api/history?span=24h').length"),
        )
        loaded = browser.run("performance.getEntriesByType('resource').map((entry) => entry.name)")
        self.assertEqual([name for name in loaded if not name.startswith(home)], [])
        self.assertEqual(browser.errors(), [])

        node.process.kill()
        browser.see("#health", "Not answering")

    def test_shows_a_transfer_and_the_savings_of_a_preset(self) -> None:
        site, browser = self.enterContext(socket.create_server(("127.0.0.1", 0))), Browser(self)
        node, url = Node(self, cache_presets="apt"), f"http://127.0.0.1:{site.getsockname()[1]}/a.deb"
        client = self.enterContext(socket.create_connection(("127.0.0.1", node.port)))
        client.sendall(f"GET {url} HTTP/1.1\r\n\r\n".encode())
        origin = self.enterContext(site.accept()[0])
        origin.recv(4096)
        origin.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 4096\r\n\r\n" + bytes(1024))
        browser.open(f"http://127.0.0.1:{node.admin}/")
        browser.see("#transfers", "1 KiB of 4 KiB")
        browser.see("#presets", "apt")
        origin.sendall(bytes(3072))
        browser.see("#transfers", "Nothing is being sent")
        self.assertEqual(browser.errors(), [])

    def test_markup_from_clients_stays_text(self) -> None:
        site, browser = self.site(), Browser(self)
        node = Node(self, cache_uncacheable="[]")
        url = f"""http://static.demo.test:{site}/"onmouseover="document.title='run'"&lt;b&gt;"""
        self.assertEqual(fetch(node.port, url)[0], 200)
        self.assertEqual(fetch(node.port, f"http://static.demo.test:{site}/{MARKUP}")[0], 400)
        browser.open(f"http://127.0.0.1:{node.admin}/")
        browser.see("#requests", url)
        browser.act("#pause", "click")
        browser.act("#filter", "value", text="onmouseover")
        browser.act("#requests a", "click")
        browser.see("#found", "In the cache")
        browser.see("#found", url)
        # hyper refuses angle brackets in a URL, so these reach the page by other ways.
        browser.act("#url", "clear")
        browser.act("#url", "value", text=f"http://a/{MARKUP}{ENTER}")
        browser.see("#found", "cannot be used")
        browser.run(
            "import('./assets/panels.js').then((panels) => panels.requests("
            f"[{{url: `http://a/{MARKUP}`, user: `{MARKUP}`, method: 'GET', client: '', result: ''}}], '', () => {{}}))"
        )
        browser.see("#requests", MARKUP)
        self.assertEqual(
            browser.run("document.querySelectorAll('main :is(img, script, [onmouseover])').length"), 0
        )
        self.assertEqual(browser.run("document.title"), "Reprise")

    def test_token_is_asked_for_or_taken_from_the_link(self) -> None:
        first, second, browser = (
            Node(self, admin_token="sesame"),
            Node(self, admin_token="a&b"),
            Browser(self),
        )
        browser.open(f"http://127.0.0.1:{first.admin}/")
        browser.see("#health", "Signed out")
        browser.act("#token", "value", text="wrong" + ENTER)
        browser.see("#login-error", "wrong")
        browser.act("#token", "clear")
        browser.act("#token", "value", text="sesame" + ENTER)
        browser.see("#health", "Healthy")
        browser.open(f"http://127.0.0.1:{second.admin}/#token=a%26b")
        browser.see("#health", "Healthy")
        self.assertEqual(browser.run("location.hash"), "")

    def test_page_of_another_site_cannot_purge_in_a_proxied_browser(self) -> None:
        # The proxy refuses all else, so the browser's own errands end there.
        site, node = self.site(), Node(self, access_allow_domains=".demo.test,127.0.0.1")
        browser = Browser(self, f"--proxy-server=127.0.0.1:{node.port}", "--proxy-bypass-list=<-loopback>")
        page, home = f"http://news.demo.test:{site}/", f"http://127.0.0.1:{node.admin}/"
        browser.open(page)
        for mode in ["cors", "no-cors"]:
            request = f"""{{method: 'POST', mode: '{mode}', body: '{{"all": true}}', headers}}"""
            browser.run(
                f"((headers) => fetch('{home}api/purge', {request}))({{'Content-Type': 'application/json'}})"
                ".then(() => null, () => null)"
            )
        browser.open(home)
        browser.see("#health", "Healthy")
        browser.act("#url", "value", text=page + ENTER)
        browser.see("#found", "In the cache")
        browser.act("#found button", "click")
        browser.see("#found", "came through a proxy")
