//! Large objects that are stored as their parts arrive.

use std::ops::Range;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const MIB: usize = 1 << 20;
const LENGTH: usize = 6 * MIB + 1234;
const ALWAYS: &str = "[cache]\nmax_object = '1GiB'\nadmission = 'always'\n";

/// A file on a web server, and what is wrong with the way there.
#[derive(Clone, Default)]
struct File {
    body: Vec<u8>,
    /// The validator's whole line.
    version: Option<&'static str>,
    cut_after: Option<usize>,
    pause: Option<(usize, Gate)>,
    ignores_ranges: bool,
    is_down: bool,
    sent: usize,
}

fn file(seed: u64) -> File {
    File { body: pattern(seed, LENGTH), version: Some("ETag: \"1\""), ..File::default() }
}

fn serve(file: File) -> (Origin, Watched<File>) {
    let site = Watched::<File>::default();
    site.with(|it| *it = file);
    let script = site.clone();
    (Origin::start(move |request| script.with(|file| file.answer(request))), site)
}

impl File {
    fn answer(&mut self, request: &Message) -> Reply {
        let is_current =
            |name| request.header(name).map(|theirs| self.version.is_some_and(|it| it.ends_with(theirs)));
        let range =
            request.header("Range").filter(|_| is_current("If-Range") != Some(false) && !self.ignores_ranges);
        let (reply, part) = match range.and_then(|range| range[6..].split_once('-')) {
            _ if self.is_down => return Reply::hang_up(),
            _ if is_current("If-None-Match") == Some(true) => (Reply::status(304), 0..0),
            None => (Reply::status(200), 0..self.body.len()),
            Some((first, last)) => {
                let (first, last) =
                    (first.parse().unwrap(), last.parse().unwrap_or(usize::MAX).min(self.body.len() - 1));
                (
                    Reply::status(206)
                        .with(format!("Content-Range: bytes {first}-{last}/{}", self.body.len())),
                    first..last + 1,
                )
            }
        };
        let mut reply = self
            .version
            .iter()
            .fold(reply.with("Cache-Control: max-age=3600"), Reply::with)
            .body(&self.body[part.clone()]);
        let mut count = part.len();
        if let Some(cut) = self.cut_after.filter(|&cut| cut < count) {
            (reply, count) = (reply.cut_at(cut), cut);
        }
        if let Some((offset, gate)) = self.pause.take() {
            (reply, count) = (reply.pause_at(offset, &gate), offset);
        }
        self.sent += if request.method() == "HEAD" { 0 } else { count };
        reply
    }
}

fn range(part: &Range<usize>) -> String {
    format!("Range: bytes={}-{}", part.start, part.end - 1)
}

#[track_caller]
fn assert_about_one_copy(site: &Watched<File>) {
    let sent = site.with(|file| file.sent);
    assert!(sent <= LENGTH + LENGTH / 10, "{sent} bytes were sent for {LENGTH}");
}

fn eighths() -> Vec<Range<usize>> {
    (0..8).map(|n| n * LENGTH / 8..(n + 1) * LENGTH / 8).collect()
}

#[test]
fn parallel_ranges_of_several_clients_make_one_copy_and_then_an_object() {
    for version in ["ETag: \"1\"", "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"] {
        let ((origin, site), body) = (serve(File { version: Some(version), ..file(1) }), file(1).body);
        let proxy = Proxy::start(ALWAYS);
        let begin = |part: Range<usize>| (proxy.begin(&origin.url("/"), &[&range(&part)]), part);
        for (mut client, part) in Vec::from_iter([eighths(), eighths()].concat().into_iter().map(begin)) {
            let response = client.response();
            assert!(response.status() == 206 && response.body == body[part]);
        }
        proxy.await_files(1);
        let proxy = proxy.restart();
        let whole = proxy.get(&origin.url("/"));
        assert!(whole.tier() == "disk" && whole.body == body);
        assert_about_one_copy(&site);
    }
}

