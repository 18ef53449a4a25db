//! Stopping, being killed, and starting again.

use std::path::Path;

use rustix::process::Signal;

use crate::support::*;

/// The body of `/SEED/LENGTH`.
fn body_of(path: &str) -> Vec<u8> {
    let (seed, length) = path[1..].split_once('/').unwrap();
    pattern(seed.parse().unwrap(), length.parse().unwrap())
}

/// `KILL_ROUNDS=200 cargo test --release --test proxy killed_at_random` is the long run.
#[test]
fn killed_at_random_under_load_it_keeps_its_objects_and_forgets_what_was_purged() {
    let rounds = std::env::var("KILL_ROUNDS").map_or(4, |rounds| rounds.parse().unwrap());
    let origin = Origin::start(|request| Reply::fresh(body_of(request.path())));
    let mut setup =
        Setup::new("[cache]\nadmission = 'always'\nmemory = '1MiB'\nmax_memory_object = '100KiB'");
    let mut paths = Vec::new();
    for round in 0..rounds {
        let (proxy, fetched) = (setup.start(), Watched::<Vec<String>>::default());
        let purged = origin.url(&format!("/{round}/77"));
        proxy.get(&purged);
        setup = std::thread::scope(|scope| {
            for worker in 0..4 {
                let (mut client, origin, fetched) = (proxy.connect(), &origin, &fetched);
                scope.spawn(move || {
                    for n in 0.. {
                        let path = format!(
                            "/{}/{}",
                            (round * 4 + worker) * 10_000 + n,
                            [300, 9_000, 70_000, 400_000][n % 4]
                        );
                        let response = client.get(&origin.url(&path), &[]);
                        if !response.complete {
                            return;
                        }
                        assert!(response.body == body_of(&path));
                        fetched.with(|fetched| fetched.push(path));
                    }
                });
            }
            let moment = usize::from(pattern(round as u64, 1)[0]) % 60;
            fetched.wait_for(|fetched| (fetched.len() > moment).then_some(())).unwrap();
            assert_eq!(proxy.send("PURGE", &purged, "").status(), 200);
            proxy.kill()
        });
        paths.extend(fetched.with(std::mem::take));

        // Killed again as soon as it listens, which for a large folder is during the scan.
        let proxy = setup.start().kill().start();
        assert_eq!(proxy.get_with(&purged, &["Cache-Control: only-if-cached"]).status(), 504);
        setup = proxy.kill();
    }

    let (files, proxy) = (setup.object_files().len(), setup.start());
    let mut client = proxy.connect();
    let responses =
        paths.iter().map(|path| (path, client.get(&origin.url(path), &["Cache-Control: only-if-cached"])));
    let hits = responses
        .filter(|(_, response)| response.status() == 200)
        .inspect(|(path, hit)| assert!(hit.body == body_of(path)))
        .count();
    println!("{rounds} rounds: {} fetched, {files} on disk, {hits} hits", paths.len());
    // Each worker can have had one object stored that it never finished reading.
    assert!(hits > 0 && hits + 4 * rounds >= files);
    assert!(!proxy.setup.cache_files().iter().any(|file| file.extension().is_some_and(|end| end == "part")));
}

#[test]
fn invalidated_object_stays_gone_although_the_snapshot_lists_it() {
    let (origin, proxy) = (Origin::always(Reply::fresh("")), Proxy::start("cache.admission = 'always'"));
    proxy.get(&origin.url("/"));
    let proxy = proxy.restart();
    proxy.send("PUT", &origin.url("/"), "");
    assert_eq!(proxy.kill().start().get(&origin.url("/")).tier(), "miss");
}

#[test]
fn newer_of_two_copies_wins() {
    let origin = Origin::in_turn([Reply::fresh("old"), Reply::fresh("new")]);
    let proxy = Proxy::start("cache.admission = 'always'");
    proxy.get(&origin.url("/"));
    let old = proxy.await_files(1).remove(0);
    let bytes = std::fs::read(&old).unwrap();
    proxy.get_with(&origin.url("/"), &["Cache-Control: no-cache"]);
    let setup = proxy.stop();
    std::fs::write(&old, bytes).unwrap();
    let proxy = setup.start();
    assert_eq!(proxy.get(&origin.url("/")).text(), "new");
    proxy.await_files(1);
}

#[test]
fn sigterm_finishes_requests_closes_idle_connections_and_gives_up_on_the_stuck() {
    let (gate, never) = (Gate::default(), Gate::default());
    let origin = Origin::in_turn([Reply::ok("done").after(&gate), Reply::ok("").after(&never)]);
    let mut proxy = Proxy::start("");
    let (mut idle, mut busy) = (proxy.connect(), proxy.begin(&origin.url("/?"), &[]));
    origin.request(1);
    let mut stuck = proxy.begin(&origin.url("/stuck"), &[]);
    origin.request(2);
    proxy.signal(Signal::TERM);
    assert!(idle.is_closed());
    gate.open();
    assert_eq!(busy.response().text(), "done");
    assert!(proxy.wait().success() && !stuck.response().complete);
    assert!(proxy.log_line("/stuck").contains("_ABORTED/000"));
}

/// The folders under `tests/fixtures` were written by released versions, and are never regenerated.
#[test]
fn cache_folder_of_format_version_1_is_served() {
    let setup = Setup::new("[cache]\nmax_object = '1GiB'\nmemory = 0");
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/cache-v1");
    assert!(
        std::process::Command::new("cp")
            .arg("-R")
            .arg(fixture)
            .arg(setup.path("cache"))
            .status()
            .unwrap()
            .success()
    );
    let proxy = setup.start();
    proxy.diagnostic("indexed 5 objects");
    let get = |path: &str, field| {
        proxy.get_with(
            &format!("http://127.0.0.1:18080{path}"),
            &["Cache-Control: only-if-cached, max-stale", field],
        )
    };
    let small = get("/small", "Accept: */*");
    assert_eq!((small.tier(), small.text().as_str()), ("disk", "small"));
    assert!(small.fields.contains(&("ETag".into(), "\"v1\"".into())));
    assert!(get("/blocks", "Accept: */*").body == pattern(1, 70_000));
    assert_eq!(
        ["Accept: json", "Accept: html"].map(|accept| get("/varied", accept).text()),
        ["json", "html"]
    );
    assert_eq!(get("/missing", "Accept: */*").status(), 404);
    assert!(!proxy.diagnostics().iter().any(|line| line.contains("WARN")));
}

#[test]
fn clock_that_jumps_either_way_never_makes_an_old_response_look_fresh() {
    if !crate::support::can_run(&["faketime", "now", "true"]) {
        return;
    }
    let origin = Origin::start(|request| Reply::fresh(request.number.to_string()));
    let prelude = "export LD_PRELOAD=$(faketime now printenv LD_PRELOAD) FAKETIME_TIMESTAMP_FILE=$PWD/clock \
        FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1";
    let mut proxy = Setup::new("").file("clock", "+0").under(prelude).start();
    for (offset, version) in [("+0", "1"), ("+30d", "2"), ("-3000d", "3"), ("+0", "4")] {
        std::fs::rename(proxy.setup.clone().file("next", offset).path("next"), proxy.setup.path("clock"))
            .unwrap();
        assert_eq!([(); 2].map(|()| proxy.get(&origin.url("/")).text()), [version; 2], "{offset}");
        proxy = proxy.restart();
        assert_eq!(proxy.get(&origin.url("/")).text(), version, "{offset}");
    }
}
