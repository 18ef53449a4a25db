//! Rules that depart from RFC 9111: outages, and directives that are ignored.

use crate::support::*;

fn ruled(settings: &str) -> Proxy {
    Proxy::start(&format!("[[cache.rule]]\nurl = '/ruled'\n{settings}"))
}

fn index(body: &str) -> Reply {
    Reply::ok(body).with("Cache-Control: max-age=60, proxy-revalidate").with("Age: 100")
}

#[test]
fn outage_is_bridged_under_a_rule_and_only_there() {
    let proxy = ruled("stale_if_error = '1h'");
    for (failure, status) in [(Reply::hang_up(), 504), (Reply::status(503), 503), (Reply::status(429), 429)] {
        for path in ["/ruled", "/plain"] {
            let origin = Origin::in_turn([index("old").with("ETag: \"1\""), failure.clone()]);
            proxy.get(&origin.url(path));
            let response = proxy.get(&origin.url(path));
            if path == "/plain" {
                assert_eq!(response.status(), status);
                continue;
            }
            assert_eq!((response.text().as_str(), response.detail()), ("old", "stale-on-error"));
            proxy.log_line("TCP_REFRESH_FAIL_OLD/200");
            assert_eq!(proxy.get_with(&origin.url(path), &["Cache-Control: no-cache"]).text(), "old");
            assert_eq!(proxy.connect().ask("HEAD", &origin.url(path), &[]).head().status(), 200);
            assert_ne!(proxy.get_with(&origin.url(path), &["Cookie: bob"]).status(), 200);
        }
    }
}

#[test]
fn outage_rule_has_its_limit_and_hides_no_404() {
    for (limit, failure) in [("10s", 503), ("1h", 404)] {
        let origin = Origin::in_turn([index("old"), Reply::status(failure)]);
        let proxy = ruled(&format!("stale_if_error = '{limit}'"));
        proxy.get(&origin.url("/ruled"));
        assert_eq!(proxy.get(&origin.url("/ruled")).status(), failure);
    }
}

#[test]
fn silent_origin_is_not_waited_for_and_its_late_answer_is_stored() {
    let gate = Gate::default();
    let origin = Origin::in_turn([index("old"), Reply::fresh("new").after(&gate)]);
    let proxy = ruled("stale_if_error = '1h'");
    proxy.get(&origin.url("/ruled"));
    let clients = [(); 3].map(|()| proxy.begin(&origin.url("/ruled"), &[]));
    assert_eq!(clients.map(|mut client| client.response().text()), ["old"; 3]);
    gate.open();
    let only_cached = ["Cache-Control: only-if-cached"];
    eventually("the update is stored", || {
        proxy.get_with(&origin.url("/ruled"), &only_cached).text() == "new"
    });
}

#[test]
fn no_store_is_ignored_between_anonymous_requests_while_the_rule_lasts() {
    let origin =
        Origin::start(|request| Reply::ok(request.number.to_string()).with("Cache-Control: no-store"));
    let (proxy, url) = (ruled("lifetime = '1h'\nignore = ['no-store']"), origin.url("/ruled"));
    let get = |fields: &[&str]| proxy.get_with(&url, fields).text();
    assert_eq!([get(&["Cookie: a"]), get(&[]), get(&["Cache-Control: no-store"])], ["1", "2", "2"]);
    assert_eq!([get(&["Cookie: a"]), get(&[])], ["3", "2"]);
    proxy.reload("[[cache.rule]]\nurl = '/ruled'\nlifetime = '1h'");
    assert_eq!(get(&[]), "4");
}

#[test]
fn private_is_never_ignored() {
    let origin = Origin::always(Reply::ok("mine").with("Cache-Control: private").with("Set-Cookie: a"));
    let proxy = ruled("lifetime = '1h'\nignore = ['no-store', 'set-cookie']");
    for _ in 0..2 {
        let response = proxy.get(&origin.url("/ruled"));
        assert_eq!((response.detail(), response.header("Set-Cookie")), ("private", Some("a")));
    }
}

#[test]
fn cookie_is_dropped_so_that_the_response_can_be_stored() {
    let origin = Origin::always(Reply::ok("file").with("Set-Cookie: a"));
    let (proxy, url) = (ruled("lifetime = '1h'\nignore = ['set-cookie']"), origin.url("/ruled"));
    assert_eq!(proxy.get_with(&url, &["Cookie: a"]).header("Set-Cookie"), Some("a"));
    assert_eq!(proxy.get(&url).header("Set-Cookie"), None);
    assert_eq!(proxy.get(&url).tier(), "memory");
}

#[test]
fn clients_no_cache_is_ignored_or_revalidates() {
    for (setting, requests) in [("ignore = ['no-cache']", 1), ("revalidate_no_cache = true", 2)] {
        let origin = Origin::in_turn([Reply::fresh("jar").with("ETag: \"1\""), Reply::status(304)]);
        let proxy = ruled(setting);
        for _ in 0..2 {
            assert_eq!(proxy.get_with(&origin.url("/ruled"), &["Cache-Control: no-cache"]).text(), "jar");
        }
        assert_eq!(origin.count(), requests);
    }
}

#[test]
fn rule_can_hold_only_where_the_origin_states_a_lifetime() {
    let proxy = ruled("cache = true\nmax_object = '3MiB'\nif_explicit_lifetime = true");
    let guessed = |body: &[u8]| Reply::ok(body).with("Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT");
    let large = pattern(1, 2 << 20);
    for (reply, path, detail) in [
        (Reply::fresh(&large), "/ruled?a", "memory"),
        (guessed(b"small"), "/ruled", "memory"),
        (guessed(b"small"), "/ruled?a", "uncacheable-url"),
        (guessed(&large), "/ruled", "too-large"),
    ] {
        assert_eq!(proxy.get(&Origin::always(reply).url(path)).detail(), detail, "{path}");
    }
}
