//! What to simulate when the user has named no policy, admission or size.

use crate::engine::{Admission, Objective, PolicyName, Settings};

/// `base` comes first. `object_bytes` is the size of the distinct cacheable objects in the whole trace, or
/// in its start if it `goes_on`.
pub fn candidates(base: &Settings, object_bytes: u64, goes_on: bool) -> Vec<Settings> {
    let all = object_bytes.clamp(64, 1 << 50).next_power_of_two();
    let disks = match goes_on {
        true => vec![all / 2, all * 2, all * 8],
        false => vec![all / 16, all / 8, all / 4, all / 2, all],
    };
    // With RAM that holds most of a small trace, every disk would do equally well.
    let memory = base.memory.min(all / 32);
    let sizes = [(base.memory, base.disk)].into_iter().chain(disks.into_iter().map(|disk| (memory, disk)));

    let own = |admission| {
        let policy = PolicyName::default_for(admission, base.objective);
        (admission, policy, policy)
    };
    let best = if base.objective == Objective::Bytes { PolicyName::LFUDA } else { PolicyName::GDSF };
    let methods = [
        (base.admission, base.memory_policy, base.disk_policy),
        own(Admission::Delayed),
        own(Admission::Adaptive),
        (Admission::Always, best, best),
        (Admission::Always, PolicyName::LRU, PolicyName::LRU),
    ];
    let mut candidates = Vec::new();
    for (memory, disk) in sizes {
        for (admission, memory_policy, disk_policy) in methods {
            let settings = Settings { memory, disk, admission, memory_policy, disk_policy, ..base.clone() };
            if !candidates.contains(&settings) {
                candidates.push(settings);
            }
        }
    }
    candidates
}
