use std::net::Ipv4Addr;

use http::{Method, StatusCode};

use super::*;
use crate::telemetry::{Disposition, Peer, Tier};

fn hit(client: u32, url: &str, body_bytes: u64) -> Outcome {
    Outcome {
        finished: 0,
        elapsed: Duration::from_micros(100),
        client: Ipv4Addr::from(client).into(),
        user: None,
        method: Method::GET,
        url: url.into(),
        status: Some(StatusCode::OK),
        disposition: Disposition::Hit { tier: Tier::Memory, ttl: 1 },
        peer: Peer::None,
        content_type: None,
        head_bytes: 100,
        body_bytes,
        counted_bytes: 0,
        preset: None,
        aborted: false,
        logs: u8::MAX,
        details: None,
    }
}

fn hosts(metrics: &Metrics, measure: Measure, count: usize) -> Vec<String> {
    metrics.busiest(measure, count).hosts.into_iter().map(|tally| tally.name).collect()
}

#[test]
fn threads_lose_no_count() {
    let metrics = Metrics::default();
    std::thread::scope(|scope| {
        for _ in 0..5 {
            scope.spawn(|| (0..1000).for_each(|_| metrics.record(&hit(1, "http://a/", 3))));
        }
    });
    let (totals, busiest) = (metrics.totals(), metrics.busiest(Measure::Bytes, 9));
    assert_eq!(
        (totals.of(Class::MemoryHit).requests, totals.from(Some(Source::Cache)).bytes),
        (5000, 15_000)
    );
    assert_eq!((busiest.clients.len(), busiest.clients[0].hits), (1, 5000));
}

#[test]
fn chatty_and_bulky_hosts_outlast_a_flood_of_names() {
    let metrics = Metrics::default();
    metrics.record(&hit(1, "http://bulky/", 1 << 30));
    for n in 0..50_000 {
        metrics.record(&hit(n, &format!("http://{n}.example/"), 1000));
        if n % 50 == 0 {
            metrics.record(&hit(1, "https://chatty:8443/a", 0));
        }
    }
    assert!(hosts(&metrics, Measure::Requests, usize::MAX).len() <= 512);
    metrics.tick(0, 0);
    assert_eq!(hosts(&metrics, Measure::Requests, 1), ["chatty"]);
    assert_eq!(hosts(&metrics, Measure::Bytes, 1), ["bulky"]);
}

#[test]
fn hosts_are_read_from_urls_and_tunnels_alone() {
    let metrics = Metrics::default();
    for url in ["http://[::1]:80/", "a.example:443", "error:invalid-request", "/proxy.pac", "/a?b:1", ""] {
        metrics.record(&hit(1, url, 0));
    }
    assert_eq!(hosts(&metrics, Measure::Requests, 9), ["[::1]", "a.example"]);
}

#[test]
fn busiest_are_forgotten_after_ten_minutes() {
    let metrics = Metrics::default();
    metrics.record(&hit(1, "http://a/", 0));
    (1..=300).for_each(|tick| metrics.tick(tick, 0));
    assert_eq!(hosts(&metrics, Measure::Requests, 9), ["a"]);
    (301..=330).for_each(|tick| metrics.tick(tick, 0));
    assert!(hosts(&metrics, Measure::Requests, 9).is_empty());
}

#[test]
fn recent_requests_are_few_short_and_newest_first() {
    let metrics = Metrics::default();
    (0..250).for_each(|n| metrics.record(&hit(1, &format!("http://a/{}", "é".repeat(9000)), n)));
    let recent = metrics.recent();
    assert!(recent.iter().map(|request| request.body_bytes).eq((150..250).rev()));
    assert_eq!(recent[0].public_url().len(), 511);
}

#[test]
fn history_covers_each_span_in_its_own_steps() {
    let metrics = Metrics::default();
    for tick in 0..=2005 {
        metrics.tick(tick, tick * 2000);
        metrics.record(&hit(1, "http://a/", 10));
    }
    let shape = |span| {
        let points = metrics.history(span);
        (points.len(), points[0].memory_hits, points[points.len() - 1].seconds)
    };
    assert_eq!(shape(Span::FiveMinutes), (150, 1, 2.0));
    assert_eq!(shape(Span::Hour), (121, 15, 20.0));
    assert_eq!(shape(Span::Day), (7, 300, 410.0));
}
