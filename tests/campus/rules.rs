//! Conditions, reply rules, pages and log formats.

use crate::https::Scene;
use crate::lan::{self, assert_denied, authority, connect_from, htpasswd, login, site, url};
use crate::multiplexed::Client;
use crate::support::{Gate, Origin, Reply, Setup, pattern};
use crate::tls::{SecureSite, handshake};

#[test]
fn conditions_see_the_path_and_the_fields_however_they_are_spelt() {
    let config = r#"
        acl.tools.headers.User-Agent = '^curl/'
        access.rule = [
            { name = 'listed', action = 'deny', urls = { file = 'urls' } },
            { name = 'programs', action = 'deny', path_regex = '(?i)\.exe$', acl = '!tools', not.clients = '127.0.0.2' },
            { name = 'either', action = 'deny', any = [{ host_regex = '^oth' }, { url_regex = 'casino' }] },
        ]"#;
    let (origin, proxy) = (site(), lan::setup(config).file("urls", "site.test/games\n").start());
    let page = |path| url("www.site.test", &origin) + path;
    for (path, rule) in [("a/../%47ames/1", "listed"), ("a%2EEXE", "programs"), ("?q=c%61sino", "either")] {
        assert_denied(&proxy.get(&page(path)), rule);
    }
    assert_denied(
        &proxy.connect().ask("CONNECT", &authority("other.test", &origin), &[]).response(),
        "either",
    );
    assert_eq!(proxy.get_with(&page("a.exe"), &["User-Agent: curl/8"]).status(), 200);
    assert_eq!(connect_from(&proxy, "127.0.0.2").get(&page("a.exe"), &[]).tier(), "memory");
    assert_denied(&proxy.get(&page("a.exe")), "programs");
}

#[test]
fn a_repeated_field_is_also_tested_with_its_values_joined() {
    let config = "access.rule = [{ name = 'both', action = 'deny', headers.Accept = ['^a, b$', '^c$'] }]";
    let (origin, proxy) = (site(), lan::start(config));
    let get = |fields| proxy.get_with(&origin.url("/"), fields);
    assert_denied(&get(&["Accept: a", "Accept: b"]), "both");
    assert_denied(&get(&["Accept: a", "Accept: c"]), "both");
    assert_eq!(get(&["Accept: b", "Accept: a"]).status(), 200);
}

#[test]
fn a_rule_can_go_by_the_port_that_the_client_came_to() {
    let origin = site();
    let proxy = lan::start("");
    for (port, status) in [(proxy.address.port(), 403), (1, 200)] {
        proxy.reload(&format!("access.rule = [{{ action = 'deny', listen_ports = {port} }}]"));
        assert_eq!(proxy.get(&origin.url("/")).status(), status);
    }
}

#[test]
fn a_login_can_depend_on_the_address_and_be_asked_for_again() {
    let config = "auth.htpasswd = 'users'
        access.rule = [
            { action = 'allow', networks = '127.0.0.2', login = false },
            { action = 'deny', users = 'bob', login = true },
        ]";
    let (near, far) = (site(), Origin::start_on("127.0.0.2:0", |_| Reply::fresh("hello")));
    let proxy = lan::setup(config).file("users", htpasswd(&["ann", "bob"])).start();
    assert_eq!(proxy.get(&url("dns.test", &far)).status(), 200);
    let status = |fields: &[&str]| proxy.get_with(&url("site.test", &near), fields).status();
    assert_eq!(
        [status(&[]), status(&[&login("bob", "bob-secret")]), status(&[&login("Ann", "ann-secret")])],
        [407, 407, 200]
    );
}

#[test]
fn one_bad_line_of_a_password_file_locks_out_only_its_user() {
    let users = format!("ann:old\n{}bob:hunter2\nnonsense\n", htpasswd(&["ann", "bob"]));
    let (origin, proxy) = (site(), lan::setup("auth.htpasswd = 'users'").file("users", users).start());
    let status = |user, password| proxy.get_with(&origin.url("/"), &[&login(user, password)]).status();
    assert_eq!(
        [status("ann", "ann-secret"), status("bob", "bob-secret"), status("bob", "hunter2")],
        [200, 407, 407]
    );
    assert!(!proxy.diagnostic("users:4: \"bob\" cannot log in").contains("hunter2"));
}

