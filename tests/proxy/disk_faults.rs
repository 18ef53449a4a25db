//! A disk that is damaged, full or read-only costs hits, and never a right answer.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::support::*;

const DISK_ONLY: &str = "[cache]\nadmission = 'always'\nmax_object = '1GiB'\nmemory = 0\n";

fn edit(file: &Path, change: impl Fn(&mut Vec<u8>)) {
    let mut bytes = std::fs::read(file).unwrap();
    change(&mut bytes);
    std::fs::write(file, bytes).unwrap();
}

/// A proxy whose cache folder is a small file system of its own, if the system lets us mount one.
fn on_own_file_system(mount: &str, setup: Setup) -> Option<Proxy> {
    let prelude = format!("mkdir -p cache; exec unshare -rm sh -c '{mount} && exec \"$@\"' sh \"$@\"");
    crate::support::can_run(&["unshare", "-rm", "true"]).then(|| setup.under(&prelude).start())
}

#[test]
fn damaged_file_still_gives_the_right_body_and_is_replaced() {
    let damages: [fn(&Path); 6] = [
        |file| edit(file, |bytes| bytes[0] ^= 1),
        |file| {
            edit(file, |bytes| {
                let middle = bytes.len() / 2;
                bytes[middle] ^= 1;
            })
        },
        |file| {
            edit(file, |bytes| {
                let in_trailer = bytes.len() - 200;
                bytes[in_trailer] ^= 1;
            })
        },
        |file| edit(file, |bytes| bytes.truncate(bytes.len() / 2)),
        |file| edit(file, Vec::clear),
        |file| std::fs::remove_dir_all(file.parent().unwrap()).unwrap(),
    ];
    for length in [20_000, 2 << 20] {
        let body = pattern(1, length);
        let (origin, mut proxy) = (Origin::always(Reply::fresh(&body)), Proxy::start(DISK_ONLY));
        proxy.get(&origin.url("/"));
        for damage in damages {
            proxy = proxy.restart();
            damage(&proxy.await_files(1)[0]);
            let before = origin.count();
            for response in [(); 3].map(|()| proxy.get(&origin.url("/"))) {
                assert!(response.complete && response.body == body);
            }
            assert!(origin.count() > before && proxy.get(&origin.url("/")).tier() == "disk");
        }
    }
}

#[test]
fn file_under_another_objects_name_is_not_served() {
    let (origin, proxy) = (Origin::start(|request| Reply::fresh(request.path())), Proxy::start(DISK_ONLY));
    proxy.get(&origin.url("/a"));
    proxy.get(&origin.url("/b"));
    let setup = proxy.stop();
    let files = setup.object_files();
    std::fs::copy(&files[0], &files[1]).unwrap();
    let proxy = setup.start();
    assert_eq!(["/a", "/b"].map(|path| proxy.get(&origin.url(path)).text()), ["/a", "/b"]);
}

#[test]
fn reads_that_hang_hold_up_no_other_client() {
    let (origin, proxy) = (Origin::always(Reply::fresh("body")), Proxy::start(DISK_ONLY));
    proxy.get(&origin.url("/slow"));
    let slow = proxy.await_files(1).remove(0);
    proxy.get(&origin.url("/other"));
    let proxy = proxy.restart();
    // Opening a named pipe waits for a writer, as a read waits for a disk that hangs.
    std::fs::remove_file(&slow).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(&slow).status().unwrap().success());
    let waiting = [(); 16].map(|()| proxy.begin(&origin.url("/slow"), &[]));
    assert_eq!(
        ["/other", "/new"].map(|path| proxy.get(&origin.url(path)).tier().to_owned()),
        ["disk", "miss"]
    );
    assert_eq!(origin.count(), 3, "the others are still waiting");

    let _writer = std::fs::File::options().write(true).open(&slow).unwrap();
    for mut client in waiting {
        assert_eq!(client.response().text(), "body");
    }
}

#[test]
fn damaged_snapshot_loses_no_object() {
    let (origin, proxy) = (Origin::always(Reply::fresh("hello")), Proxy::start(DISK_ONLY));
    proxy.get(&origin.url("/"));
    let setup = proxy.stop();
    edit(&setup.path("cache/reprise-v1/snapshot"), |bytes| bytes[20] ^= 1);
    let proxy = setup.start();
    proxy.diagnostic("snapshot");
    assert_eq!(proxy.get(&origin.url("/")).tier(), "disk");
}

