//! Properties that every registered policy has, and then what sets each apart.

use std::collections::HashMap;

use rand::{RngExt, SeedableRng};

use super::parts::{Lots, Slab, scramble};
use super::*;

/// A bare tier that checks the policy's side of the contract.
struct Cache {
    policy: Box<dyn Policy>,
    capacity: u64,
    used: u64,
    slots: Slab<Option<Item>>,
    by_id: HashMap<u64, Slot>,
}

impl Cache {
    fn new(name: &str, capacity: u64) -> Self {
        let policy = name.parse::<PolicyName>().unwrap().build(capacity, 7);
        Self { policy, capacity, used: 0, slots: Slab::default(), by_id: HashMap::new() }
    }

    fn request(&mut self, item: Item) -> bool {
        if let Some(&slot) = self.by_id.get(&item.id) {
            self.policy.hit(slot, &item);
            return true;
        }
        if item.size <= self.capacity && self.policy.admit(&item) {
            self.make_room(item.size);
            let slot = self.slots.insert(Some(item));
            self.policy.insert(slot, &item);
            self.by_id.insert(item.id, slot);
            self.used += item.size;
        }
        false
    }

    fn hits(&mut self, ids: impl IntoIterator<Item = u64>) -> usize {
        ids.into_iter().filter(|&id| self.request(item(id))).count()
    }

    fn make_room(&mut self, size: u64) {
        while self.used + size > self.capacity {
            self.evict();
        }
    }

    fn evict(&mut self) -> u64 {
        let slot = self.policy.evict().expect("a victim from a policy that holds objects");
        self.vacate(slot)
    }

    fn vacate(&mut self, slot: Slot) -> u64 {
        let item = self.slots.remove(slot).expect("a slot that is held");
        self.by_id.remove(&item.id);
        self.used -= item.size;
        item.id
    }
}

fn item(id: u64) -> Item {
    Item {
        id,
        size: 1,
        popularity: 1.0,
        host: 0,
        latency_ms: 1.0,
        charge_rate: 1.0,
        ttl_secs: 1,
        next_use: 0,
    }
}

fn online() -> impl Iterator<Item = String> {
    PolicyName::all().filter(|name| !name.is_offline()).map(|name| name.to_string())
}

fn skewed(lots: &mut Lots, objects: u64) -> u64 {
    (lots.random::<f64>().powi(3) * objects as f64) as u64
}

/// Runs random requests, removals and resizes, and returns the order in which the rest is then evicted.
fn churn(name: &str, seed: u64) -> Vec<u64> {
    let mut lots = Lots::seed_from_u64(seed);
    let mut cache = Cache::new(name, [1, 40, 600, 5000][seed as usize % 4]);
    for _ in 0..3000 {
        let id = skewed(&mut lots, 400);
        match lots.random_range(0..200) {
            0 => {
                cache.capacity = lots.random_range(0..=cache.capacity * 2 + 2);
                cache.policy.resize(cache.capacity);
                cache.make_room(0);
            }
            1..10 => {
                if let Some(&slot) = cache.by_id.get(&id) {
                    cache.policy.remove(slot);
                    cache.vacate(slot);
                }
            }
            _ => {
                cache.request(Item {
                    size: (1 << (scramble(id) % 8)) + lots.random_range(0..2),
                    host: (id % 7) as u32,
                    latency_ms: [1e-12, 3.0, 500.0, 1e12][(id % 4) as usize],
                    next_use: lots.random(),
                    ..item(id)
                });
            }
        }
    }
    let order = (0..cache.by_id.len()).map(|_| cache.evict()).collect();
    assert_eq!(cache.policy.evict(), None, "{name} holds a slot it was told to forget");
    order
}

#[test]
fn every_policy_evicts_each_held_object_once_and_nothing_else() {
    for name in PolicyName::all() {
        for seed in 0..12 {
            churn(&name.to_string(), seed);
        }
    }
}

#[test]
fn every_policy_repeats_itself_for_a_seed() {
    for name in PolicyName::all().map(|name| name.to_string()) {
        assert_eq!(churn(&name, 3), churn(&name, 3), "{name}");
    }
}

#[test]
fn every_policy_keeps_a_working_set_that_fits() {
    for name in online() {
        assert_eq!(Cache::new(&name, 100).hits((0..500).map(|n| n % 100)), 400, "{name}");
    }
}

#[test]
fn every_policy_learns_a_new_working_set() {
    // Pure frequency is the known exception: counts never fade.
    for name in online().filter(|name| name != "lfu" && name != "lnc-r-w3") {
        let mut lots = Lots::seed_from_u64(1);
        let mut cache = Cache::new(&name, 100);
        cache.hits((0..3000).map(|_| lots.random_range(0..150)));
        cache.hits((0..6000).map(|_| lots.random_range(1000..1060)));
        let hits = cache.hits(1000..1060);
        assert!(hits >= 45, "{name} holds {hits} of 60");
    }
}

