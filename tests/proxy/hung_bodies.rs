//! A download that falls silent in its body does not keep those who share it waiting.

use crate::support::*;

const LENGTH: usize = 300_000;
const SENT: usize = 100_000;

/// Clients that share one download, and have read as far as it goes.
fn waiting<const N: usize>(proxy: &Proxy, origin: &Origin) -> [(Message, Connection); N] {
    [(); N].map(|()| {
        let mut client = proxy.begin(&origin.url("/"), &[]);
        (client.head(), client)
    })
}

#[test]
fn one_request_for_the_rest_serves_every_follower() {
    let (never, body) = (Gate::default(), pattern(1, LENGTH));
    let rest = Reply::status(206).with(format!("Content-Range: bytes {SENT}-{}/{LENGTH}", LENGTH - 1));
    let replies = [Reply::fresh(&body).pause_at(SENT, &never), rest.body(&body[SENT..])];
    let (origin, proxy) = (Origin::in_turn(replies.map(|reply| reply.with("ETag: \"1\""))), Proxy::start(""));
    let [leader, followers @ ..] = waiting::<5>(&proxy, &origin);
    drop(leader);
    assert!(followers.into_iter().all(|(head, mut client)| client.finish(head).body == body));
    let second = origin.request(2);
    assert_eq!((second.header("Range"), second.header("If-Range")), (Some("bytes=100000-"), Some("\"1\"")));
    assert!(proxy.get(&origin.url("/")).body == body && origin.count() == 2);
}

#[test]
fn without_a_validator_the_whole_is_fetched_again() {
    let (never, body) = (Gate::default(), pattern(1, LENGTH));
    let replies = [Reply::fresh(&body).pause_at(SENT, &never), Reply::fresh(&body)];
    let (origin, proxy) = (Origin::in_turn(replies.map(Reply::chunked)), Proxy::start(""));
    for (head, mut client) in waiting::<3>(&proxy, &origin) {
        let response = client.finish(head);
        assert!(response.complete && response.body == body);
    }
    assert_eq!((origin.request(2).header("Range"), origin.count()), (None, 2));
}

#[test]
fn changed_body_is_not_joined_to_the_old_one_and_new_clients_fetch_it() {
    let (gate, old, new) = (Gate::default(), pattern(1, LENGTH), pattern(2, LENGTH));
    let origin = Origin::in_turn([Reply::fresh(&old).pause_at(SENT, &gate), Reply::fresh(&new)]);
    let proxy = Proxy::start("");
    let clients = waiting::<2>(&proxy, &origin);
    origin.request(2);
    eventually("a new client is not sent to wait", || {
        !proxy.begin(&origin.url("/"), &[]).head().cache_status().contains("collapsed")
    });
    assert!(proxy.get(&origin.url("/")).body == new);
    gate.open();
    assert!(clients.into_iter().all(|(head, mut client)| client.finish(head).body == old));
}

#[test]
fn download_does_not_keep_the_place_of_the_client_that_began_it() {
    let gate = Gate::default();
    let changed = Reply::fresh(pattern(1, LENGTH)).with("ETag: \"v2\"").pause_at(SENT, &gate);
    let origin = Origin::in_turn([Reply::stale("old"), changed, Reply::fresh("")]);
    let proxy = Proxy::start("limits.connections_per_client = 1");
    let mut client = proxy.connect();
    client.get(&origin.url("/"), &[]);
    assert_eq!(client.get(&origin.url("/"), &["If-None-Match: \"v2\""]).status(), 304);
    drop(client);
    let deadline = std::time::Instant::now() + PATIENCE / 2;
    eventually("the place is free", || proxy.get(&origin.url("/other")).status() == 200);
    assert!(std::time::Instant::now() < deadline, "it was freed only when the origin gave up");
    gate.open();
}
