use std::time::Duration;

use http::{HeaderMap, HeaderName, StatusCode};

use super::privacy::has_credentials;
use super::range::Selection;
use super::*;

/// Sun, 09 Sep 2001 01:46:40 GMT.
pub const NOW: u64 = 1_000_000_000_000;
pub const LIFETIMES: Lifetimes = Lifetimes::guessed_up_to(Duration::from_secs(3600));

/// Fields written `Name: value | Name: value`.
pub fn headers(text: &str) -> HeaderMap {
    let fields = text.split(" | ").filter_map(|field| field.split_once(": "));
    fields.map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())).collect()
}

fn stored_for(status: u16, response: &str, request: &str) -> StoredResponse {
    let (status, response) = (StatusCode::from_u16(status).unwrap(), headers(response));
    StoredResponse::new(status, &response, &headers(request), Timing::measure(&response, NOW, NOW))
}

fn stored(response: &str) -> StoredResponse {
    stored_for(200, response, "")
}

fn reuse(response: &str, request: &str, seconds_later: u64) -> Reuse {
    stored(response).reuse(&Presented::new(&headers(request), LIFETIMES), NOW + seconds_later * 1000)
}

#[test]
fn lifetime_comes_from_the_first_source_that_applies() {
    for (response, seconds) in [
        ("Cache-Control: max-age=5, s-maxage=7 | Expires: Sun, 09 Sep 2001 02:46:40 GMT", 7),
        ("Cache-Control: MAX-AGE=\"005\" | Expires: 0", 5),
        ("Cache-Control: max-age=9 | Cache-Control: max-age=5", 5),
        ("Cache-Control: x=\"max-age=9, y\", max-age=5", 5),
        ("Cache-Control: max-age=-5", 0),
        ("Cache-Control: max-age=99999999999999999999999", 1 << 31),
        ("Cache-Control: max-age=5, no-cache", 0),
        ("Expires: Sun, 09 Sep 2001 01:47:40 GMT", 60),
        ("Expires: FRI, 09 sep 2001 01:47:40 gmt", 60),
        ("Expires: Sunday, 09-Sep-01 01:47:40 GMT | Date: Sun Sep  9 01:47:30 2001", 10),
        ("Expires: soon | Last-Modified: Sun, 09 Sep 2001 01:30:00 GMT", 0),
        ("Last-Modified: Sun, 09 Sep 2001 01:30:00 GMT", 100),
        ("Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT", 3600),
    ] {
        assert_eq!(stored(response).lifetime(LIFETIMES), seconds, "{response}");
    }
}

#[test]
fn rule_lifetime_applies_to_a_200_that_may_be_reused() {
    let ruled = Lifetimes { rule: Some(Duration::from_secs(500)), ..LIFETIMES };
    assert_eq!(stored("Cache-Control: max-age=5").lifetime(ruled), 500);
    assert_eq!(stored("Cache-Control: no-cache").lifetime(ruled), 0);
    assert_eq!(stored_for(200, "Cache-Control: s-maxage=0", "Authorization: x").lifetime(ruled), 0);
    assert_eq!(stored_for(404, "Cache-Control: max-age=5", "").lifetime(ruled), 5);
}

#[test]
fn rule_shortens_the_lifetime_of_a_personal_response_and_never_lengthens_it() {
    let ruled = |seconds| Lifetimes { rule: Some(Duration::from_secs(seconds)), ..LIFETIMES };
    for request in ["Authorization: x", "Cookie: x", "X-Api-Key: x", "Private-Token: x", "X-Session-Id: x"] {
        let response = stored_for(200, "Cache-Control: public, max-age=300", request);
        assert_eq!([0, 500].map(|rule| response.lifetime(ruled(rule))), [0, 300], "{request}");
    }
}

#[test]
fn ordinary_fields_are_no_credentials() {
    let browser = "User-Agent: x | Sec-Fetch-User: ?1 | Accept: */* | Referer: x | npm-auth-type: web";
    assert!(!has_credentials(&headers(browser)));
}

