//! The logs that people have, as their own `logformat` or `log_format` left them.

use crate::{ROOMY, reprise};

/// Two requests for `/x` of 700 bytes, seven seconds apart. `SS` stands for the seconds.
#[test]
fn custom_formats_give_the_same_requests_and_times() {
    for line in [
        "2020-02-03T04:05:SS.250 12 TCP_MISS/200 700 GET http://s.test/x - DIRECT/- a/b 10.0.0.1",
        "2020/02/03 04:05:SS 12 10.0.0.1 TCP_MISS/200 700 GET http://s.test/x jo HIER_DIRECT/::1 a/b",
        "03/Feb/2020:04:05:SS +0100 12 10.0.0.1 TCP_MISS/200 700 GET http://s.test/x - HIER_NONE/- -",
        "Mon Feb  3 04:05:SS 2020 12 10.0.0.1 TCP_MISS/200 700 GET http://s.test/x - HIER_NONE/- -",
        "Feb  3 04:05:00 gw squid[812]: 15807027SS.000 12 ::1 TCP_MISS/200 700 GET http://s.test/x - NONE/- -",
        "15807027SS.000 12 10.0.0.1 aa:bb:cc:dd:ee:ff TCP_MISS/200 700 310 GET http://s.test/x",
        "10.0.0.1 - - [2020-02-03T04:05:SS-05:00] \"GET /x HTTP/2.0\" 200 700 \"-\" \"A 1\" 0.012",
        "10.0.0.1 - - [03/Feb/2020:04:05:SS +0000] 200 \"GET /x HTTP/1.1\" 700 \"-\" \"A\" \"-\"",
        "10.0.0.1 - - [03/Feb/2020:04:05:SS.120 +0000]  \"GET /x HTTP/1.1\" \"200\" 700",
        "10.0.0.1 - - [15807027SS.120] \"GET /x HTTP/1.1\" 200 700",
        "2020-02-03 04:05:SS 10.0.0.1 \"GET /x HTTP/1.1\" 200 700",
        "pc.test [03:04:05:SS] \"GET /x\" 200 700",
        "Feb  3 04:05:00 lb haproxy[14389]: [::1]:33317 [03/Feb/2020:04:05:SS.655] in~ b/s 10/0/30/69/109 200 700 \
         - - ---- 1/1/1/1/0 0/0 {s.test} {} \"GET /x HTTP/1.1\"",
        "{\"ts\":15807027SS.5,\"request\":{\"method\":\"GET\",\"host\":\"s.test\",\"uri\":\"/x\"},\"size\":700}",
        "{\"time_local\":\"03/Feb/2020:04:05:SS +0000\",\"request\":\"GET /x HTTP/1.1\",\"body_bytes_sent\":\"700\"}",
    ] {
        let run = reprise(
            "analyze - --json",
            format!(
                "{}\n{}\n",
                line.replace("SS.", "10.").replace(":SS", ":10"),
                line.replace("SS.", "17.").replace(":SS", ":17")
            ),
        );
        assert!(run.succeeded, "{line}: {}", run.stderr);
        let figures = ["requests", "objects", "object_bytes", "hit_ratio", "duration_secs"];
        assert_eq!(figures.map(|name| run.number(name)), [2.0, 1.0, 700.0, 0.5, 7.0], "{line}");
    }
}

#[test]
fn one_path_on_two_virtual_hosts_is_two_objects_but_from_two_clients_is_one() {
    let request = "[03/Feb/2020:04:05:06 +0000] \"GET /x HTTP/1.1\" 200 700";
    for (line, objects) in [
        (format!("NAME:443 10.0.0.1 - - {request}"), 2.0),
        (format!("10.0.0.1 NAME - {request}"), 2.0),
        (format!("10.0.0.1 - - {request} \"-\" \"A 1\" host=\"NAME\""), 2.0),
        (format!("NAME - - {request}"), 1.0),
        (format!("10.0.0.1 - NAME {request}"), 1.0),
        (format!("10.0.0.1 - - {request} \"NAME\" \"A 1\""), 1.0),
    ] {
        let log = ["one.test", "two.test"].map(|name| line.replace("NAME", name) + "\n").concat();
        assert_eq!(reprise("analyze - --json", &log).number("objects"), objects, "{line}");
        assert_eq!(reprise("analyze - --json --columns host=-", &log).number("objects"), 1.0, "{line}");
    }
}

#[test]
fn own_log_keeps_what_may_not_be_stored_apart_from_what_the_proxy_chose_not_to() {
    for (reason, hits) in
        [("null", 1.0), ("\"private\"", 0.0), ("\"too-large\"", 1.0), ("\"first-sight\"", 1.0)]
    {
        let line = format!(
            "{{\"time\":1.7e9,\"method\":\"GET\",\"url\":\"http://s.test/\",\"status\":200,\"result\":\"TCP_MISS\",\
             \"aborted\":false,\"bytes\":1300,\"body_bytes\":1000,\"not_stored\":{reason}}}\n"
        );
        let run = reprise(ROOMY, line.repeat(2));
        assert_eq!((run.number("hits"), run.number("bytes")), (hits, 2000.0), "{reason}");
    }
}

#[test]
fn urls_whose_query_was_cut_are_never_hits() {
    let run = reprise(
        &format!("{ROOMY} --uncacheable="),
        "1.0 5 ::1 TCP_MISS/200 9 GET http://s.test/q?\n".repeat(2),
    );
    assert_eq!(run.number("hits"), 0.0);
    run.says("the log cut the queries");
}

#[test]
fn oracle_general_is_read_also_where_it_starts_like_utf16() {
    let record = |id: u64, next: i64| {
        [&0x0041_0041_u32.to_le_bytes()[..], &id.to_le_bytes(), &300_u32.to_le_bytes(), &next.to_le_bytes()]
            .concat()
    };
    let run = reprise(ROOMY, [record(7, 3), record(u64::MAX, -1), record(7, -1), vec![1, 2]].concat());
    assert_eq!((run.number("hits"), run.number("bytes")), (1.0, 900.0));
    run.says("cut short");
}
