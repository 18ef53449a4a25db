//! No user ever gets another's response.

use crate::support::*;

/// Answers with the value of the request's field `name`.
fn echoing(name: &'static str, reply: Reply) -> Origin {
    Origin::start(move |request| reply.clone().body(request.header(name).unwrap_or("nobody")))
}

#[test]
fn private_and_no_store_responses_are_not_stored() {
    let proxy = Proxy::start("");
    for directive in ["private", "no-store"] {
        let origin = echoing("Cookie", Reply::fresh("").with(format!("Cache-Control: {directive}")));
        assert_eq!(proxy.get_with(&origin.url("/"), &["Cookie: alice"]).detail(), directive);
        assert_eq!(proxy.get_with(&origin.url("/"), &["Cookie: bob"]).text(), "bob");
    }
}

#[test]
fn authorized_and_anonymous_responses_do_not_mix() {
    let (origin, proxy) = (echoing("Authorization", Reply::fresh("")), Proxy::start(""));
    let url = origin.url("/");
    assert_eq!(proxy.get_with(&url, &["Authorization: alice"]).detail(), "authorization");
    assert_eq!(proxy.get(&url).text(), "nobody");
    assert_eq!(proxy.get_with(&url, &["Authorization: bob"]).text(), "bob");
    assert_eq!(proxy.get(&url).tier(), "memory");
}

#[test]
fn public_response_to_an_authorized_request_is_shared() {
    let (origin, proxy) = (Origin::always(Reply::fresh("").with("Cache-Control: public")), Proxy::start(""));
    proxy.get_with(&origin.url("/"), &["Authorization: alice"]);
    assert_eq!(proxy.get_with(&origin.url("/"), &["Authorization: bob"]).tier(), "memory");
}

#[test]
fn cookie_and_private_fields_reach_only_the_user_who_fetched() {
    let personal = |reply: Reply| reply.with("Set-Cookie: secret").with("X-User: secret");
    let qualified = "Cache-Control: max-age=60, private=\"X-User\"";
    let origin = Origin::in_turn([
        personal(Reply::ok("").with(qualified).with("ETag: \"1\"")),
        personal(Reply::status(304)),
    ]);
    let (proxy, url) = (Proxy::start(""), origin.url("/"));
    let secrets = |response: Message| response.fields.iter().filter(|(_, value)| value == "secret").count();
    assert_eq!([secrets(proxy.get(&url)), secrets(proxy.get(&url))], [2, 0]);
    assert_eq!(
        [secrets(proxy.get_with(&url, &["Cache-Control: max-age=0"])), secrets(proxy.get(&url))],
        [2, 0]
    );
    let setup = proxy.stop();
    assert!(!String::from_utf8_lossy(&std::fs::read(&setup.object_files()[0]).unwrap()).contains("secret"));
}

#[test]
fn variants_work_alike_in_ram_on_disk_and_after_a_restart() {
    let origin = echoing("Accept", Reply::fresh("").with("Vary: Accept"));
    let mut proxy = Proxy::start("");
    for tier in ["miss", "memory", "disk", "memory"] {
        proxy = if tier == "disk" { proxy.restart() } else { proxy };
        for (fields, body) in [(&["Accept: json"][..], "json"), (&["Accept: html"], "html"), (&[], "nobody")]
        {
            let response = proxy.get_with(&origin.url("/"), fields);
            assert_eq!((response.tier(), response.text().as_str()), (tier, body));
        }
    }
}

#[test]
fn variants_of_one_url_are_bounded_and_keep_no_cookie() {
    let origin = Origin::always(Reply::fresh("").with("Vary: Cookie"));
    let proxy = Proxy::start("cache.admission = 'always'");
    for user in 0..40 {
        assert_eq!(proxy.get_with(&origin.url("/"), &[&format!("Cookie: secret{user}")]).tier(), "miss");
    }
    let setup = proxy.stop();
    let files = setup.object_files();
    assert_eq!(files.len(), 16);
    assert!(!String::from_utf8_lossy(&std::fs::read(&files[0]).unwrap()).contains("secret"));
}

#[test]
fn response_that_turns_private_on_a_304_leaves_the_cache() {
    let private = Reply::status(304).with("Cache-Control: private, max-age=60");
    let (origin, proxy) =
        (Origin::in_turn([Reply::stale("old"), private, Reply::ok("new")]), Proxy::start(""));
    let texts = [(); 3].map(|()| proxy.get(&origin.url("/")).text());
    assert_eq!(texts, ["old", "old", "new"]);
    assert_eq!(origin.request(3).header("If-None-Match"), None);
}