#[test]
fn folder_stays_within_its_budget() {
    let origin = Origin::start(|request| Reply::fresh(pattern(1, request.number % 7 * 3000)));
    let proxy = Proxy::start(&format!("{DISK_ONLY}disk = '2MiB'"));
    let mut client = proxy.connect();
    assert!((0..600).all(|n| client.get(&origin.url(&format!("/{n}")), &[]).complete));
    let used: u64 = proxy
        .stop()
        .cache_files()
        .iter()
        .map(|file| file.metadata().unwrap().size().next_multiple_of(4096))
        .sum();
    assert!((1 << 20..(2 << 20) - 18 * 4096).contains(&used), "{used}");
}

#[test]
fn full_disk_still_serves_and_keeps_a_floor_of_free_space() {
    let origin = Origin::start(|request| Reply::fresh(pattern(1, request.path()[1..].parse().unwrap())));
    let Some(proxy) = on_own_file_system("mount -t tmpfs -o size=2m tmpfs cache", Setup::new(DISK_ONLY))
    else {
        return;
    };
    for length in (100_000..100_060).chain([3 << 20, 3 << 20]) {
        assert!(proxy.get(&origin.url(&format!("/{length}"))).body == pattern(1, length));
    }
    eventually("a new object is stored again", || proxy.get(&origin.url("/50000")).tier() == "disk");
}

#[test]
fn failing_writes_stop_storing_and_not_serving() {
    let body = pattern(1, 3 << 20);
    let (origin, proxy) =
        (Origin::always(Reply::fresh(&body)), Setup::new(DISK_ONLY).under("ulimit -f 2000").start());
    assert!((0..3).all(|_| proxy.get(&origin.url("/")).body == body));
    proxy.diagnostic("cannot store an object");
}

#[test]
fn read_only_disk_serves_what_it_holds_and_the_rest_from_the_origin() {
    let (origin, proxy) = (Origin::start(|request| Reply::fresh(request.path())), Proxy::start(DISK_ONLY));
    proxy.get(&origin.url("/old"));
    let Some(proxy) = on_own_file_system("mount --bind -o ro cache cache", proxy.stop()) else { return };
    assert!((0..3).all(|_| proxy.get(&origin.url("/new")).text() == "/new"));
    assert_eq!(proxy.get(&origin.url("/old")).tier(), "disk");
}

#[test]
fn unusable_folder_leaves_a_cache_in_ram() {
    let (origin, proxy) =
        (Origin::always(Reply::fresh("")), Setup::new("").file("cache", "not a folder").start());
    proxy.diagnostic("caching in RAM alone");
    assert_eq!([(); 2].map(|()| proxy.get(&origin.url("/")).tier().to_owned()), ["miss", "memory"]);
}

#[test]
fn second_process_is_kept_out_of_the_folder() {
    let first = Proxy::start("");
    let second = first.setup.command(&["serve"]).output().unwrap();
    assert!(
        !second.status.success()
            && String::from_utf8_lossy(&second.stderr).contains("another Reprise is using it")
    );
}

#[test]
fn files_that_the_store_did_not_name_are_left_alone() {
    let (origin, proxy) = (Origin::always(Reply::fresh("")), Proxy::start(DISK_ONLY));
    proxy.get(&origin.url("/"));
    let shard = proxy.await_files(1)[0].parent().unwrap().to_owned();
    let foreign = [shard.join("notes"), shard.join("../drafts/my.part"), shard.join("../../thesis")];
    foreign.iter().for_each(|file| std::fs::write(file, "mine").unwrap());
    let proxy = proxy.restart();
    assert_eq!(proxy.send("PURGE", &origin.url("/"), "").status(), 200);
    assert!(foreign.iter().all(|file| file.exists()));
}

#[test]
fn damaged_block_is_bridged_from_an_origin_that_sends_chunks_only_if_the_length_is_the_same() {
    let body = pattern(1, (2 << 20) + 1);
    let stored = &body[..2 << 20];
    for (again, whole) in [(stored, true), (&body[..], false), (&stored[..stored.len() - 1], false)] {
        for range in [&[][..], &["Range: bytes=0-1500000"]] {
            let origin = Origin::in_turn([stored, again].map(|body| Reply::fresh(body).chunked()));
            let proxy = Proxy::start(DISK_ONLY);
            proxy.get(&origin.url("/"));
            edit(&proxy.await_files(1)[0], |bytes| bytes[1 << 20] ^= 1);
            let response = proxy.get_with(&origin.url("/"), range);
            assert!(response.complete == whole && stored.starts_with(&response.body));
        }
    }
}

