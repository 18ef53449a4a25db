//! Scripts an origin and drives the real binary over raw sockets, all on loopback.
//!
//! Every wait has a deadline and none is a sleep: races are ordered with a [`Gate`].

#![allow(dead_code, unused_imports, reason = "each test binary uses a part of the harness")]

mod dns;
mod origin;
mod prerequisites;
mod proxy;
mod sync;
mod wire;

use std::time::Duration;

pub use dns::{Answer, NameServer, Question};
pub use origin::{Origin, Reply};
pub use prerequisites::{can_run, skip};
pub use proxy::{Proxy, Setup};
pub use sync::{Gate, Watched, eventually};
pub use wire::{Connection, Message};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// `length` bytes in which no stretch repeats, so that a misplaced block shows.
pub fn pattern(seed: u64, length: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let mut bytes = Vec::with_capacity(length + 8);
    while bytes.len() < length {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        bytes.extend_from_slice(&state.to_le_bytes());
    }
    bytes.truncate(length);
    bytes
}

/// In hex.
pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes.as_ref());
    digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}