#[test]
fn only_listed_clients_are_served() {
    let (origin, proxy) = (Origin::always(Reply::ok("")), Proxy::start("access.clients = ['192.0.2.0/24']"));
    assert_eq!((proxy.get(&origin.url("/")).status(), origin.count()), (403, 0));
    proxy.log_line("TCP_DENIED/403");
}

#[test]
fn remote_client_reaches_loopback_by_no_name_no_pooled_connection_and_no_hit() {
    let origin = Origin::always(Reply::fresh("internal"));
    let config = "[access]\nclients = ['127.0.0.1', '192.0.2.7']\nproxy_protocol_from = ['127.0.0.1']\n\
        connect_ports = ['1025-65535']\n[upstream]\nhosts_file = 'hosts'";
    let proxy = Setup::new(config).file("hosts", "127.0.0.1 innocent.test\n::1 innocent.test\n").start();
    for host in ["innocent.test", "127.0.0.1", "2130706433", "[::ffff:127.0.0.1]"] {
        let authority = format!("{host}:{}", origin.address.port());
        assert_eq!(
            proxy.connect_as("127.0.0.1").get(&format!("http://{authority}/"), &[]).text(),
            "internal"
        );
        for (method, target) in [
            ("GET", format!("http://{authority}/")),
            ("GET", format!("http://{authority}/?")),
            ("CONNECT", authority),
        ] {
            assert_eq!(
                proxy.connect_as("192.0.2.7").ask(method, &target, &[]).head().status(),
                403,
                "{target}"
            );
        }
    }
    assert_eq!(origin.count(), 4);
}

#[test]
fn user_still_gets_their_own_page_by_a_guess_and_in_an_outage_also_after_a_restart() {
    let old = Reply::ok("guessed").with("Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT");
    let origin = Origin::in_turn([old, Reply::ok("stale").with("ETag: \"1\""), Reply::hang_up()]);
    let proxy = Proxy::start("cache.admission = 'always'");
    let ask =
        |proxy: &Proxy, user| ["/a", "/b"].map(|path| proxy.get_with(&origin.url(path), &[user]).status());
    ask(&proxy, "Cookie: alice");
    let proxy = proxy.restart();
    assert_eq!([ask(&proxy, "Cookie: bob"), ask(&proxy, "Cookie: alice")], [[504; 2], [200; 2]]);
}

#[test]
fn page_without_a_lifetime_is_stale_only_for_matching_fields_whatever_their_names() {
    let origin = Origin::in_turn([Reply::ok("").with("ETag: \"1\""), Reply::hang_up()]);
    let proxy = Proxy::start("");
    let statuses = ["X-Tenant: a", "X-Tenant: b", "X-Tenant: a"]
        .map(|it| proxy.get_with(&origin.url("/"), &[it]).status());
    assert_eq!(statuses, [200, 504, 200]);
}

#[test]
fn update_neither_drops_a_name_from_vary_nor_opens_a_response_to_authorized_requests() {
    let wider = Reply::status(304).with("Cache-Control: public, max-age=600").with("Vary: Accept");
    let origin = Origin::in_turn([Reply::stale("first").with("Vary: X-Tenant"), wider, Reply::ok("own")]);
    let mut proxy = Proxy::start("");
    let url = origin.url("/");
    assert_eq!([(); 2].map(|()| proxy.get_with(&url, &["X-Tenant: a"]).text()), ["first"; 2]);
    for _ in 0..2 {
        assert_ne!(proxy.get_with(&url, &["X-Tenant: a"]).tier(), "miss");
        assert_eq!(proxy.get_with(&url, &["X-Tenant: b", "Cache-Control: no-store"]).text(), "own");
        assert_eq!(proxy.get_with(&url, &["X-Tenant: a", "Authorization: x"]).text(), "own");
        proxy = proxy.restart();
    }
}

#[test]
fn token_of_one_client_leaves_a_rule_and_outage_cover_in_force_for_the_others() {
    let index = |reply: Reply| reply.with("Cache-Control: public, max-age=300").with("ETag: \"1\"");
    let origin = Origin::in_turn([index(Reply::ok("1")), index(Reply::status(304)), Reply::hang_up()]);
    let proxy = Proxy::start("[[cache.rule]]\nurl = '.'\nlifetime = '0s'");
    proxy.get(&origin.url("/"));
    proxy.get_with(&origin.url("/"), &["Authorization: x"]);
    assert_eq!(proxy.get(&origin.url("/")).detail(), "stale-on-error");
}
