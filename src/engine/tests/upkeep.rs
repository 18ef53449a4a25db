//! What the proxy does to the engine between requests.

use super::*;

#[test]
fn variants_of_a_url_are_found_together_and_no_others() {
    let mut cache = Cache::new(Settings::default());
    cache.request(100..2000);
    for slot in [0, 5, 15] {
        cache.engine.insert(
            key(1).variant(slot),
            &object(1),
            1,
            0,
            Some(slot.into()),
            None,
            &mut cache.released,
        );
    }
    let mut found: Vec<_> = cache.engine.variants(key(1)).map(|(_, memory, _)| *memory.unwrap()).collect();
    found.sort();
    assert_eq!(found, [0, 5, 15]);
}

#[test]
fn key_is_the_md5_in_hex() {
    assert_eq!(Key::of(b"a").to_string(), "0cc175b9c0f1b6a831c399e269772661");
}

#[test]
fn new_version_releases_the_old_copies() {
    let mut cache = Cache::new(small());
    cache.request([1, 1]);
    cache.engine.insert(key(1), &object(5), 1, 0, Some(9), Some(9), &mut cache.released);
    assert_eq!(cache.released, [Released::Memory(1), Released::Disk(key(1), 1)]);
    assert_eq!(cache.engine.get(key(1)), Some((Some(&9), Some(&9))));
}

#[test]
fn lost_file_leaves_the_ram_copy() {
    let mut cache = Cache::new(small());
    cache.request([1, 1]);
    assert_eq!(cache.engine.drop_disk(key(1), 0), Some(1));
    assert_eq!(cache.whereabouts(1), "ram");
}

#[test]
fn reserved_disk_space_is_freed_and_stays_free() {
    let mut cache = Cache::new(Settings { admission: Admission::Always, ..small() });
    cache.request([1, 2, 3]);
    cache.engine.restrict_disk(15, u64::MAX);
    cache.catch_up();
    cache.request([4]);
    assert_eq!(cache.engine.stats().disk_used, 10);
    assert!(!cache.engine.wants_disk(key(5), &object(16), 1, 0));
}

#[test]
fn change_of_policy_keeps_the_objects_and_their_order() {
    let mut cache =
        Cache::new(Settings { disk_policy: PolicyName::GDSF, admission: Admission::Always, ..small() });
    for number in [1, 1, 1, 2, 3] {
        cache.now += 1;
        cache.request([number]);
    }
    cache.engine.reconfigure(Settings { admission: Admission::Always, ..small() }, 9, &mut cache.released);
    assert_eq!(cache.engine.stats().disk_objects, 3);
    cache.request([4]);
    assert_eq!(cache.whereabouts(1), "remembered");
}

#[test]
fn snapshot_brings_back_the_disk_and_the_url_cache() {
    let mut before = Cache::new(small());
    before.now = 5000;
    before.request([1, 1, 1, 2, 3, 4, 5]);
    let mut after = Cache::new(small());
    for (key, &copy, history) in before.engine.disk_objects() {
        after.engine.restore(key, &object(10), Some(history), copy, 5000, &mut after.released);
    }
    before.engine.remembered().for_each(|(key, history)| after.engine.restore_remembered(key, history));
    assert_eq!((after.whereabouts(1), after.history(1)), ("disk", before.history(1)));
    assert!(after.engine.remembered().eq(before.engine.remembered()));
    assert_eq!(after.engine.stats().disk_writes, 0);
}

#[test]
fn restored_copy_never_replaces_a_newer_one() {
    let mut cache = Cache::new(small());
    cache.request([1]);
    cache.engine.restore(key(1), &object(10), None, 7, 0, &mut cache.released);
    assert_eq!((cache.whereabouts(1), cache.released), ("ram", vec![Released::Disk(key(1), 7)]));
}

#[test]
fn limit_on_files_makes_old_objects_give_way() {
    let mut cache = Cache::new(Settings { admission: Admission::Always, ..small() });
    cache.engine.restrict_disk(0, 2);
    cache.request([1, 2, 3]);
    assert_eq!([1, 2, 3].map(|number| cache.whereabouts(number)), ["remembered", "both", "both"]);
}

#[test]
fn shrinking_is_done_in_steps_and_no_request_pays_for_it() {
    let settings = Settings { memory: 0, disk: 1000, admission: Admission::Always, ..small() };
    let mut cache = Cache::new(settings.clone());
    cache.request(0..100);
    cache.engine.begin_reconfigure(Settings { disk: 100, url_cache: 5, ..settings }, 0, &mut cache.released);
    cache.request([100]);
    assert_eq!(cache.released.len(), 1);
    assert!(cache.engine.catch_up(0, &mut cache.released));
    assert_eq!(cache.released.len(), 3);
    cache.catch_up();
    assert_eq!((cache.engine.stats().disk_used, cache.engine.stats().remembered), (100, 5));
}

#[test]
fn listing_of_the_url_cache_goes_on_when_its_next_record_leaves() {
    let mut cache = Cache::new(Settings { memory: 0, ..small() });
    cache.request(0..5);
    cache.engine.rewind_remembered();
    assert_eq!(cache.engine.more_remembered().take(2).count(), 2);
    cache.request([2]);
    assert!(cache.engine.more_remembered().map(|(key, _)| key).eq([key(3), key(4)]));
}

#[test]
fn pledged_and_discarded_writes_use_up_the_write_budget() {
    let mut cache = Cache::new(Settings { write_budget: Some(25), admission: Admission::Always, ..small() });
    cache.engine.charge_write(10, 0);
    cache.engine.pledge_writes(10);
    cache.request([1]);
    cache.engine.pledge_writes(0);
    cache.request([2]);
    assert_eq!([1, 2].map(|number| cache.whereabouts(number)), ["ram", "both"]);
}
