//! Several cache folders.

use std::path::{Path, PathBuf};

use crate::support::*;

const LENGTH: usize = 100_000;

fn config(first: &str, second: &str) -> String {
    format!(
        "[cache]\nadmission = 'always'\nmemory = 0\ndir = 'cache/a'\ndisk = '{first}'\n\
         [[cache.folder]]\ndir = 'cache/b'\nsize = '{second}'"
    )
}

fn files_in(setup: &Setup, folder: &str) -> Vec<PathBuf> {
    let folder = setup.path("cache").join(folder);
    setup.object_files().into_iter().filter(|file| file.starts_with(&folder)).collect()
}

fn bytes_in(setup: &Setup, folder: &str) -> u64 {
    let size = |file: &PathBuf| Path::metadata(file).map_or(0, |metadata| metadata.len());
    files_in(setup, folder).iter().map(size).sum()
}

fn hits(proxy: &Proxy, origin: &Origin, count: usize) -> usize {
    let is_hit = |n: &usize| {
        let response = proxy.get(&origin.url(&format!("/{n}")));
        assert!(response.body == pattern(1, LENGTH));
        response.tier() == "disk"
    };
    (0..count).filter(is_hit).count()
}

#[test]
fn each_folder_is_filled_to_its_own_size_and_shrinks_alone() {
    let (origin, proxy) =
        (Origin::always(Reply::fresh(pattern(1, LENGTH))), Proxy::start(&config("1MB", "3MB")));
    hits(&proxy, &origin, 80);
    let proxy = proxy.restart();
    let sizes = ["a", "b"].map(|folder| bytes_in(&proxy.setup, folder));
    assert!(
        (600_000..=1_000_000).contains(&sizes[0]) && (2_500_000..=3_000_000).contains(&sizes[1]),
        "{sizes:?}"
    );
    proxy.reload(&config("3MB", "1MB"));
    eventually("the second has shrunk", || bytes_in(&proxy.setup, "b") <= 1_000_000);
    assert_eq!(bytes_in(&proxy.setup, "a"), sizes[0]);
}

#[test]
fn failed_folder_takes_only_its_own_objects_with_it() {
    for while_running in [true, false] {
        let (origin, mut proxy) =
            (Origin::always(Reply::fresh(pattern(1, LENGTH))), Proxy::start(&config("9MB", "9MB")));
        hits(&proxy, &origin, 20);
        proxy = proxy.restart();
        assert_eq!((hits(&proxy, &origin, 20), files_in(&proxy.setup, "a").len()), (20, 10));
        std::fs::remove_dir_all(proxy.setup.path("cache/b")).unwrap();
        std::fs::write(proxy.setup.path("cache/b"), "not a folder").unwrap();
        if !while_running {
            proxy = proxy.restart();
        }
        assert_eq!(hits(&proxy, &origin, 20), 10);
        eventually("the other folder takes over", || hits(&proxy, &origin, 20) == 20);
    }
}