#[test]
fn only_the_gaps_are_fetched_for_the_whole_and_for_several_ranges() {
    let ((origin, site), body, proxy) = (serve(file(1)), file(1).body, Proxy::start(ALWAYS));
    let several = proxy.get_with(&origin.url("/"), &["Range: bytes=100-1999999,4000000-4999999"]);
    assert!(several.complete && several.body.windows(99).any(|it| it == &body[4_999_901..5_000_000]));
    let count = origin.count();
    let inside = proxy.get_with(&origin.url("/"), &[&range(&(5000..1_000_000))]);
    assert!(inside.body == body[5000..1_000_000] && inside.tier() == "disk" && origin.count() == count);
    let whole = proxy.get(&origin.url("/"));
    assert!(whole.status() == 200 && whole.body == body && whole.cache_status().contains("fwd=partial"));
    assert_eq!(proxy.get(&origin.url("/")).tier(), "disk");
    assert_about_one_copy(&site);
}

#[test]
fn broken_fetch_is_resumed_while_its_clients_wait() {
    // The last is too small for parts.
    for (config, length) in [(ALWAYS, LENGTH), ("cache.max_object = '1GiB'", LENGTH), (ALWAYS, 3 * MIB)] {
        let body = pattern(1, length);
        let (origin, site) = serve(File { body: body.clone(), cut_after: Some(1_000_000), ..file(1) });
        assert!(Proxy::start(config).get(&origin.url("/")).body == body);
        assert_eq!(site.with(|file| file.sent), length);
    }
}

#[test]
fn parts_outlast_a_kill() {
    let ((origin, site), body) =
        (serve(File { pause: Some((4 * MIB, Gate::default())), ..file(1) }), file(1).body);
    let proxy = Proxy::start(ALWAYS);
    proxy.begin(&origin.url("/"), &[]).bytes(4 * MIB);
    let map = |path: &std::path::PathBuf| {
        std::fs::read(path).unwrap().iter().rev().take(97).filter(|&&it| it == 1).count()
    };
    eventually("what has come is written", || proxy.setup.cache_files().first().map(map) == Some(64));
    let proxy = proxy.kill().start();
    assert!(proxy.get(&origin.url("/")).body == body);
    assert_eq!(site.with(|file| file.sent), LENGTH);
}

#[test]
fn silent_fill_is_overtaken() {
    let ((origin, site), body) =
        (serve(File { pause: Some((MIB + 7, Gate::default())), ..file(1) }), file(1).body);
    assert!(Proxy::start(ALWAYS).get(&origin.url("/")).body == body);
    assert_eq!(site.with(|file| file.sent), LENGTH);
}

#[test]
fn parts_of_two_versions_are_never_mixed() {
    let ((origin, site), proxy) = (serve(file(1)), Proxy::start(ALWAYS));
    let new = File { version: Some("ETag: \"2\""), ..file(2) };
    proxy.get_with(&origin.url("/before"), &[&range(&(0..2 * MIB))]);
    let gate = Gate::default();
    site.with(|file| (file.pause, file.cut_after) = (Some((MIB, gate.clone())), Some(2 * MIB)));
    let mut client = proxy.begin(&origin.url("/during"), &[]);
    let head = client.head();
    site.with(|file| *file = new.clone());
    gate.open();
    let cut = client.finish(head);
    assert!(!cut.complete && file(1).body.starts_with(&cut.body));
    for path in ["/before", "/during"] {
        assert!(proxy.get(&origin.url(path)).body == new.body);
    }
}

#[test]
fn origin_that_knows_no_ranges_still_completes_the_object() {
    let ((origin, site), body, proxy) = (serve(file(1)), file(1).body, Proxy::start(ALWAYS));
    proxy.get_with(&origin.url("/"), &[&range(&(0..2 * MIB))]);
    site.with(|file| file.ignores_ranges = true);
    assert!(proxy.get(&origin.url("/")).body == body);
    assert_eq!((proxy.get(&origin.url("/")).tier(), origin.count()), ("disk", 2));
}

#[test]
fn without_a_strong_validator_or_with_credentials_no_part_is_kept() {
    for (version, field) in
        [(None, "Accept: */*"), (Some("ETag: W/\"1\""), "Accept: */*"), (file(1).version, "Cookie: a")]
    {
        let ((origin, _), proxy) = (serve(File { version, ..file(1) }), Proxy::start(ALWAYS));
        assert_eq!(proxy.get_with(&origin.url("/"), &[&range(&(0..MIB)), field]).detail(), "partial");
    }
}