#[test]
fn a_cap_holds_for_misses_hits_and_bodies_of_unknown_length() {
    let origin = Origin::start(|request| match request.path() {
        "/chunked" => Reply::ok(pattern(1, 200_000)).chunked(),
        "/video" => Reply::fresh("v").with("Content-Type: video/mp4"),
        path => Reply::fresh(pattern(1, path[1..].parse().unwrap())),
    });
    let proxy = lan::start(
        "reply.rule = [
            { clients = '127.0.0.2', max_size = 'off' },
            { name = 'cap', max_size = 1000 },
            { name = 'video', action = 'deny', response_headers.Content-Type = '^video/' },
        ]",
    );
    assert_eq!(proxy.get(&origin.url("/1000")).body.len(), 1000);
    assert_denied(&proxy.get(&origin.url("/1001")), "cap");
    assert_eq!(connect_from(&proxy, "127.0.0.2").get(&origin.url("/2000"), &[]).body.len(), 2000);
    assert_denied(&proxy.get(&origin.url("/2000")), "cap");
    let cut = proxy.get(&origin.url("/chunked"));
    assert!(!cut.complete && cut.body.len() <= 1000);
    assert_denied(&proxy.get(&origin.url("/video")), "video");
}

#[test]
fn a_cap_on_one_client_cuts_no_download_that_another_shares() {
    let (gate, body) = (Gate::default(), pattern(1, 200_000));
    let origin = Origin::always(Reply::fresh(&body).pause_at(100, &gate));
    let proxy = lan::start("reply.rule = [{ name = 'cap', clients = '127.0.0.2', max_size = 1000 }]");
    let mut first = proxy.begin(&origin.url("/"), &[]);
    let head = first.head();
    assert_denied(&connect_from(&proxy, "127.0.0.2").get(&origin.url("/"), &[]), "cap");
    gate.open();
    assert!(first.finish(head).body == body && origin.count() == 1);
}

#[test]
fn the_administrators_pages_show_a_users_text_as_text() {
    let config = "pages = { dir = '.', contact = 'it@campus.test' }
        access.rule = [
            { action = 'deny', urls = 'site.test/own', page = 'own', status = 451, message = 'Closed' },
            { action = 'deny', urls = 'site.test/away', redirect = 'http://other.test/?from=%H&path=%R' },
            { action = 'deny', domains = 'site.test' },
        ]";
    let setup = lan::setup(config).file("ERR_ACCESS_DENIED", "<p>%U, %i, %w</p>").file("error.html", "%c");
    let proxy = setup.file("own", "%o by %r").start();
    let denied = proxy.get("http://site.test/?'&x");
    assert_eq!(
        (denied.status(), &*denied.text()),
        (403, "<p>http://site.test/?&#39;&#38;x, 127.0.0.1, it@campus.test</p>")
    );
    assert!(denied.header("Content-Security-Policy").unwrap().contains("script-src 'none'"));
    let own = proxy.get("http://site.test/own");
    assert_eq!((own.status(), &*own.text()), (451, "Closed by rule-1"));
    let away = proxy.get("http://site.test/away&a");
    assert_eq!(
        (away.status(), away.header("Location")),
        (302, Some("http://other.test/?from=site.test&path=%2Faway%26a"))
    );
    assert_eq!(proxy.get("http://nowhere.test/").text(), "ERR_DNS_FAIL");
}

