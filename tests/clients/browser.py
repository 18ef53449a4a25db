"""Headless Chromium, with a new profile for each visit so that its own cache plays no part."""

import tempfile

from harness import Case, Origin

LOADED = "<p>the script ran</p>"


class Browser(Case):
    def publish_page(self, origin: Origin) -> None:
        origin.publish("index.html", '<!doctype html><p></p><script src="app.js"></script>')
        origin.publish("app.js", 'document.querySelector("p").textContent = "the script ran";')

    def visit(self, proxy_option: str, url: str) -> str:
        return self.command(
            *("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"),
            *("--disable-background-networking", "--disable-component-update", "--no-first-run"),
            # The browser can resolve nothing itself, and the proxy allows only the test's hosts.
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={tempfile.mkdtemp(dir=self.folder)}",
            *(proxy_option, "--dump-dom", url),
        )

    def trust(self, *certificates: str) -> None:
        database = self.home / ".pki/nssdb"
        database.mkdir(parents=True)
        self.command("certutil", "-d", f"sql:{database}", "-N", "--empty-password")
        for name in certificates:
            self.command("certutil", "-d", f"sql:{database}", "-A", "-t", "C,,", "-n", name, "-i", name)
