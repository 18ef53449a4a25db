//! Parts of objects.

use crate::support::*;

const MODIFIED: &str = "Sun, 09 Sep 2001 01:00:00 GMT";

/// Serves `body`, and single ranges of it.
pub fn range_server(body: Vec<u8>) -> Origin {
    Origin::start(move |request| {
        let Some((first, last)) = request.header("Range").and_then(|range| range[6..].split_once('-')) else {
            return Reply::fresh(&body).with("ETag: \"v1\"");
        };
        let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap_or(body.len() - 1));
        let part = Reply::status(206).with(format!("Content-Range: bytes {first}-{last}/{}", body.len()));
        part.with("Cache-Control: max-age=3600").with("ETag: \"v1\"").body(&body[first..=last])
    })
}

fn cached_digits() -> (Proxy, String) {
    let reply = Reply::fresh("0123456789").with("ETag: \"v1\"").with(format!("Last-Modified: {MODIFIED}"));
    let (proxy, url) = (
        Proxy::start(""),
        Origin::in_turn([reply.with("Content-Type: text/plain"), Reply::hang_up()]).url("/"),
    );
    proxy.get(&url);
    (proxy, url)
}

#[test]
fn range_is_served_from_the_cache() {
    let (proxy, url) = cached_digits();
    let part = proxy.get_with(&url, &["Range: bytes=2-4"]);
    assert_eq!(
        (part.status(), part.header("Content-Range"), part.text().as_str()),
        (206, Some("bytes 2-4/10"), "234")
    );
    let beyond = proxy.get_with(&url, &["Range: bytes=10-"]);
    assert_eq!((beyond.status(), beyond.header("Content-Range")), (416, Some("bytes */10")));
}

#[test]
fn if_range_gives_the_part_only_for_an_exact_strong_match() {
    let (proxy, url) = cached_digits();
    for (validator, body) in [
        (MODIFIED, "789"),
        ("\"v1\"", "789"),
        ("Sun, 09 Sep 2001 01:00:01 GMT", "0123456789"),
        ("W/\"v1\"", "0123456789"),
        ("\"v2\"", "0123456789"),
    ] {
        assert_eq!(
            proxy.get_with(&url, &["Range: bytes=7-", &format!("If-Range: {validator}")]).text(),
            body
        );
    }
    assert_eq!(proxy.get_with(&url, &["Range: bytes=70-", "If-Range: \"v2\""]).status(), 200);
}

#[test]
fn several_ranges_get_a_multipart_response() {
    let (proxy, url) = cached_digits();
    let response = proxy.get_with(&url, &["Range: bytes=0-1,-2"]);
    let boundary =
        response.header("Content-Type").unwrap().strip_prefix("multipart/byteranges; boundary=").unwrap();
    let part = |range, data| {
        format!(
            "\r\n--{boundary}\r\nContent-Type: text/plain\r\nContent-Range: bytes {range}/10\r\n\r\n{data}"
        )
    };
    assert_eq!(response.text(), format!("{}{}\r\n--{boundary}--\r\n", part("0-1", "01"), part("8-9", "89")));
    assert!(response.complete && response.status() == 206);
}

#[test]
fn range_of_a_stale_object_is_served_after_a_304() {
    let (origin, proxy) =
        (Origin::in_turn([Reply::stale("0123456789"), Reply::status(304)]), Proxy::start(""));
    proxy.get(&origin.url("/"));
    let part = proxy.get_with(&origin.url("/"), &["Range: bytes=2-4"]);
    assert_eq!((part.status(), part.text().as_str(), origin.count()), (206, "234", 2));
}

#[test]
fn whole_from_an_origin_that_ignores_range_is_passed_on_and_stored() {
    let (origin, proxy) = (Origin::always(Reply::fresh("0123456789")), Proxy::start(""));
    let texts = [(); 2].map(|()| proxy.get_with(&origin.url("/"), &["Range: bytes=2-4"]).text());
    assert_eq!(texts, ["0123456789", "234"]);
}

#[test]
fn range_that_covers_everything_is_stored_as_the_whole() {
    let (origin, proxy) = (range_server(b"0123456789".to_vec()), Proxy::start(""));
    assert_eq!(proxy.get_with(&origin.url("/"), &["Range: bytes=0-"]).status(), 206);
    let whole = proxy.get(&origin.url("/"));
    assert_eq!((whole.status(), whole.header("Content-Range"), origin.count()), (200, None, 1));
}

#[test]
fn range_of_a_file_that_cannot_be_kept_is_not_widened() {
    let (origin, proxy) = (range_server(pattern(1, 2 << 20)), Proxy::start(""));
    for _ in 0..3 {
        assert_eq!(proxy.get_with(&origin.url("/"), &["Range: bytes=5-9"]).detail(), "too-large");
    }
    assert!(origin.requests().iter().all(|request| request.header("Range").is_some()));
}

#[test]
fn file_that_is_only_fetched_in_ranges_becomes_a_hit() {
    let body = pattern(1, 6 << 20);
    let (origin, proxy) = (range_server(body.clone()), Proxy::start("cache.max_object = '1GiB'"));
    eventually("a range is a hit", || {
        let part = proxy.get_with(&origin.url("/"), &["Range: bytes=5000000-5000099"]);
        assert!(part.body == body[5_000_000..5_000_100]);
        part.tier() == "disk"
    });
    assert_eq!(origin.requests().iter().filter(|request| request.header("Range").is_none()).count(), 0);
}

#[test]
fn no_cache_ranges_of_a_stored_file_do_not_fetch_it_again() {
    let (origin, proxy) = (range_server(b"0123456789".to_vec()), Proxy::start(""));
    proxy.get(&origin.url("/"));
    for _ in 0..5 {
        assert_eq!(proxy.get_with(&origin.url("/"), &["Range: bytes=2-4", "Pragma: no-cache"]).text(), "234");
    }
    assert_eq!((proxy.get(&origin.url("/")).tier(), origin.count()), ("memory", 6));
}