#[test]
fn response_of_unknown_requester_is_personal_until_confirmed_to_an_anonymous_request() {
    let fields = "ETag: \"a\" | Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT";
    let old = StoredResponse { requester: Requester::Unknown, ..stored(fields) };
    assert_eq!(
        (old.lifetime(LIFETIMES), old.validators_for(&Presented::new(&headers(""), LIFETIMES))),
        (0, Validators::EntityTag)
    );
    let update = |request| old.updated(&headers(""), &headers(request), old.timing);
    assert!(matches!(update("Cookie: a"), Update::Split { for_cache: None, .. }));
    assert!(matches!(update(""), Update::ForAll(new) if new.lifetime(LIFETIMES) == 3600));
}

#[test]
fn repeats_in_vary_count_twice_at_most_and_too_many_names_match_nothing() {
    let varying = |names: Vec<String>| stored_for(200, &format!("Vary: {}", names.join(",")), "Cookie: a");
    assert_eq!(varying(vec!["cookie".into(); 5000]).variant, varying(vec!["Cookie".into(); 2]).variant);
    assert!(!varying((0..65).map(|number| format!("x{number}")).collect()).answers(&headers("Cookie: a")));
}

#[test]
fn age_counts_the_age_field_the_date_the_delay_and_the_stay() {
    assert_eq!(stored("Age: 30, 900").age(NOW + 2000), 32_000);
    assert_eq!(stored("Age: 3 | Date: Sun, 09 Sep 2001 01:45:40 GMT").age(NOW), 60_000);
    assert_eq!(stored("Age: -7").age(NOW), 0);
    assert_eq!(Timing::measure(&headers("Age: 1"), NOW - 250, NOW).initial_age, 1250);
}

#[test]
fn clock_set_back_makes_a_response_stale() {
    let response = stored("Cache-Control: max-age=100000");
    assert_eq!(response.reuse(&Presented::new(&headers(""), LIFETIMES), NOW - 60_000), Reuse::Validate);
    assert_eq!(response.reuse(&Presented::new(&headers(""), LIFETIMES), u64::MAX), Reuse::Validate);
}

#[test]
fn directives_on_both_sides_decide_reuse() {
    for (response, request, later, expected) in [
        ("max-age=10", "", 9, Reuse::Fresh),
        ("max-age=10", "", 10, Reuse::Validate),
        ("max-age=10", "Cache-Control: max-age=0", 0, Reuse::Validate),
        ("max-age=10, immutable", "Cache-Control: max-age=0", 0, Reuse::Fresh),
        ("max-age=10, immutable", "Cache-Control: no-cache", 0, Reuse::Refetch),
        ("max-age=10", "Pragma: no-cache", 0, Reuse::Refetch),
        ("max-age=10", "Pragma: no-cache | Cache-Control: max-age=5", 0, Reuse::Fresh),
        ("max-age=10", "Cache-Control: min-fresh=5", 6, Reuse::Validate),
        ("max-age=10", "Cache-Control: max-stale=5", 14, Reuse::Stale),
        ("max-age=10", "Cache-Control: max-stale=5", 16, Reuse::Validate),
        ("max-age=10", "Cache-Control: max-stale", 9999, Reuse::Stale),
        ("max-age=10, proxy-revalidate", "Cache-Control: max-stale", 11, Reuse::Validate),
        ("s-maxage=10", "Cache-Control: max-stale", 11, Reuse::Validate),
        ("max-age=10, stale-while-revalidate=5", "", 14, Reuse::StaleWhileRevalidate),
        ("max-age=10, stale-while-revalidate=5", "", 15, Reuse::Validate),
    ] {
        let actual = reuse(&format!("Cache-Control: {response}"), request, later);
        assert_eq!(actual, expected, "{response} / {request} / {later}");
    }
}

#[test]
fn stale_stands_in_for_an_error_only_where_directives_allow() {
    let unavailable = Some(StatusCode::SERVICE_UNAVAILABLE);
    for (directives, status, expected) in [
        ("max-age=1", None, true),
        ("max-age=1", unavailable, false),
        ("max-age=1, must-revalidate", None, false),
        ("max-age=1, stale-if-error=60", unavailable, true),
        ("max-age=1, stale-if-error=60", Some(StatusCode::NOT_FOUND), false),
        ("max-age=1, stale-if-error=2", None, false),
    ] {
        let response = stored(&format!("Cache-Control: {directives}"));
        let survives =
            response.survives_error(status, &Presented::new(&headers(""), LIFETIMES), NOW + 10_000);
        assert_eq!(survives, expected, "{directives} / {status:?}");
    }
}

