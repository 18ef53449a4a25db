//! Large files are sent without being read again, and damage still never reaches a client as a success.
#![cfg(target_os = "linux")]

use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::support::*;

const CONFIG: &str = "log.level = 'debug'\n[cache]\nadmission = 'always'\nmax_object = '1GiB'\nmemory = 0\n";
/// Far more than the sockets between the proxy and a client hold.
const LENGTH: usize = (24 << 20) + 12_345;

struct Stored {
    origin: Origin,
    proxy: Proxy,
    url: String,
    body: Vec<u8>,
}

/// An object that has been checked, and has been sent from its file since.
fn stored(fields: &[&str]) -> Stored {
    let body = pattern(1, LENGTH);
    let reply = fields.iter().fold(Reply::fresh(&body), |reply, field| reply.with(field));
    let (origin, proxy) = (Origin::always(reply), Proxy::start(CONFIG));
    let url = origin.url("/");
    eventually("a hit without a copy", || {
        assert!(proxy.get(&url).body == body);
        proxy.diagnostics().iter().any(|line| line.contains("without a copy"))
    });
    Stored { origin, proxy, url, body }
}

fn flip(file: &Path, offset: usize) {
    let (file, mut byte) = (std::fs::File::options().read(true).write(true).open(file).unwrap(), [0]);
    file.read_exact_at(&mut byte, offset as u64).unwrap();
    file.write_all_at(&[!byte[0]], offset as u64).unwrap();
}

#[test]
fn pipelined_ranges_and_whole_bodies_arrive_exactly() {
    let Stored { origin, proxy, url, body } = stored(&[]);
    let ranges = [0..LENGTH, 1..300_000, 65_535..5_000_001, 65_536..458_752, LENGTH - 400_000..LENGTH, 7..9];
    let mut client = proxy.connect();
    for range in &ranges {
        client.ask("GET", &url, &[&format!("Range: bytes={}-{}", range.start, range.end - 1)]);
    }
    for range in ranges {
        assert!(client.response().body == body[range.clone()], "{range:?}");
    }
    assert_eq!(origin.count(), 1);
}

#[test]
fn damage_after_the_check_is_found_and_bridged() {
    let Stored { origin, proxy, url, body } = stored(&[]);
    flip(&proxy.await_files(1)[0], 1 << 20);
    assert!(proxy.get(&url).body == body);
    assert_eq!(origin.count(), 2);
}

#[test]
fn damage_ahead_of_a_transfer_is_bridged_only_under_a_validator() {
    for (fields, is_bridged) in [(&["ETag: \"one\""][..], true), (&[], false)] {
        let Stored { origin: _origin, proxy, url, body } = stored(fields);
        let mut client = proxy.begin(&url, &[]);
        let head = client.head();
        flip(&proxy.await_files(1)[0], LENGTH - (1 << 20));
        let response = client.finish(head);
        assert_eq!(response.complete, is_bridged);
        assert!(body.starts_with(&response.body));
    }
}

#[test]
fn damage_to_bytes_on_their_way_fails_the_response() {
    let Stored { origin: _origin, proxy, url, .. } = stored(&["ETag: \"one\""]);
    let mut client = proxy.begin(&url, &[]);
    let head = client.head();
    flip(&proxy.await_files(1)[0], 1 << 20);
    assert!(!client.finish(head).complete);
    assert!(proxy.log_line("_ABORTED").contains(&url));
}
