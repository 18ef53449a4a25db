//! Random calls against a ledger of the copies that were handed over and not yet given back.

use std::collections::BTreeMap;

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};

use super::*;
use crate::policy::parts::Lots;

/// From a copy's number to its key and charge.
type Ledger = BTreeMap<u32, (Key, u64)>;

struct Trial {
    cache: Cache,
    lots: Lots,
    memory: Ledger,
    disk: Ledger,
    reserved: u64,
    /// Whether a change of the limits is still being worked off.
    behind: bool,
}

fn settings(lots: &mut Lots, policy: PolicyName) -> Settings {
    Settings {
        memory: *[0, 60, 400].choose(lots).unwrap(),
        disk: *[0, 90, 500, 900].choose(lots).unwrap(),
        max_memory_object: lots.random_range(20..80),
        admission: *Admission::ALL.choose(lots).unwrap(),
        objective: *[Objective::Requests, Objective::Bytes].choose(lots).unwrap(),
        write_budget: lots.random_bool(0.2).then_some(2000),
        memory_policy: PolicyName::all().choose(lots).unwrap(),
        disk_policy: policy,
        url_cache: *[0, 5, 100].choose(lots).unwrap(),
        url_cache_policy: *[UrlCachePolicy::Lru, UrlCachePolicy::Lfu].choose(lots).unwrap(),
        seed: lots.random(),
    }
}

impl Trial {
    fn step(&mut self, copy: u32) {
        let Self { cache: Cache { engine, released: out, now }, lots, memory, disk, reserved, behind } = self;
        *now = if lots.random_bool(0.01) {
            lots.random()
        } else {
            now.saturating_add(lots.random_range(0..999_999))
        };
        let key = key(lots.random_range(0..20)).variant(lots.random_range(0..3));
        let latency_ms = *[0.0, 5.0, 90.0, -1.0, f32::NAN, f32::INFINITY].choose(lots).unwrap();
        let object = Object { latency_ms, host: lots.random_range(0..3), ..object(lots.random_range(0..70)) };
        let line = (key, object.size.max(1));
        let offers = (lots.random_bool(0.9).then_some(copy), lots.random_bool(0.9).then_some(copy));
        let held = engine.get(key).map(|(memory, disk)| (memory.is_some(), disk.is_some()));
        let mut placed = Placed::default();
        match lots.random_range(0..100) {
            0 => {
                let policy = PolicyName::all().choose(lots).unwrap();
                engine.begin_reconfigure(settings(lots, policy), *now, out);
                *behind = true;
            }
            1..3 => {
                *reserved = *[0, 0, 0, 50, u64::MAX].choose(lots).unwrap();
                engine.restrict_disk(*reserved, *[0, 3, u64::MAX, u64::MAX].choose(lots).unwrap());
                *behind = true;
            }
            3..6 => assert_eq!(engine.remove(key, *now, out), held.is_some()),
            6..9 => out.extend(engine.drop_disk(key, *now).map(|old| Released::Disk(key, old))),
            9..12 => {
                engine.replace_memory(key, copy, object.size, *now, out);
                placed.memory = held.is_some_and(|held| held.0);
            }
            12..15 => {
                let old = engine.replace_disk(key, copy, object.size, *now, out);
                placed.disk = old.is_some();
                out.extend(old.map(|old| Released::Disk(key, old)));
            }
            15..18 => {
                let history =
                    History { popularity: latency_ms, references: 0, last_reference: lots.random() };
                engine.restore(key, &object, Some(history), copy, *now, out);
                placed.disk = true;
            }
            18..22 => engine.restore_remembered(key, History::default()),
            22..70 if held.is_some() => placed = engine.hit(key, &object, *now, offers.0, offers.1, out),
            _ => {
                let references = lots.random_range(0..3);
                let wanted = engine.wants_disk(key, &object, references, *now) && offers.1.is_some();
                placed = engine.insert(key, &object, references, *now, offers.0, offers.1, out);
                let declined = !placed.disk && engine.settings().disk_policy.to_string() == "ancr";
                assert!(placed.disk == wanted || declined);
            }
        }
        *behind = *behind && engine.catch_up(*now, out);
        memory.extend(placed.memory.then_some((copy, line)));
        disk.extend(placed.disk.then_some((copy, line)));
        for released in out.drain(..) {
            match released {
                Released::Memory(copy) => assert!(memory.remove(&copy).is_some()),
                Released::Disk(key, copy) => assert_eq!(disk.remove(&copy).map(|line| line.0), Some(key)),
            }
        }
    }

    fn check(&self) {
        let engine = &self.cache.engine;
        let (stats, settings) = (engine.stats(), engine.settings());
        let totals = |ledger: &Ledger| (ledger.len() as u64, ledger.values().map(|line| line.1).sum());
        assert_eq!((stats.memory_objects, stats.memory_used), totals(&self.memory));
        assert_eq!((stats.disk_objects, stats.disk_used), totals(&self.disk));
        assert!(self.behind || stats.memory_used <= settings.memory);
        assert!(self.behind || stats.disk_used <= settings.disk.saturating_sub(self.reserved));
        assert!(self.behind || stats.remembered <= settings.url_cache as u64);
        assert!(self.memory.iter().all(|(copy, line)| engine.get(line.0).unwrap().0 == Some(copy)));
        assert!(self.disk.iter().all(|(copy, line)| engine.get(line.0).unwrap().1 == Some(copy)));
        assert!(engine.memory_objects().all(|(key, copy)| self.memory[copy].0 == key));
        assert!(engine.remembered().all(|(key, _)| engine.is_remembered(key) && engine.get(key).is_none()));
        assert_eq!(engine.remembered().count() as u64, stats.remembered);
    }
}

#[test]
fn budgets_hold_and_directory_tiers_and_url_cache_agree_under_every_policy() {
    for (seed, policy) in (0..).zip(PolicyName::all().flat_map(|policy| [policy; 4])) {
        let mut lots = Lots::seed_from_u64(seed);
        let cache = Cache::new(settings(&mut lots, policy));
        let mut trial =
            Trial { cache, lots, memory: Ledger::new(), disk: Ledger::new(), reserved: 0, behind: false };
        for copy in 0..300 {
            trial.step(copy);
            trial.check();
        }
    }
}
