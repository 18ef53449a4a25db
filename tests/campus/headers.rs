//! Header rules, and the way out by rule.

use std::sync::mpsc;

use crate::lan::{self, assert_denied, authority, connect_from, site, url};
use crate::support::{Gate, Origin, Proxy, Reply};

const RESTRICT: &str = "header.rule = [{ clients = '127.0.0.2', set = { Restrict = 'strict' } }]";

#[test]
fn rules_edit_requests_and_each_clients_copy_of_a_response() {
    let origin = Origin::always(Reply::fresh("hello").with("Server: old"));
    let proxy = lan::start(
        "header.rule = [
            { keep = ['Accept', 'X-Forwarded-For'], forwarded_for = true },
            { clients = '127.0.0.2', response = { remove = ['Via', 'Server'], set = { Room = 'lab' } } },
        ]",
    );
    let fields = ["Accept: a", "Referer: r", "X-Forwarded-For: 192.0.2.1", "Reprise-Rules: forged"];
    let edited = connect_from(&proxy, "127.0.0.2").get(&origin.url("/"), &fields);
    let sent: Vec<_> = origin
        .request(1)
        .fields
        .into_iter()
        .skip(1)
        .map(|(name, value)| format!("{name}: {value}"))
        .collect();
    assert_eq!(sent, ["Accept: a", "X-Forwarded-For: 192.0.2.1, 127.0.0.2"]);
    let (plain, hit) =
        (proxy.get(&origin.url("/")), connect_from(&proxy, "127.0.0.2").get(&origin.url("/"), &[]));
    assert_eq!([plain.tier(), hit.tier()], ["memory"; 2]);
    assert_eq!(["Server", "Room"].map(|name| plain.header(name)), [Some("old"), None]);
    for response in [edited, hit] {
        assert_eq!(["Server", "Via", "Room"].map(|name| response.header(name)), [None, None, Some("lab")]);
    }
}

#[test]
fn an_edited_request_has_its_own_variant_though_the_origin_names_none() {
    for order in [["127.0.0.1", "127.0.0.2"], ["127.0.0.2", "127.0.0.1"]] {
        let origin = Origin::start(|request| Reply::fresh(request.header("Restrict").unwrap_or("open")));
        let mut proxy = lan::start(&format!("cache.admission = 'always'\n{RESTRICT}"));
        for round in 0..4 {
            for client in order {
                let response = connect_from(&proxy, client).get(&origin.url("/"), &[]);
                assert_eq!(response.text(), if client == "127.0.0.2" { "strict" } else { "open" });
                assert!(round < 2 || response.tier() != "miss");
            }
            if round == 2 {
                proxy = proxy.restart();
            }
        }
        assert_eq!(proxy.send("PURGE", &origin.url("/"), "").status(), 200);
        assert_eq!(connect_from(&proxy, "127.0.0.2").get(&origin.url("/"), &[]).tier(), "miss");
    }
}

#[test]
fn an_edited_request_shares_no_download_with_another() {
    let gate = Gate::default();
    let origin = Origin::in_turn([Reply::fresh("open").pause_at(1, &gate), Reply::fresh("strict")]);
    let proxy = lan::start(RESTRICT);
    let mut first = proxy.begin(&origin.url("/"), &[]);
    first.head();
    assert_eq!(connect_from(&proxy, "127.0.0.2").get(&origin.url("/"), &[]).text(), "strict");
    gate.open();
}

#[test]
fn a_loop_of_parents_is_noticed_without_via() {
    let config = |parent: &Proxy| {
        format!("upstream.parents = '{}'\nheader.rule = [{{ remove = 'Via' }}]", parent.address)
    };
    let first = lan::start("");
    let second = lan::start(&config(&first));
    first.reload(&config(&second));
    assert_eq!(first.get("http://site.test/").status(), 508);
    assert_eq!(first.connect().ask("CONNECT", "site.test:8443", &[]).response().status(), 502);
    assert!([(); 2].map(|()| first.log_line("CONNECT")).iter().any(|line| line.contains("/508 ")));
}

#[test]
fn rules_choose_the_parent_even_when_another_has_an_idle_connection() {
    let [origin, usual, partner] = ["origin", "usual", "partner"].map(|name| Origin::always(Reply::ok(name)));
    let proxy = lan::start(&format!(
        "[upstream]\nparents = '{}'
        rule = [{{ domains = 'other.test', parents = '{}' }}, {{ clients = '127.0.0.2', parents = [] }}]",
        usual.address, partner.address
    ));
    for _ in 0..2 {
        assert_eq!(proxy.get(&url("site.test", &origin)).text(), "usual");
        assert_eq!(proxy.get(&url("other.test", &origin)).text(), "partner");
        assert_eq!(connect_from(&proxy, "127.0.0.2").get(&url("site.test", &origin), &[]).text(), "origin");
    }
    lan::tunnel(&proxy, &authority("other.test", &origin), &[]);
    assert_eq!(partner.request(3).method(), "CONNECT");
}

#[test]
fn behind_a_parent_a_name_without_an_address_is_in_no_allowed_network() {
    let parent = site();
    let rules = "[{ action = 'allow', networks = '127.0.0.2' }, { name = 'rest', action = 'deny' }]";
    let proxy = lan::start(&format!("upstream.parents = '{}'\naccess.rule = {rules}", parent.address));
    assert_eq!(proxy.get("http://second.test/").status(), 200);
    assert_denied(&proxy.get("http://nowhere.test/"), "rest");
}

#[test]
fn rules_choose_the_outgoing_address_even_when_another_has_an_idle_connection() {
    let (sender, peers) = mpsc::channel();
    let origin = Origin::raw(move |mut connection| {
        while !connection.head().line.is_empty() {
            sender.send(connection.0.get_ref().peer_addr().unwrap().ip().to_string()).unwrap();
            connection.send("HTTP/1.1 204 No Content\r\n\r\n");
        }
    });
    let rule = "{ clients = '127.0.0.2', outgoing_address = '127.0.0.8' }";
    let proxy = lan::start(&format!("upstream = {{ outgoing_address = '127.0.0.7', rule = [{rule}] }}"));
    for (client, source) in
        [("127.0.0.1", "127.0.0.7"), ("127.0.0.2", "127.0.0.8"), ("127.0.0.1", "127.0.0.7")]
    {
        connect_from(&proxy, client).get(&origin.url("/?"), &[]);
        assert_eq!(peers.recv().unwrap(), source);
    }
}
