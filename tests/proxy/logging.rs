//! The access log, in Squid's native format.

use crate::support::*;

#[test]
fn line_has_squids_ten_fields() {
    let origin = Origin::always(Reply::fresh("hello").with("Content-Type: text/html; charset=utf-8"));
    let (proxy, url) = (Proxy::start(""), origin.url("/a"));
    for (code, peer) in [("TCP_MISS/200", "HIER_DIRECT/127.0.0.1"), ("TCP_MEM_HIT/200", "HIER_NONE/-")] {
        proxy.get(&url);
        let line = proxy.log_line(code);
        let fields: Vec<_> = line.split_whitespace().collect();
        assert_eq!(
            fields[0].split_once('.').map(|(seconds, millis)| (seconds.len(), millis.len())),
            Some((10, 3))
        );
        assert!(fields[1].parse::<u32>().is_ok() && fields[4].parse::<u32>().unwrap() > 100);
        assert_eq!(
            (&fields[2..4], &fields[5..]),
            (&["127.0.0.1", code][..], &["GET", &url, "-", peer, "text/html"][..])
        );
    }
    let proxy = proxy.restart();
    proxy.get(&url);
    proxy.log_line("TCP_HIT/200");
}

#[test]
fn queries_and_logins_stay_out_of_the_log() {
    let (origin, proxy) = (Origin::always(Reply::ok("")), Proxy::start(""));
    proxy.get(&origin.url("/search?secret"));
    assert!(proxy.log_line("/search").contains("/search? "));
    proxy.get(&format!("http://user:secret@{}/login?secret", origin.address));
    assert!(!proxy.log_line("/login").contains("secret"));
}

#[test]
fn neither_side_can_add_a_field_or_a_line() {
    let origin = Origin::always(Reply::ok("").with("Content-Type: a b\tc\u{85}d\r\n folded"));
    let proxy = Proxy::start("");
    proxy.get(&origin.url("/%0A\u{2028}\u{a0}x"));
    let line = proxy.log_line("TCP_MISS");
    assert!(line.is_ascii() && line.split_whitespace().count() == 10, "{line}");
}

#[test]
fn reload_to_debug_tells_the_story_of_each_request_without_its_secrets() {
    let origin = Origin::always(Reply::fresh("hello"));
    let proxy = Setup::new("").file("hosts", "127.0.0.1 site.test").start();
    let url = format!("http://site.test:{}/page?secret", origin.address.port());
    proxy.get(&origin.url("/quiet"));
    proxy.reload("log.level = 'debug'\nupstream.hosts_file = 'hosts'\n[[cache.rule]]\nname = 'pages'\nurl = 'page'\ncache = true");
    let miss =
        ["not in the cache", "site.test is at", "connected to", "answered 200", "stored; detail=memory"];
    for (id, steps) in [(1, &miss[..]), (2, &["found in memory, 0 s old with a lifetime of 3600 s"])] {
        proxy.get_with(&url, &["Cookie: secret"]);
        for step in ["/page? from 127.0.0.1", "access allowed", "cache rule pages", "done with status 200"]
            .iter()
            .chain(steps)
        {
            let line = proxy.diagnostic(step);
            assert!(line.contains(&format!("request{{id={id}}}")) && !line.contains("secret"), "{line}");
        }
    }
    assert!(!proxy.diagnostics().iter().any(|line| line.contains("quiet") || line.contains("secret")));
}
