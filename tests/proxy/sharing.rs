//! Requests for one URL share one download.

use crate::support::*;

/// Returns once `count` more requests are waiting in the proxy, as far as a client can tell: a
/// request that was sent after them has been answered.
fn waiting(proxy: &Proxy, url: &str, fields: &[&str], count: usize) -> Vec<Connection> {
    let clients = (0..count).map(|_| proxy.begin(url, fields)).collect();
    proxy.get("/proxy.pac");
    clients
}

#[test]
fn many_clients_of_a_cold_index_cause_one_fetch() {
    let body = pattern(1, 300_000);
    for reply in [Reply::fresh(&body), Reply::fresh(&body).chunked(), Reply::ok(&body).with("ETag: \"1\"")] {
        let gate = Gate::default();
        let (origin, proxy) = (Origin::always(reply.pause_at(1000, &gate)), Proxy::start(""));
        let mut clients = waiting(&proxy, &origin.url("/"), &["Cache-Control: max-age=0"], 25);
        let heads: Vec<_> = clients.iter_mut().map(Connection::head).collect();
        gate.open();
        assert!(clients.iter_mut().zip(heads).all(|(client, head)| client.finish(head).body == body));
        assert_eq!(origin.count(), 1);
        proxy.await_files(1);
    }
}

#[test]
fn many_clients_of_a_stale_index_cause_one_revalidation() {
    let gate = Gate::default();
    let renewed = Reply::status(304).with("Cache-Control: max-age=3600").after(&gate);
    let (origin, proxy) = (Origin::in_turn([Reply::stale("index"), renewed]), Proxy::start(""));
    proxy.get(&origin.url("/"));
    let mut clients = waiting(&proxy, &origin.url("/"), &[], 25);
    gate.open();
    assert!(clients.iter_mut().all(|client| client.response().text() == "index"));
    assert_eq!(origin.count(), 2);
}

#[test]
fn first_client_may_leave_before_the_response_or_during_it() {
    let (head_gate, body_gate) = (Gate::default(), Gate::default());
    let origin = Origin::always(Reply::fresh("hello").after(&head_gate).pause_at(2, &body_gate));
    let proxy = Proxy::start("");
    let first = proxy.begin(&origin.url("/"), &[]);
    origin.request(1);
    let (mut second, mut third) = (proxy.begin(&origin.url("/"), &[]), proxy.begin(&origin.url("/"), &[]));
    drop(first);
    head_gate.open();
    let (_, head) = (second.head(), third.head());
    drop(second);
    body_gate.open();
    assert_eq!((third.finish(head).text().as_str(), origin.count()), ("hello", 1));
    proxy.log_line("TCP_CF_HIT/200");
}

#[test]
fn client_that_does_not_read_holds_nobody_up() {
    let body = pattern(1, 24 << 20);
    // Stored on disk; too large for the limit, unannounced; and too large, announced.
    for (limit, chunked) in [("1GiB", false), ("1MiB", true), ("1MiB", false)] {
        let gate = Gate::default();
        let reply = Reply::fresh(&body).pause_at(1000, &gate);
        let origin = Origin::always(if chunked { reply.chunked() } else { reply });
        let proxy = Proxy::start(&format!("cache.max_object = '{limit}'"));
        let [(mut slow, slow_head), (mut fast, fast_head)] = [(); 2].map(|()| {
            let mut client = proxy.begin(&origin.url("/"), &[]);
            let head = client.head();
            (client, head)
        });
        gate.open();
        for response in [fast.finish(fast_head), slow.finish(slow_head)] {
            assert!(response.complete && response.body == body, "{limit} {chunked}");
        }
    }
}

#[test]
fn client_left_behind_is_not_given_the_rest_of_other_content() {
    let gate = Gate::default();
    let version = |seed| Reply::fresh(pattern(seed, 24 << 20)).chunked().pause_at(1000, &gate);
    let (origin, proxy) = (Origin::in_turn([version(1), version(2)]), Proxy::start(""));
    let (mut slow, mut fast) = (proxy.begin(&origin.url("/"), &[]), proxy.begin(&origin.url("/"), &[]));
    let (slow_head, fast_head) = (slow.head(), fast.head());
    gate.open();
    assert!(fast.finish(fast_head).complete);
    assert!(!slow.finish(slow_head).complete);
}

#[test]
fn followers_who_may_not_use_the_reply_fetch_in_parallel() {
    let private = Reply::fresh("").with("Cache-Control: private");
    for reply in [
        private,
        Reply::fresh("").with("Vary: Cookie"),
        Reply::status(500),
        Reply::ok("").with("ETag: \"1\""),
    ] {
        let (first, rest) = (Gate::default(), Gate::default());
        let gates = [first.clone(), rest.clone()];
        let origin = Origin::start(move |request| {
            reply
                .clone()
                .body(request.header("Cookie").unwrap())
                .after(&gates[usize::from(request.number > 1)])
        });
        let proxy = Proxy::start("");
        let mut clients = ["a", "b", "c", "d"].map(|user| {
            let client = waiting(&proxy, &origin.url("/"), &[&format!("Cookie: {user}")], 1).remove(0);
            origin.request(1);
            client
        });
        first.open();
        // None of the three has been answered, so all are at the origin together.
        origin.request(4);
        rest.open();
        assert_eq!(clients.each_mut().map(|client| client.response().text()), ["a", "b", "c", "d"]);
    }
}

#[test]
fn every_client_of_a_broken_download_sees_a_failed_transfer() {
    for frame in [|reply| reply, Reply::chunked] {
        let gate = Gate::default();
        let origin = Origin::always(frame(Reply::fresh("hello world").pause_at(3, &gate).cut_at(6)));
        let proxy = Proxy::start("");
        let mut clients = waiting(&proxy, &origin.url("/"), &[], 5);
        let heads: Vec<_> = clients.iter_mut().map(Connection::head).collect();
        gate.open();
        assert!(clients.iter_mut().zip(heads).all(|(client, head)| !client.finish(head).complete));
        assert_eq!(proxy.get(&origin.url("/")).tier(), "miss");
    }
}

#[test]
fn body_that_must_be_validated_for_each_client_is_still_sent_once() {
    let (body, gate) = (pattern(1, 300_000), Gate::default());
    let whole = Reply::ok(&body).pause_at(1000, &gate);
    let origin = Origin::start(move |request| {
        let reply =
            if request.header("If-None-Match").is_some() { Reply::status(304) } else { whole.clone() };
        reply.with("Cache-Control: max-age=0, must-revalidate").with("ETag: \"1\"")
    });
    let proxy = Proxy::start("");
    let mut clients = waiting(&proxy, &origin.url("/"), &[], 20);
    let heads: Vec<_> = clients.iter_mut().map(Connection::head).collect();
    gate.open();
    assert!(clients.iter_mut().zip(heads).all(|(client, head)| client.finish(head).body == body));
    let conditional = origin.requests().iter().filter(|it| it.header("If-None-Match").is_some()).count();
    assert_eq!((origin.count(), conditional), (20, 19));
}

#[test]
fn one_follower_of_a_hung_fetch_tries_for_all() {
    let origin = Origin::in_turn([Reply::fresh("hung").after(&Gate::default()), Reply::fresh("second")]);
    let proxy = Proxy::start("");
    let _first = proxy.begin(&origin.url("/"), &[]);
    origin.request(1);
    let mut clients = waiting(&proxy, &origin.url("/"), &[], 10);
    assert!(clients.iter_mut().all(|client| client.response().text() == "second"));
    assert_eq!(origin.count(), 2);
}
