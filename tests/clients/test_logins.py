"""Logins, groups and URL filters through the helper programs of Debian's packages."""

import json
import subprocess

from harness import BINARY, Case, Proxy, free_port, write

# Each of these characters must be escaped on its way to a helper.
PASSWORD = 'pä ss%41:"word'
SUFFIX = "dc=campus,dc=test"


class Logins(Case):
    def setUp(self) -> None:
        super().setUp()
        self.site = self.origin()
        self.site.publish("page.txt", "hello")

    def status(self, proxy: Proxy, login: str) -> str:
        # curl percent-decodes the login.
        options = ["--proxy-user", login.replace("%", "%25"), "--proxy", proxy.url]
        url = self.site.url("site.test", "page.txt")
        return self.curl(*options, "--output", "body", "--write-out", "%{http_code}", url)

    def assert_only_the_right_password_works(self, proxy: Proxy) -> None:
        logins = ["ann:wrong", "ann:", f"bob:{PASSWORD}", f"ann:{PASSWORD}"]
        self.assertEqual([self.status(proxy, login) for login in logins], ["407", "407", "407", "200"])

    def test_basic_ncsa_auth(self) -> None:
        self.command("htpasswd", "-cbm", "users", "ann", PASSWORD)
        helper = ["/usr/lib/squid/basic_ncsa_auth", str(self.folder / "users")]
        self.assert_only_the_right_password_works(self.proxy(auth_helper=json.dumps(helper)))

    def test_basic_ldap_auth(self) -> None:
        port, slapd = self.start_directory()
        helper = ["/usr/lib/squid/basic_ldap_auth", "-v", "3", "-H", f"ldap://127.0.0.1:{port}", "-b", SUFFIX]
        proxy = self.proxy(auth_helper=json.dumps(helper))
        self.assert_only_the_right_password_works(proxy)

        slapd.kill()
        slapd.wait()
        self.assertEqual(self.status(proxy, f"ann:{PASSWORD}"), "200", "a verified login is remembered")
        self.assertEqual(
            self.status(proxy, f"Ann:{PASSWORD}"), "407", "no new one gets in without the directory"
        )

    def imported(self, *lines: str, **settings: object) -> Proxy:
        conf = write(self.folder / "squid.conf", "\n".join(lines))
        config = write(self.folder / "reprise.toml", self.command(BINARY, "import", conf))
        return self.proxy(config=config, **settings)

    def test_ext_ldap_group_acl(self) -> None:
        port, slapd = self.start_directory()
        self.command("htpasswd", "-cbm", "users", "ann", "secret")
        for user in ("bob", "cyd"):
            self.command("htpasswd", "-bm", "users", user, "secret")
        helper = f"/usr/lib/squid/ext_ldap_group_acl -v 3 -H ldap://127.0.0.1:{port} -b {SUFFIX}"
        proxy = self.imported(
            "auth_param basic program /usr/lib/squid/basic_ncsa_auth users",
            f'external_acl_type group %LOGIN {helper} -f "(&(cn=%g)(member=uid=%u,{SUFFIX}))"',
            f'acl staff external group "{write(self.folder / "groups", "teaching staff")}"',
            "http_access allow staff",
            "http_access deny all",
        )
        self.assertEqual([self.status(proxy, f"{user}:secret") for user in ("ann", "bob")], ["200", "403"])
        slapd.kill()
        slapd.wait()
        self.assertEqual([self.status(proxy, f"{user}:secret") for user in ("ann", "cyd")], ["200", "403"])

    def test_negotiate_kerberos_auth(self) -> None:
        kerberos = self.start_kdc()
        helper = f"/usr/lib/squid/negotiate_kerberos_auth -k {self.folder}/proxy.keytab -s GSS_C_NO_NAME"
        secure_site = self.https_origin()
        self.command(BINARY, "ca", "init", "ca")
        proxy = self.imported(
            "auth_param negotiate program /usr/bin/env "
            + " ".join(f"{k}={v}" for k, v in kerberos.items())
            + f" {helper}",
            "acl ann proxy_auth ann@CAMPUS.TEST",
            "http_access allow ann",
            "http_access deny all",
            tls_intercept="site.test",
            tls_ca_dir=self.folder / "ca",
            tls_extra_roots=self.folder / "origin-ca.pem",
        )
        urls = [
            site.url("site.test", "page.txt") for site in (self.site, self.site, secure_site, secure_site)
        ]
        curl = ["curl", "-s", "--proxy-negotiate", "-U:", "-x", proxy.url.replace("127.0.0.1", "localhost")]
        curl += ["--cacert", "ca/ca.pem"]
        self.assertIn("407", self.command(*curl, urls[0], **kerberos))
        self.command("kinit", "-kt", "people.keytab", "bob", **kerberos)
        self.assertIn("403", self.command(*curl, urls[0], **kerberos))
        self.command("kinit", "-kt", "people.keytab", "ann", **kerberos)
        self.assertEqual(self.command(*curl, *urls, **kerberos), "hello" * 4)

    def test_squidguard(self) -> None:
        self.site.publish("blocked.txt", "blocked")
        write(self.folder / "games/domains", "tunnel.test\n")
        write(self.folder / "moved/domains", "repo.test\n")
        block_page = self.site.url("site.test", "blocked.txt")
        rules = [
            f"dbhome {self.folder}\nlogdir {self.folder}",
            f"dest games {{\ndomainlist games/domains\nredirect {block_page}\n}}",
            f"dest moved {{\ndomainlist moved/domains\nredirect 302:{block_page}\n}}",
            "acl {\ndefault {\npass !games !moved all\n}\n}\n",
        ]
        config = write(self.folder / "squidGuard.conf", "\n".join(rules))
        proxy = self.imported(f"url_rewrite_program /usr/bin/squidGuard -c {config}", "http_access allow all")

        def fetch(host: str, *options: str) -> str:
            return self.curl("--proxy", proxy.url, *options, self.site.url(host, "page.txt"))

        self.assertEqual([fetch("site.test"), fetch("tunnel.test")], ["hello", "blocked"])
        self.assertEqual(fetch("repo.test", "--output", "body", "--write-out", "%{redirect_url}"), block_page)
        self.assertEqual(fetch("site.test", "--proxytunnel"), "hello")
        with self.assertRaisesRegex(AssertionError, "403"):
            fetch("tunnel.test", "--proxytunnel")

    def start_kdc(self) -> dict[str, str]:
        """Returns the environment in which Kerberos programs find it."""
        port = free_port()
        settings = [
            "[libdefaults]",
            "default_realm = CAMPUS.TEST",
            *(
                f"{key} = false"
                for key in ("dns_lookup_kdc", "dns_lookup_realm", "dns_canonicalize_hostname", "rdns")
            ),
            'qualify_shortname = ""',
            "[realms]",
            "CAMPUS.TEST = {",
            *(f"{key} = 127.0.0.1:{port}" for key in ("kdc", "kdc_listen", "kdc_tcp_listen")),
            f"database_name = {self.home}/principals",
            f"key_stash_file = {self.home}/stash",
            "}",
        ]
        config = str(write(self.folder / "krb5.conf", "\n".join(settings) + "\n"))
        kerberos = {"KRB5_CONFIG": config, "KRB5_KDC_PROFILE": config}
        kerberos |= {"KRB5CCNAME": str(self.home / "tickets"), "KRB5RCACHEDIR": str(self.home)}
        self.command("kdb5_util", "create", "-s", "-P", "master", **kerberos)
        for principal, keytab in [("ann", "people"), ("bob", "people"), ("HTTP/localhost", "proxy")]:
            self.command("kadmin.local", "addprinc", "-randkey", principal, **kerberos)
            self.command("kadmin.local", "ktadd", "-k", f"{keytab}.keytab", principal, **kerberos)
        self.server(port, "/usr/sbin/krb5kdc", "-n", **kerberos)
        return kerberos

    def start_directory(self) -> tuple[int, "subprocess.Popen[bytes]"]:
        settings = [
            "include /etc/ldap/schema/core.schema",
            "include /etc/ldap/schema/cosine.schema",
            "moduleload /usr/lib/ldap/back_mdb",
            "database mdb",
            f"suffix {SUFFIX}",
            f"directory {self.home}",
        ]
        config = write(self.folder / "slapd.conf", "\n".join(settings) + "\n")
        entries = (
            f"dn: {SUFFIX}\nobjectClass: domain\ndc: campus\n\n"
            f"dn: uid=ann,{SUFFIX}\nobjectClass: account\nobjectClass: simpleSecurityObject\nuid: ann\n"
            f"userPassword: {self.command('slappasswd', '-s', PASSWORD)}\n"
            f"dn: cn=teaching staff,{SUFFIX}\nobjectClass: groupOfNames\ncn: teaching staff\n"
            f"member: uid=ann,{SUFFIX}\n"
        )
        self.command("slapadd", "-f", config, "-l", write(self.folder / "people.ldif", entries))
        port = free_port()
        return port, self.server(
            port, "/usr/sbin/slapd", "-d0", "-f", config, "-h", f"ldap://127.0.0.1:{port}"
        )
