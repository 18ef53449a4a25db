//! What real Squid logs hold.

use crate::{ROOMY, reprise};

/// Makes a log from lines of `result/status size method url`.
fn log(lines: &[&str]) -> String {
    let line = |(second, line)| format!("{second}.000 100 192.0.2.1 {line} - HIER_DIRECT/192.0.2.9 -\n");
    (1_700_000_000..).zip(lines).map(line).collect()
}

#[test]
fn lines_that_are_no_requests_are_skipped_with_a_reason() {
    let mut input = log(&[
        "TCP_MISS/200 900 GET http://a.example/",
        "TCP_TUNNEL/200 5000 CONNECT a.example:443",
        "TCP_DENIED/403 300 GET http://a.example/",
        "UDP_MISS/000 60 ICP_QUERY http://a.example/",
        "NONE_NONE/400 300 NONE error:invalid-request",
        "TCP_MISS/200 many GET http://a.example/",
        "TCP_MISS/200 900 GET http://a.example/",
    ]);
    input += "1700000009.000 100 192.0.2.1 TCP_MISS/200 900 GET http://a.exa";
    let run = reprise(ROOMY, input);
    assert_eq!((run.number("requests"), run.number("hits")), (2.0, 1.0));
    for reason in
        ["2: a CONNECT", "3: denied", "4: a UDP", "5: no valid", "6: the size", "8: the last line is cut"]
    {
        run.says(&format!("skipped line {reason}"));
    }
}

#[test]
fn uncacheable_requests_count_as_misses() {
    for line in [
        "TCP_MISS/200 9 POST http://a.example/",
        "TCP_MISS/503 9 GET http://a.example/",
        "TCP_MISS/200 9 GET http://a.example/?",
        "TCP_MISS/200 9 GET http://a.example/CGI-bin/x",
        "TCP_MISS/200 1048577 GET http://a.example/",
        "TCP_MISS/304 9 GET http://a.example/",
    ] {
        let run = reprise(ROOMY, log(&[line, line]));
        assert_eq!((run.number("requests"), run.number("hits")), (2.0, 0.0), "{line}");
    }
}

#[test]
fn rules_on_what_is_cacheable_can_be_relaxed() {
    let line = "TCP_MISS/200 2000000 GET http://a.example/cgi?x";
    assert_eq!(
        reprise(&format!("{ROOMY} --max-object 2MB --uncacheable="), log(&[line, line])).number("hits"),
        1.0
    );
}

#[test]
fn wobbling_size_is_the_same_object_and_a_jump_is_a_new_one() {
    let sizes =
        [9000, 9040, 8990, 20_000, 20_010].map(|size| format!("TCP_MISS/200 {size} GET http://a.example/"));
    let run = reprise(ROOMY, log(&sizes.each_ref().map(String::as_str)));
    assert_eq!((run.number("hits"), run.number("disk_bytes_written")), (3.0, 29_000.0));
}

#[test]
fn partial_replies_refer_to_the_object_without_changing_its_size() {
    let run = reprise(
        ROOMY,
        log(&[
            "TCP_MISS/200 9000 GET http://a.example/",
            "TCP_IMS_HIT/304 200 GET http://a.example/",
            "TCP_MISS/206 300 GET http://a.example/",
            "TCP_MISS_ABORTED/200 500 GET http://a.example/",
        ]),
    );
    assert_eq!((run.number("hits"), run.number("bytes"), run.number("disk_writes")), (3.0, 10_000.0, 1.0));
}

#[test]
fn logged_hit_is_valued_at_the_time_of_the_fetch() {
    let input = "1.0 800 ::1 TCP_MISS/200 9 GET http://a/\n2.0 1 ::1 TCP_HIT/200 9 GET http://a/\n";
    assert_eq!(reprise(ROOMY, input).number("delay_saving_ratio"), 0.5);
}

#[test]
fn urls_are_matched_as_the_proxy_matches_them() {
    let urls =
        ["http://a.example/x", "HTTP://A.Example:80/x#top", "http://a.example/X", "http://a.example/x y"];
    let lines = urls.map(|url| format!("TCP_MISS/200 9 GET {url}"));
    assert_eq!(reprise(ROOMY, log(&lines.each_ref().map(String::as_str))).number("hits"), 1.0);
}

#[test]
fn bytes_that_are_not_utf8_still_tell_urls_apart() {
    let line = |byte| [b"1.0 5 ::1 TCP_MISS/200 9 GET http://a/".as_slice(), &[byte], b"\n"].concat();
    assert_eq!(reprise(ROOMY, [line(0xe9), line(0xe8), line(0xe9)].concat()).number("hits"), 1.0);
}

#[test]
fn store_log_corrects_sizes() {
    let folder = tempfile::tempdir().unwrap();
    let store = folder.path().join("store.log");
    let line = "1.0 SWAPOUT 00 0000002A 0123456789ABCDEF0123456789ABCDEF 200 1 -1 -1 image/gif 5000/5000 GET http://a/\n";
    std::fs::write(&store, line).unwrap();
    let input = log(&["TCP_IMS_HIT/304 200 GET http://a/", "TCP_MISS/200 7000 GET http://a/"]);
    for flag in ["--store-log", ""] {
        let run = reprise(&format!("{ROOMY} {flag} {}", store.display()), &input);
        assert_eq!((run.number("hits"), run.number("disk_bytes_written")), (1.0, 5000.0));
    }
}

#[test]
fn rotated_logs_are_read_oldest_first() {
    let folder = tempfile::tempdir().unwrap();
    let older = folder.path().join("access.log.1");
    std::fs::write(&older, "1.0 5 ::1 TCP_MISS/200 9000 GET http://a/\n").unwrap();
    let run = reprise(&format!("{ROOMY} {}", older.display()), log(&["TCP_IMS_HIT/304 200 GET http://a/"]));
    assert_eq!(run.number("hits"), 1.0);
}