#[test]
fn w_tinylfu_admits_newcomers_past_a_victim_that_once_was_popular() {
    let mut cache = Cache::new("w-tinylfu", 100);
    cache.hits([0; 12].into_iter().chain(1..100));
    cache.hits((1000..1050).flat_map(|id| [id; 3]));
    assert!(cache.hits(1000..1050) >= 45);
}

#[test]
fn lrv_does_not_let_a_tiny_object_shield_large_ones() {
    let mut cache = Cache::new("lrv", 1 << 20);
    for (id, size) in [(1, 1), (2, 5000), (3, 100), (3, 100)] {
        cache.request(Item { size, ..item(id) });
    }
    assert_eq!(cache.evict(), 2);
}

#[test]
fn no_policy_beats_opt_on_equal_sizes() {
    let mut lots = Lots::seed_from_u64(2);
    let ids: Vec<u64> = (0..3000).map(|_| skewed(&mut lots, 300)).collect();
    let mut opt = Cache::new("opt", 40);
    let next = |n: usize| (n + 1..ids.len()).find(|&later| ids[later] == ids[n]).unwrap_or(usize::MAX) as u64;
    let best = (0..ids.len()).filter(|&n| opt.request(Item { next_use: next(n), ..item(ids[n]) })).count();
    for name in online() {
        assert!(Cache::new(&name, 40).hits(ids.iter().copied()) < best, "{name}");
    }
}

#[test]
fn loop_resistant_policies_get_hits_where_lru_gets_none() {
    let looped = || (0..6000).map(|n| n % 150);
    assert_eq!(Cache::new("lru", 100).hits(looped()), 0);
    for name in ["cush", "clock-pro"] {
        let hits = Cache::new(name, 100).hits(looped());
        assert!(hits > 2000, "{name}: {hits}");
    }
}

#[test]
fn scan_resistant_policies_keep_their_favourites_through_a_scan() {
    let kept = |name| {
        let mut cache = Cache::new(name, 100);
        cache.hits((0..120).map(|n| n % 30).chain(1000..1300));
        cache.hits(0..30)
    };
    assert_eq!(kept("lru"), 0);
    for name in
        ["lfu", "slru", "arc", "s3-fifo", "sieve", "w-tinylfu", "compact-car", "clock-pro", "cush", "ancr"]
    {
        assert!(kept(name) >= 28, "{name}: {}", kept(name));
    }
}

#[test]
fn simple_policies_evict_in_their_textbook_order() {
    for (name, order) in [("fifo", [1, 2, 3]), ("lru", [3, 2, 1]), ("clock", [3, 1, 2]), ("lfu", [3, 1, 2])] {
        let mut cache = Cache::new(name, 3);
        cache.hits([1, 2, 3, 2, 2, 1]);
        assert_eq!([cache.evict(), cache.evict(), cache.evict()], order, "{name}");
    }
}

fn first_victim(name: &str, older: Item, newer: Item) -> u64 {
    let mut cache = Cache::new(name, 1 << 20);
    cache.request(older);
    cache.request(newer);
    cache.evict()
}

#[test]
fn size_aware_policies_evict_the_large_object_first() {
    for name in ["size", "gd-size", "gd-size-packets", "gdsf", "gdsp", "lec", "lnc-r-w3"] {
        assert_eq!(first_victim(name, item(1), Item { size: 5000, ..item(2) }), 2, "{name}");
    }
}

#[test]
fn cloud_keeps_what_is_dear_in_any_of_its_factors() {
    let one = item(1);
    for dear in [
        Item { size: 9, ..one },
        Item { charge_rate: 9.0, ..one },
        Item { latency_ms: 9.0, ..one },
        Item { ttl_secs: 9, ..one },
    ] {
        assert_eq!(first_victim("cloud", dear, item(2)), 2, "{dear:?}");
    }
}

#[test]
fn latency_aware_policies_wait_less_than_lru() {
    let waited = |name| {
        let (mut lots, mut cache) = (Lots::seed_from_u64(3), Cache::new(name, 200));
        let requests = (0..20_000).map(|_| skewed(&mut lots, 2000)).map(|id| Item {
            host: (id % 2) as u32,
            latency_ms: if id % 2 == 0 { 1.0 } else { 20.0 },
            ..item(id)
        });
        requests.filter(|&item| !cache.request(item)).map(|item| item.latency_ms).sum::<f32>()
    };
    let (lru, slru) = (waited("lru"), waited("slru"));
    for name in ["ancr", "lec"] {
        assert!(waited(name) < slru * 0.95, "{name}");
    }
    for name in ["lrv", "lnc-r-w3"] {
        assert!(waited(name) < lru * 0.9, "{name}");
    }
}

#[test]
fn names_are_read_as_typed_and_a_wrong_one_lists_the_rest() {
    assert_eq!("LFU-DA".parse(), Ok(PolicyName::LFUDA));
    assert_eq!(" Always ".parse(), Ok(Admission::Always));
    assert!("mru".parse::<PolicyName>().unwrap_err().contains("lru, fifo, random"));
}
