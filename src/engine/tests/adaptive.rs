//! Adaptive admission, on traffic in which one size of object comes back and another never does.

use super::*;

const SMALL: u64 = 1000;
const LARGE: u64 = 4000;
/// Objects come back after this many rounds, when RAM has long let them go.
const GAP: u32 = 200;

fn adaptive(objective: Objective, disk: u64) -> Cache {
    Cache::new(Settings { admission: Admission::Adaptive, objective, memory: 20_000, disk, ..small() })
}

impl Cache {
    /// Each round asks for a new object of each size, and for an earlier one again. Returns the share of
    /// those that hit.
    fn play(&mut self, rounds: std::ops::Range<u32>, returning: u64, one_time: u64) -> f64 {
        let mut hits = 0;
        for round in rounds.clone() {
            self.now += 60_000;
            self.request_object(2 * round + 1, object(one_time));
            self.request_object(2 * (round + GAP), object(returning));
            hits += u32::from(self.engine.get(key(2 * round)).is_some());
            self.request_object(2 * round, object(returning));
        }
        f64::from(hits) / rounds.len() as f64
    }

    fn first_time_share(&self, size: u64) -> f64 {
        let wanted =
            (0..200).filter(|n| self.engine.wants_disk(key(u32::MAX - n), &object(size), 1, self.now));
        wanted.count() as f64 / 200.0
    }
}

#[test]
fn starts_as_delayed_admission() {
    let mut cache = adaptive(Objective::Requests, 1 << 20);
    cache.request([1, 2, 2]);
    assert_eq!([cache.whereabouts(1), cache.whereabouts(2)], ["ram", "both"]);
}

#[test]
fn learns_which_size_comes_back_whether_small_or_large() {
    for (objective, returning, one_time) in
        [(Objective::Requests, SMALL, LARGE), (Objective::Bytes, LARGE, SMALL)]
    {
        let mut cache = adaptive(objective, 3_000_000);
        cache.play(0..3000, returning, one_time);
        assert!(cache.play(3000..4000, returning, one_time) > 0.95, "{objective}");
        assert!(cache.first_time_share(one_time) < 0.1, "{objective}");
    }
}

#[test]
fn follows_a_change_in_the_traffic() {
    let mut cache = adaptive(Objective::Bytes, 3_000_000);
    cache.play(0..3000, SMALL, LARGE);
    cache.play(3000..5000, LARGE, SMALL);
    assert!(cache.play(5000..6000, LARGE, SMALL) > 0.95);
}

#[test]
fn writes_next_to_nothing_when_nothing_comes_back() {
    let mut cache = adaptive(Objective::Requests, 1 << 40);
    cache.request(0..20_000);
    assert!(cache.engine.stats().disk_writes < 1000, "{:?}", cache.engine.stats());
}

#[test]
fn spends_a_write_budget_on_the_kind_that_gains_most() {
    // A day has 1440 rounds, so this covers the small objects with a little to spare.
    let mut cache = adaptive(Objective::Requests, 1 << 30);
    let settings = Settings { write_budget: Some(1440 * SMALL * 3 / 2), ..cache.engine.settings().clone() };
    cache.engine.reconfigure(settings, 0, &mut cache.released);
    cache.play(0..4000, SMALL, 50 * SMALL);
    assert!(cache.play(4000..6000, SMALL, 50 * SMALL) > 0.9);
}

#[test]
fn ram_gives_up_its_copies_of_disk_objects_first_unless_the_disk_dwarfs_it() {
    for (disk, expected) in [(100, ["ram", "disk", "ram"]), (10_000, ["remembered", "both", "ram"])] {
        let mut cache = Cache::new(Settings { admission: Admission::Adaptive, disk, ..small() });
        cache.request([1, 2, 2, 3]);
        assert_eq!([1, 2, 3].map(|number| cache.whereabouts(number)), expected, "{disk}");
    }
}

#[test]
fn ram_keeps_an_object_that_the_disk_evicts() {
    let mut cache = Cache::new(Settings { admission: Admission::Adaptive, memory: 100, disk: 10, ..small() });
    cache.request([1, 1, 2, 2]);
    assert_eq!([1, 2].map(|number| cache.whereabouts(number)), ["ram", "both"]);
}