#[test]
fn the_log_takes_squids_codes_and_leaves_out_what_it_is_told_to() {
    let origin = Origin::start(|request| Reply::fresh("hello").with(format!("ETag: {}", request.path())));
    let proxy =
        lan::start("log = { format = 'combined', exclude = [{ path_regex = '^/health', statuses = 200 }] }");
    let mut connection = proxy.connect();
    connection.get(&origin.url("/health"), &[]);
    connection.get(&origin.url("/a?secret"), &["User-Agent: say \"hi\""]);
    let line = proxy.log_line("GET");
    let (start, end) = line.split_once("] ").unwrap();
    assert!(
        start.starts_with("127.0.0.1 - - [")
            && end.starts_with(&format!("\"GET {} HTTP/1.1\" 200 ", origin.url("/a?"))),
        "{line}"
    );
    assert!(end.ends_with(r#" "-" "say \"hi\"" TCP_MISS:HIER_DIRECT"#), "{line}");

    proxy.reload("log = { format = '%Ss %lp %rp %{ETag}<h %{Authorization}>h', queries = true }");
    connection.get(&origin.url("/health"), &[]);
    assert_eq!(proxy.log_line("HIT"), format!("TCP_MEM_HIT {} /health /health -", proxy.address.port()));
    connection.get(&origin.url("/b?q"), &["Authorization: Bearer secret"]);
    assert!(proxy.log_line("/b?q").ends_with(" (hidden)"));
}

#[test]
fn import_says_by_its_status_whether_all_was_carried_over() {
    let rules = "acl gone dstdomain \"/missing/list\"\nhttp_access deny gone\n";
    let setup = Setup::new("").file("whole.conf", rules).file("part.conf", format!("{rules}ftp_port 21"));
    for (file, status, remark) in [
        ("whole.conf", 0, "whole.conf:1: note: acl: /missing/list is missing"),
        ("part.conf", 3, "part.conf:3: not carried over: ftp_port: "),
        ("none.conf", 1, "cannot read none.conf"),
    ] {
        let output = setup.command(&["import", file]).output().unwrap();
        assert_eq!(output.status.code(), Some(status));
        assert!(String::from_utf8_lossy(&output.stderr).contains(remark), "{output:?}");
        assert_eq!(String::from_utf8_lossy(&output.stdout).contains("file = \"/missing/list\""), status != 1);
    }
}

#[test]
fn an_extra_log_has_its_own_conditions_and_format() {
    let origin = site();
    let proxy = lan::start("log.extra = [{ access = 'misses', format = '%rp', next_hop = 'origin' }]");
    for path in ["/a", "/a", "/b"] {
        proxy.get(&origin.url(path));
        proxy.log_line(path);
    }
    assert_eq!(std::fs::read_to_string(proxy.stop().path("misses")).unwrap(), "/a\n/b\n");
}

#[test]
fn a_cache_rule_keeps_errors_and_revalidates_conditional_requests() {
    let origin = Origin::start(|request| match request.path() {
        "/gone" => Reply::status(404),
        _ => Reply::fresh("hello").with("ETag: \"v1\""),
    });
    let proxy =
        lan::start("cache.rule = [{ url = '.', error_lifetime = '5m', revalidate_conditional = true }]");
    for path in ["/gone", "/"] {
        assert_eq!([(); 2].map(|()| proxy.get(&origin.url(path)).tier().to_owned()), ["miss", "memory"]);
    }
    proxy.get_with(&origin.url("/"), &["If-None-Match: \"v1\""]);
    assert_eq!(origin.count(), 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn rules_hold_for_each_stream_of_an_intercepted_tunnel() {
    let scene = Scene::new(
        SecureSite::start(),
        "access.rule = [{ action = 'deny', urls = 'site.test/games' }]
        reply.rule = [{ path_regex = '^/big', max_size = 4 }]
        header.rule = [{ set = { Restrict = 'strict' }, response.remove = 'Via' }]",
    );
    let client = Client::enter(&scene, scene.site.origin.address, &[]).await;
    for path in ["/games/1", "/big", "/big"] {
        assert_eq!(client.get(path, &[]).await.status(), 403);
    }
    for _ in 0..2 {
        let response = client.get("/", &[]).await;
        assert_eq!((&response.body()[..], response.headers().get("via")), (&b"hello"[..], None));
    }
    assert_eq!(scene.site.requests()[0].header("Restrict"), Some("strict"));
}

#[test]
fn a_tunnel_is_intercepted_only_when_its_conditions_hold() {
    let keys = "ca_key = 'ca/ca.key', when.clients = '127.0.0.2'";
    let Scene { site, proxy, authority_pem } = Scene::with_tls(SecureSite::start(), keys, "");
    for (client, trusted) in [("127.0.0.1", &site.authority_pem), ("127.0.0.2", &authority_pem)] {
        let mut tunnel = connect_from(&proxy, client);
        tunnel.ask("CONNECT", &authority("site.test", &site.origin), &[]).head();
        assert_eq!(
            handshake(tunnel, "site.test", trusted).unwrap().get("/", &["Host: site.test"]).text(),
            "hello"
        );
    }
}
