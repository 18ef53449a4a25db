//! The wall clock.

use std::time::{SystemTime, UNIX_EPOCH};

/// The time as the pure modules are told it: Unix milliseconds.
pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}