#[test]
fn what_a_shared_cache_may_store() {
    use NotStored::*;
    for (status, response, request, expected) in [
        (200, "Cache-Control: max-age=1", "", Ok(())),
        (200, "ETag: \"a\"", "", Ok(())),
        (200, "", "", Err(NoLifetime)),
        (200, "Cache-Control: max-age=1", "Cache-Control: no-store", Err(NoStore)),
        (200, "Cache-Control: max-age=1, No-Store", "", Err(NoStore)),
        (200, "Cache-Control: max-age=1, no-store, must-understand", "", Ok(())),
        (599, "Cache-Control: max-age=1, no-store, must-understand", "", Err(Status)),
        (200, "Cache-Control: max-age=1, private", "", Err(Private)),
        (200, "Cache-Control: max-age=1, x=\"open, private", "", Err(Private)),
        (200, "Cache-Control: public; private", "", Err(Private)),
        (200, "Cache-Control: max-age=1, private=\"X-User\"", "", Ok(())),
        (200, "Cache-Control: max-age=1, private=\"Vary\"", "", Err(Private)),
        (200, "Cache-Control: max-age=1", "Authorization: x", Err(Authorization)),
        (200, "Cache-Control: s-maxage=1", "Authorization: x", Ok(())),
        (200, "Cache-Control: max-age=1 | Vary: Accept, *", "", Err(VaryStar)),
        (200, "ETag: \"a\" | Set-Cookie: id=1", "", Err(SetCookie)),
        (302, "ETag: \"a\"", "", Err(Status)),
        (503, "Cache-Control: max-age=1", "", Ok(())),
        (429, "Cache-Control: max-age=1", "", Err(Status)),
        (301, "Cache-Control: max-age=1 | Location: /a?lang=en&page=2", "", Ok(())),
        (302, "Cache-Control: max-age=1 | Location: /a?X-Amz-Signature=1", "", Err(SignedRedirect)),
        (302, "Cache-Control: max-age=1 | Location: /a?until=1700000000", "", Err(SignedRedirect)),
    ] {
        let candidate = stored_for(status, response, request);
        let verdict =
            check_storable(&candidate, &headers(response), &Presented::new(&headers(request), LIFETIMES));
        assert_eq!(verdict, expected, "{status} {response} / {request}");
    }
}

#[test]
fn fields_for_one_user_are_not_kept() {
    let response = stored("Cache-Control: no-cache=\"A, b\" | A: 1 | B: 2 | C: 3 | Set-Cookie: id=1");
    let names: Vec<_> = response.headers.keys().map(HeaderName::as_str).collect();
    assert_eq!(names, ["cache-control", "c", "date"]);
    assert!(!response.directives.no_cache);
}

#[test]
fn variants_match_after_normalisation_and_no_further() {
    for (vary, first, second, same) in [
        ("Accept-Encoding", "Accept-Encoding: gzip, br", "Accept-Encoding: BR,gzip", true),
        ("Accept-Encoding", "Accept-Encoding: gzip", "Accept-Encoding: gzip;q=0", false),
        ("X", "X: 1, 2", "X: 1 | X: 2", true),
        ("X", "X: 1, 2", "X: 2, 1", false),
        ("X", "X: ", "", false),
        ("X, Y", "X: 1", "Y: 1", false),
        ("Cookie", "Cookie: a=1, b", "Cookie: a=1,b", false),
        (
            "Accept-Language | Content-Language: de",
            "Accept-Language: de",
            "Accept-Language: en;q=0.5, DE",
            true,
        ),
        ("Accept-Language | Content-Language: de", "Accept-Language: de", "Accept-Language: en, de", false),
    ] {
        let response = stored_for(200, &format!("Vary: {vary}"), first);
        assert_eq!(response.answers(&headers(second)), same, "{vary}: {first} / {second}");
    }
}

