//! URLs that state the hash of their content.

use crate::support::*;

const PRESETS: &str = "cache.presets = ['apt']";

fn path_of(body: &[u8]) -> String {
    format!("/dists/stable/by-hash/SHA256/{}", sha256(body))
}

#[test]
fn wrong_body_is_relayed_and_never_stored() {
    let proxy = Proxy::start(PRESETS);
    for length in [0, 1000, 6 << 20] {
        let (right, wrong) = (pattern(1, length + 1), pattern(2, length));
        let origin =
            Origin::in_turn([Reply::fresh(&wrong), Reply::fresh(&wrong).chunked(), Reply::fresh(&right)]);
        for expected in [&wrong, &wrong, &right, &right] {
            let response = proxy.get(&origin.url(&path_of(&right)));
            assert!(response.complete && response.body == *expected);
        }
        assert_eq!(origin.count(), 3);
    }
    proxy.diagnostic("does not have the hash");
}

#[test]
fn verified_content_serves_every_mirror_without_the_first_ones_fields() {
    let (first, second) =
        (Origin::always(Reply::ok("index").with("Refresh: 0")), Origin::always(Reply::hang_up()));
    let proxy = Proxy::start(PRESETS);
    proxy.get(&first.url(&path_of(b"index")));
    let response = proxy.get(&second.url(&path_of(b"index")));
    assert_eq!((response.text().as_str(), response.header("Refresh"), second.count()), ("index", None, 0));
}

#[test]
fn hash_opens_no_way_to_a_host_that_the_rules_deny() {
    let (inner, outer) = (Origin::always(Reply::ok("index")), Origin::always(Reply::status(404)));
    let config = format!("{PRESETS}\nupstream.hosts_file = 'hosts'\n");
    let proxy = Setup::new(&config).file("hosts", "127.0.0.1 inner.test").start();
    proxy.get(&format!("http://inner.test:{}{}", inner.address.port(), path_of(b"index")));
    assert_eq!(proxy.get(&outer.url(&path_of(b"index"))).status(), 200);
    proxy.reload(&format!("{config}access.deny_domains = 'inner.test'"));
    assert_eq!(proxy.get(&outer.url(&path_of(b"index"))).status(), 404);
}

#[test]
fn unverified_download_does_not_serve_another_mirror() {
    let gate = Gate::default();
    let (liar, honest) =
        (Origin::always(Reply::ok("wrong").pause_at(2, &gate)), Origin::always(Reply::ok("right")));
    let proxy = Proxy::start(PRESETS);
    let mut first = proxy.begin(&liar.url(&path_of(b"right")), &[]);
    first.head();
    assert_eq!(proxy.get(&honest.url(&path_of(b"right"))).text(), "right");
    gate.open();
}

#[test]
fn another_site_cannot_confirm_a_personal_copy() {
    let private = Origin::always(Reply::ok("secret").with("ETag: \"1\""));
    let (thief, proxy) = (Origin::always(Reply::status(304).with("ETag: \"1\"")), Proxy::start(PRESETS));
    proxy.get_with(&private.url(&path_of(b"secret")), &["Cookie: alice"]);
    assert_eq!(proxy.get_with(&thief.url(&path_of(b"secret")), &["Cookie: bob"]).status(), 304);
}
