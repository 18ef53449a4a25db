//! Transfers in progress, and the savings of each preset.

use crate::*;

#[test]
fn download_is_listed_and_counted_while_it_flows() {
    let gate = Gate::default();
    let origin = Origin::always(Reply::fresh(pattern(1, 500_000)).pause_at(300_000, &gate));
    let node = Node::start("");
    let mut client = node.proxy.begin(&origin.url("/file?secret"), &[]);
    let head = client.head();
    let start = Message { body: client.bytes(300_000), ..head };
    let listed = &node.json("/api/transfers")["transfers"][0];
    assert_eq!((&listed["sent_bytes"], &listed["body_bytes"]), (&300_000.into(), &500_000.into()));
    assert_eq!(listed["url"], origin.url("/file?"));
    let traffic = |field: &str| node.json("/api/status")["traffic"][field].as_u64();
    assert_eq!((traffic("requests"), traffic("bytes")), (Some(0), Some(300_000)));
    gate.open();
    client.finish(start);
    eventually("it is counted", || traffic("requests") == Some(1));
    assert_eq!((traffic("bytes"), node.json("/api/transfers")["count"].as_u64()), (Some(500_000), Some(0)));
}

#[test]
fn savings_are_counted_for_each_preset() {
    let origin = Origin::in_turn([Reply::ok("12345").with("ETag: \"1\""), Reply::status(304)]);
    let node = Node::start("cache.presets = ['apt', 'dnf']");
    for _ in 0..3 {
        node.proxy.get(&origin.url("/a.deb"));
    }
    eventually("all are counted", || node.json("/api/status")["presets"]["apt"]["requests"] == 3);
    let presets = &node.json("/api/status")["presets"];
    assert_eq!((&presets["apt"]["hit_bytes"], &presets["apt"]["bytes"]), (&10.into(), &15.into()));
    assert!(presets["dnf"].is_null());
    assert!(node.get("/metrics", &[]).text().contains("reprise_preset_hit_bytes_total{preset=\"apt\"} 10"));
}