#[test]
fn conditions_are_evaluated_in_the_order_of_the_rfc() {
    let response = stored("ETag: \"a,b\" | Last-Modified: Sun, 09 Sep 2001 01:00:00 GMT");
    for (request, known) in [
        ("If-None-Match: \"x\", W/\"a,b\"", true),
        ("If-None-Match: *", true),
        ("If-None-Match: \"x\" | If-Modified-Since: Sun, 09 Sep 2001 01:30:00 GMT", false),
        ("If-Modified-Since: Sun, 09 Sep 2001 01:00:00 GMT", true),
        ("If-Modified-Since: Sun, 09 Sep 2001 00:59:59 GMT", false),
        ("If-Modified-Since: never", false),
    ] {
        assert_eq!(response.is_known_to(&headers(request)), known, "{request}");
    }
    assert!(response.meets_preconditions(&headers("If-Match: \"a,b\"")));
    assert!(!response.meets_preconditions(&headers("If-Match: W/\"a,b\"")));
    assert!(!response.meets_preconditions(&headers("If-Unmodified-Since: Sun, 09 Sep 2001 00:00:00 GMT")));
}

#[test]
fn ranges_are_clamped_or_ignored() {
    for (value, expected) in [
        ("bytes=0-0", Selection::One(0..1)),
        ("Bytes=5-", Selection::One(5..10)),
        ("bytes=-3", Selection::One(7..10)),
        ("bytes=-30", Selection::One(0..10)),
        ("bytes=8-99999999999999999999999", Selection::One(8..10)),
        ("bytes=4-5, 20-30,0-1", Selection::Several(vec![4..6, 0..2])),
        ("bytes=10-", Selection::Unsatisfiable),
        ("bytes=-0", Selection::Unsatisfiable),
        ("bytes=0-,0-", Selection::Whole),
        ("bytes=5-4", Selection::Whole),
        ("bytes=+1-2", Selection::Whole),
        ("bytes=", Selection::Whole),
        ("pages=1-2", Selection::Whole),
    ] {
        assert_eq!(range::parse(value.as_bytes(), 10), expected, "{value}");
    }
}

#[test]
fn targets_have_one_spelling() {
    for (given, url) in [
        ("HTTP://Example.COM:80", "http://example.com/"),
        ("https://example.com:443/A/../%2f?Q#f", "https://example.com/A/../%2f?Q"),
        ("http://[::1]:0080?q", "http://[::1]/?q"),
        ("http://example.com:443/", "http://example.com:443/"),
    ] {
        assert_eq!(Target::parse(given).unwrap().url(), url);
    }
    for bad in
        ["/a", "ftp://a/", "http://u:p@a/", "http://a:0/", "http://a:65536/", "http://a:x/", "http://:80/"]
    {
        assert!(Target::parse(bad).is_err(), "{bad}");
    }
}

#[test]
fn references_resolve_only_within_the_origin() {
    let base = Target::parse("http://a/b/c?q").unwrap();
    for (reference, url) in [
        ("d", Some("http://a/b/d")),
        ("../d/.?x", Some("http://a/d/?x")),
        ("?r#f", Some("http://a/b/c?r")),
        ("//A/e", Some("http://a/e")),
        ("http://a:81/", None),
        ("https://a/", None),
        ("//other/", None),
    ] {
        assert_eq!(base.resolve_same_origin(reference).as_ref().map(Target::url), url, "{reference}");
    }
}

#[test]
fn guess_follows_the_three_numbers_of_a_refresh_pattern() {
    let [min_heuristic, max_heuristic] = [300, 1000].map(Duration::from_secs);
    let lifetimes = Lifetimes {
        min_heuristic,
        heuristic_percent: 50,
        max_heuristic,
        ..Lifetimes::guessed_up_to(Duration::from_secs(60))
    };
    let guess = |status, fields: &str, unchanged_for| {
        let status = StatusCode::from_u16(status).unwrap();
        StoredResponse { status, unchanged_for, ..stored(fields) }.lifetime(lifetimes)
    };
    assert_eq!([0, 100, 1000, 9000].map(|unchanged| guess(200, "", unchanged)), [300, 50, 500, 1000]);
    assert_eq!(guess(200, "cache-control: max-age=5", 0), 5);
    assert_eq!([0, 100, 9000].map(|unchanged| guess(404, "", unchanged)), [0, 10, 60]);
}