#[test]
fn request_with_credentials_adds_nothing_to_the_parts_of_others() {
    let origin =
        Origin::start(|request| file(if request.header("Cookie").is_some() { 2 } else { 1 }).answer(request));
    let proxy = Proxy::start(ALWAYS);
    proxy.get_with(&origin.url("/"), &[&range(&(0..MIB))]);
    let personal =
        proxy.get_with(&origin.url("/"), &["Cookie: a", "Cache-Control: no-store", &range(&(0..LENGTH - 1))]);
    assert!(personal.body == file(2).body[..LENGTH - 1]);
    assert!(proxy.get(&origin.url("/")).body == file(1).body);
}

#[test]
fn digest_ties_parts_together_and_exposes_a_wrong_one() {
    let (right, config) = (File { version: None, ..file(1) }, "cache.presets = ['apt']");
    for first in [right.clone(), File { version: None, ..file(2) }] {
        let is_right = first.body == right.body;
        let ((origin, site), proxy) = (serve(first), Proxy::start(config));
        let url = origin.url(&format!("/by-hash/SHA256/{}", sha256(&right.body)));
        assert_eq!(proxy.get_with(&url, &[&range(&(0..2 * MIB))]).detail(), "parts");
        site.with(|file| file.body.clone_from(&right.body));
        assert_eq!(proxy.get(&url).complete, is_right);
        let again = proxy.get(&url);
        assert!(again.body == right.body && (again.tier() == "disk") == is_right);
    }
}

#[test]
fn ranges_of_one_download_are_one_reference() {
    let ((origin, _), proxy) = (serve(file(1)), Proxy::start("cache.max_object = '1GiB'"));
    for (detail, files) in [("partial", 0), ("parts", 1)] {
        for part in eighths() {
            assert_eq!(proxy.get_with(&origin.url("/"), &[&range(&part)]).detail(), detail);
        }
        eventually("only the second download is written", || proxy.setup.cache_files().len() == files);
    }
}

#[test]
fn parts_are_purged_and_kept_within_the_budgets() {
    let (origin, _) = serve(file(1));
    let get =
        |proxy: &Proxy, n: usize| proxy.get_with(&origin.url(&format!("/{n}")), &[&range(&(0..3 * MIB))]);
    let proxy = Proxy::start(&format!("{ALWAYS}disk = '14MiB'"));
    (0..8).for_each(|n| assert_eq!(get(&proxy, n).detail(), "parts"));
    eventually("parts take at most half of the disk", || proxy.setup.cache_files().len() == 2);
    assert_eq!(get(&proxy, 7).tier(), "disk");
    assert_eq!(proxy.send("PURGE", &origin.url("/7"), "").status(), 200);
    assert_eq!(proxy.setup.cache_files().len(), 1);

    let proxy = Proxy::start(&format!("{ALWAYS}write_budget = '8MiB'"));
    assert_eq!([0, 1].map(|n| get(&proxy, n).detail().to_owned()), ["parts", "no-room"]);
}

#[test]
fn damaged_part_is_bridged_from_the_origin() {
    let ((origin, _), body, proxy) = (serve(file(1)), file(1).body, Proxy::start(ALWAYS));
    proxy.get_with(&origin.url("/"), &[&range(&(0..2 * MIB))]);
    let setup = proxy.stop();
    let path =
        setup.cache_files().into_iter().find(|path| path.parent().unwrap().ends_with("parts")).unwrap();
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[500_000] ^= 1;
    std::fs::write(path, bytes).unwrap();
    assert!(setup.start().get(&origin.url("/")).body == body);
}

#[test]
fn client_is_cut_off_when_the_origin_stays_down_and_the_parts_remain() {
    let gate = Gate::default();
    let (origin, site) =
        serve(File { pause: Some((2 * MIB, gate.clone())), cut_after: Some(2 * MIB), ..file(1) });
    let proxy = Proxy::start(ALWAYS);
    let mut client = proxy.begin(&origin.url("/"), &[]);
    let head = client.head();
    site.with(|file| (file.is_down, file.cut_after) = (true, None));
    gate.open();
    assert!(!client.finish(head).complete);
    site.with(|file| file.is_down = false);
    assert!(proxy.get(&origin.url("/")).body == file(1).body);
    assert_about_one_copy(&site);
}

