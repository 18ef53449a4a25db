//! The budgets count all that is used, and `Cache-Status` promises only what they have room for.

use crate::support::*;

const MIB: usize = 1 << 20;
const ALWAYS: &str = "[cache]\nmax_object = '1GiB'\nadmission = 'always'\nmax_memory_object = '256KiB'\n";

fn status(proxy: &Proxy) -> impl Fn() -> serde_json::Value + use<> {
    let admin = proxy.diagnostic("Dashboard: http://").split('/').nth(2).unwrap().to_owned();
    move || {
        let response =
            Connection::to(admin.parse().unwrap()).get("/api/status", &[&format!("Host: {admin}")]);
        serde_json::from_slice(&response.body).unwrap()
    }
}

fn written(status: &serde_json::Value) -> usize {
    status["disk_writes"]["bytes"].as_u64().unwrap() as usize
}

#[test]
fn discarded_drafts_are_charged_to_the_write_budget() {
    let body = pattern(1, 3 * MIB);
    for reply in [Reply::fresh(&body).chunked(), Reply::fresh(&body[..3 * MIB / 2]).cut_at(MIB)] {
        let (origin, proxy) =
            (Origin::always(reply), Proxy::start(&format!("{ALWAYS}write_budget = '2MiB'")));
        let status = status(&proxy);
        (0..4).for_each(|n| assert!(proxy.get(&origin.url(&format!("/{n}"))).body.len() > MIB / 2));
        eventually("the drafts are charged", || written(&status()) > MIB / 2);
        assert!(written(&status()) <= 2 * MIB);
    }
}

#[test]
fn downloads_in_progress_share_the_write_budget_and_say_which_is_stored() {
    let (gate, body) = (Gate::default(), pattern(1, MIB));
    let origin = Origin::always(Reply::fresh(&body).pause_at(10, &gate));
    let proxy = Proxy::start(&format!("{ALWAYS}write_budget = '2500KiB'"));
    let clients = ["/a", "/b", "/c"].map(|path| {
        let mut client = proxy.begin(&origin.url(path), &[]);
        (client.head(), client)
    });
    gate.open();
    let responses = clients.map(|(head, mut client)| client.finish(head));
    assert!(responses.iter().all(|response| response.body == body));
    assert_eq!(responses.each_ref().map(Message::detail), ["disk", "disk", "no-room"]);
    assert_eq!(
        ["/a", "/b", "/c"].map(|path| proxy.get(&origin.url(path)).tier().to_owned()),
        ["disk", "disk", "miss"]
    );
}

#[test]
fn updates_of_metadata_are_charged_to_the_write_budget() {
    let origin = Origin::in_turn([Reply::stale("body"), Reply::status(304).with("Age: 100")]);
    let proxy = Proxy::start(&format!("{ALWAYS}write_budget = '20KiB'"));
    let status = status(&proxy);
    assert!((0..10).all(|_| proxy.get(&origin.url("/")).text() == "body"));
    assert!((16 << 10..=20 << 10).contains(&written(&status())), "{}", status());
}

#[test]
fn body_that_proved_too_large_is_not_written_again_until_it_shrinks() {
    let (large, smaller) = (pattern(1, 3 * MIB), pattern(2, MIB));
    let replies = [&large, &large, &large, &smaller].map(|body| Reply::fresh(body).chunked());
    let (origin, proxy) = (Origin::in_turn(replies), Proxy::start(&format!("{ALWAYS}disk = '4MiB'")));
    let (status, url) = (status(&proxy), origin.url("/"));
    assert!(proxy.get(&url).body == large);
    let first = written(&status());
    assert!((0..2).all(|_| proxy.get(&url).body == large));
    assert!(first > MIB && written(&status()) == first);
    eventually("the smaller body is stored", || proxy.get(&url).tier() == "disk");
}

#[test]
fn bodies_that_use_up_the_memory_for_downloads_do_not_stop_small_ones_from_being_stored() {
    let (gate, small) = (Gate::default(), pattern(2, 200_000));
    let stuck = Origin::always(Reply::fresh(pattern(1, MIB)).chunked().pause_at(900_000, &gate));
    let proxy = Proxy::start("cache.disk = 0\ncache.memory = '2MiB'\nlimits.download_memory = '2MiB'");
    let hold = |n| {
        let mut client = proxy.begin(&stuck.url(&format!("/{n}")), &[]);
        client.bytes(900_000);
        client
    };
    let held: Vec<_> = (0..4).map(hold).collect();
    let origin = Origin::always(Reply::fresh(&small));
    for url in (0..20).map(|n| origin.url(&format!("/{n}"))) {
        assert!(proxy.get(&url).cache_status().contains("; stored"));
        assert_eq!(proxy.get(&url).tier(), "memory");
    }
    drop(held);
    gate.open();
}

#[test]
fn full_ram_tier_gives_way_to_a_body_that_is_larger_than_the_memory_for_downloads() {
    let origin = Origin::start(|request| Reply::fresh(pattern(1, request.path()[1..].parse().unwrap())));
    let proxy = Proxy::start(
        "[cache]\ndisk = 0\nmemory = '8MiB'\nmax_object = '1GiB'\n[limits]\ndownload_memory = '1MiB'",
    );
    (200_000..200_045).for_each(|length| drop(proxy.get(&origin.url(&format!("/{length}")))));
    assert_eq!(proxy.get(&origin.url("/3000000")).tier(), "miss");
    assert_eq!(proxy.get(&origin.url("/3000000")).tier(), "memory");
}

#[test]
fn ram_tier_gives_up_the_gaps_that_small_objects_leave_in_the_allocators_pages() {
    let origin = Origin::start(|request| {
        Reply::fresh(pattern(1, if request.path().starts_with("/small") { 32 << 10 } else { 250_000 }))
    });
    let proxy = Proxy::start("threads = 1\n[cache]\ndisk = 0\nmemory = '32MiB'\nmemory_policy = 'lru'");
    let (status, mut client) = (status(&proxy), proxy.connect());
    let used = || status()["memory"]["used"].as_u64().unwrap() as usize / MIB;
    let mut get = |path: String| assert!(client.get(&origin.url(&path), &[]).complete);
    (0..600).for_each(|n| get(format!("/small/{n}")));
    // One object in eight stays popular, and keeps its page of sixteen in use.
    let mut large = 0..;
    let mut round = || {
        (0..600).step_by(8).for_each(|n| get(format!("/small/{n}")));
        large.by_ref().take(30).for_each(|n| get(format!("/large/{n}")));
    };
    (0..5).for_each(|_| round());
    eventually("the tier has made way", || {
        round();
        (15..23).contains(&used())
    });
}

#[test]
fn ram_tier_of_small_objects_alone_stays_full_after_it_has_shrunk() {
    let origin = Origin::always(Reply::fresh(pattern(1, 32 << 10)));
    let config =
        |mib| format!("threads = 1\n[cache]\ndisk = 0\nmemory = '{mib}MiB'\nmemory_policy = 'random'");
    let proxy = Proxy::start(&config(32));
    let (status, mut client, mut numbers) = (status(&proxy), proxy.connect(), 0..);
    for mib in [32, 20, 8] {
        proxy.reload(&config(mib));
        numbers.by_ref().take(1000).for_each(|n| drop(client.get(&origin.url(&format!("/{n}")), &[])));
        assert_eq!(status()["memory"]["used"].as_u64().unwrap().div_ceil(MIB as u64), mib);
    }
}