#[test]
fn hung_writer_delays_no_post_or_download_and_a_purge_says_that_it_did_not_finish() {
    let large = pattern(1, 2 << 20);
    let origin = Origin::start(move |request| match (request.header("If-None-Match"), request.path()) {
        (Some(_), _) => Reply::status(304),
        (None, "/large") => Reply::fresh(pattern(1, 2 << 20)),
        (None, _) => Reply::stale("small"),
    });
    let proxy =
        Proxy::start("[cache]\nadmission = 'always'\nmax_object = '1GiB'\nmax_memory_object = '1MiB'");
    proxy.get(&origin.url("/stuck"));
    let stuck = proxy.await_files(1).remove(0);
    proxy.get(&origin.url("/form"));
    proxy.await_files(2);
    // The 304 has the writer open a named pipe, which waits for a reader.
    std::fs::remove_file(&stuck).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(&stuck).status().unwrap().success());
    proxy.get(&origin.url("/stuck"));

    assert_eq!(["/form", "/other"].map(|path| proxy.send("POST", &origin.url(path), "").status()), [200; 2]);
    assert!(proxy.get(&origin.url("/large")).body == large);
    assert!(!proxy.diagnostics().iter().any(|line| line.contains("finish queued work")), "something waited");
    let purge = proxy.send("PURGE", &origin.url("/form"), "");
    assert!(purge.status() == 503 && purge.text().contains("did not finish"));

    let _reader = std::fs::File::open(&stuck).unwrap();
    eventually("the purge finishes", || proxy.send("PURGE", &origin.url("/form"), "").status() == 404);
}

#[test]
fn downloads_keep_the_folder_within_its_budget_while_the_writer_is_behind_with_removals() {
    let origin = Origin::start(|request| match (request.header("If-None-Match"), request.path()) {
        (Some(_), _) => Reply::status(304),
        (None, "/stuck") => Reply::stale("small"),
        (None, _) => Reply::fresh(pattern(1, 3 << 20)),
    });
    let proxy = Proxy::start(
        "[cache]\nadmission = 'always'\nmax_object = '1GiB'\nmax_memory_object = '1MiB'\ndisk = '8MiB'",
    );
    proxy.get(&origin.url("/stuck"));
    let stuck = proxy.await_files(1).remove(0);
    ["/a", "/b"].into_iter().for_each(|path| drop(proxy.get(&origin.url(path))));
    std::fs::remove_file(&stuck).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(&stuck).status().unwrap().success());
    proxy.get(&origin.url("/stuck"));

    // This frees room in the budget, and leaves the file to the writer.
    assert_eq!(proxy.send("POST", &origin.url("/a"), "").status(), 200);
    assert_eq!([(); 2].map(|()| proxy.get(&origin.url("/c")).tier().to_owned()), ["miss", "disk"]);
    let used: u64 = proxy.setup.cache_files().iter().map(|file| file.metadata().unwrap().size()).sum();
    assert!((6 << 20..8 << 20).contains(&used), "{used}");
}

#[test]
fn old_objects_make_way_when_inodes_run_out() {
    let origin = Origin::always(Reply::fresh("small"));
    let mount = "mount -t tmpfs -o size=8m,nr_inodes=200 tmpfs cache";
    let Some(proxy) = on_own_file_system(mount, Setup::new(DISK_ONLY)) else { return };
    let mut client = proxy.connect();
    assert!((0..300).all(|n| client.get(&origin.url(&format!("/{n}")), &[]).complete));
    eventually("a new object is stored", || proxy.get(&origin.url("/new")).tier() == "disk");
    // A purge returns once the writer has caught up.
    assert_eq!(proxy.send("PURGE", &origin.url("/none"), "").status(), 404);
    assert_eq!(proxy.get(&origin.url("/new")).tier(), "disk");
}

#[test]
fn folder_that_was_deleted_is_locked_again() {
    let (origin, first) = (Origin::always(Reply::fresh("")), Proxy::start(DISK_ONLY));
    std::fs::rename(first.setup.path("cache"), first.setup.path("gone")).unwrap();
    first.get(&origin.url("/"));
    first.await_files(1);
    let folder = std::fs::File::open(first.setup.path("cache/reprise-v1")).unwrap();
    assert!(matches!(folder.try_lock(), Err(std::fs::TryLockError::WouldBlock)));
}
