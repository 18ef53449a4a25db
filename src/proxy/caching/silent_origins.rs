//! The origins that have lately kept a client waiting. Without this, each of a build's many requests would wait
//! in full before it got the stored copy.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::semantics::Target;

const REMEMBERED_FOR: Duration = Duration::from_secs(30);
const CAPACITY: usize = 1024;

static SILENT: Mutex<BTreeMap<String, Instant>> = Mutex::new(BTreeMap::new());

pub fn note(target: &Target) {
    let mut silent = SILENT.lock();
    silent.retain(|_, noted| noted.elapsed() < REMEMBERED_FOR);
    if silent.len() < CAPACITY {
        silent.entry(target.authority().to_owned()).or_insert_with(Instant::now);
    }
}

pub fn forget(target: &Target) {
    SILENT.lock().remove(target.authority());
}

pub fn includes(target: &Target) -> bool {
    SILENT.lock().get(target.authority()).is_some_and(|noted| noted.elapsed() < REMEMBERED_FOR)
}