#[test]
fn ranges_with_tokens_share_parts_only_with_those_whom_the_origin_admits() {
    let (site, body) = (Watched::<File>::default(), file(1).body);
    site.with(|it| *it = file(1));
    let script = site.clone();
    let origin = Origin::start(move |request| match request.header("Authorization") {
        Some(token) if token.starts_with("good") => script.with(|file| file.answer(request)),
        _ => Reply::status(401),
    });
    let proxy = Proxy::start("cache.presets = ['containers']");
    let url = origin.url(&format!("/v2/a/blobs/sha256:{}", sha256(&body)));
    for (number, part) in eighths().into_iter().enumerate() {
        let token = format!("Authorization: good-{number}");
        assert!(proxy.get_with(&url, &[&token, &range(&part)]).body == body[part.clone()]);
        for fields in [&[&*range(&part)][..], &["Authorization: bad", &range(&(0..99))], &[]] {
            assert_eq!(proxy.get_with(&url, fields).status(), 401);
        }
    }
    proxy.await_files(1);
    assert_about_one_copy(&site);
}

#[test]
fn random_ranges_through_cuts_purges_and_kills_are_always_right() {
    let ((origin, site), body) = (serve(file(1)), file(1).body);
    let (mut proxy, mut random) = (Proxy::start(ALWAYS), StdRng::seed_from_u64(1));
    for round in 0..24 {
        let url = origin.url(&format!("/{}", round / 8));
        site.with(|file| file.cut_after = random.random_bool(0.5).then(|| random.random_range(100_000..MIB)));
        let clients = Vec::from_iter((0..4).map(|_| {
            let start = random.random_range(0..LENGTH);
            let part = start..LENGTH.min(start + (1 << random.random_range(0..22)));
            (proxy.begin(&url, &[&range(&part)]), part)
        }));
        // One in four leaves without reading.
        for (mut client, part) in clients.into_iter().skip(1) {
            assert!(client.response().body == body[part.clone()], "round {round}: {part:?}");
        }
        match random.random_range(0..8) {
            0 => proxy = proxy.kill().start(),
            1 => drop(proxy.send("PURGE", &url, "")),
            _ => {}
        }
        if round % 8 == 7 {
            assert!(proxy.get(&url).body == body, "round {round}");
        }
    }
}

#[test]
fn date_does_not_tie_the_parts_of_two_users_together() {
    let origin = Origin::start(|request| {
        let seed = request.header("Authorization").map_or(1, |user| user.len() as u64);
        File { version: Some("Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"), ..file(seed) }.answer(request)
    });
    let proxy = Proxy::start(&format!("{ALWAYS}rule = [{{ url = '.', check_access = 'head' }}]"));
    proxy.get_with(&origin.url("/"), &[&range(&(0..MIB))]);
    for user in ["ann", "carol"] {
        let response =
            proxy.get_with(&origin.url("/"), &[&format!("Authorization: {user}"), &range(&(0..2 * MIB))]);
        assert!(response.body == file(user.len() as u64).body[..2 * MIB]);
    }
    assert!(proxy.get(&origin.url("/")).body == file(1).body);
}

#[test]
fn small_download_outlasts_a_resume_that_fails() {
    let body = pattern(1, 200_000);
    let whole = Reply::fresh(&body).with("ETag: \"1\"");
    let origin = Origin::in_turn([whole.clone().cut_at(100_000), Reply::status(503), whole]);
    let response = Proxy::start(ALWAYS).get(&origin.url("/"));
    assert!(response.complete && response.body == body);
}

#[test]
fn digest_without_a_validator_resumes_and_no_cache_gets_past_wrong_parts() {
    let right = File { body: pattern(1, 3 * MIB), version: None, cut_after: Some(MIB), ..File::default() };
    let (origin, site) = serve(File { body: pattern(2, 3 * MIB), ..right.clone() });
    let proxy = Proxy::start("cache.presets = ['apt']");
    let url = origin.url(&format!("/by-hash/SHA256/{}", sha256(&right.body)));
    proxy.get_with(&url, &[&range(&(0..MIB / 2))]);
    site.with(|file| *file = right.clone());
    let fields = [&range(&(0..1000)), "Cache-Control: no-cache"];
    eventually("the right bytes", || proxy.get_with(&url, &fields).body == right.body[..1000]);
    assert!(proxy.get(&url).body == right.body);
}
