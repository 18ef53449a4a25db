//! Clients that keep refusing our certificate for a host: they pin its own, or lack our authority.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::access::Host;

/// This many in a row are no accident.
const PERSISTENT: u32 = 3;
/// After this long without a refusal, a client gets another chance.
const MEMORY: Duration = Duration::from_secs(3600);
/// A client that pins finishes the handshake and leaves. A browser keeps a spare connection for longer.
const AT_ONCE: Duration = Duration::from_secs(1);
const MAX_PAIRS: usize = 4096;

#[derive(Default)]
pub struct Refusals(Mutex<HashMap<(IpAddr, Host), (u32, Instant)>>);

impl Refusals {
    pub fn note_refusal(&self, client: IpAddr, host: &Host) {
        let mut pairs = self.0.lock();
        if pairs.len() >= MAX_PAIRS {
            let mut times = Vec::from_iter(pairs.values().map(|(_, last)| *last));
            let median = *times.select_nth_unstable(MAX_PAIRS / 2).1;
            pairs.retain(|_, (_, last)| *last > median);
        }
        let (count, last) = pairs.entry((client, host.clone())).or_insert((0, Instant::now()));
        *count = if last.elapsed() < MEMORY { count.saturating_add(1) } else { 1 };
        *last = Instant::now();
    }

    /// For a connection that was closed, `after` its handshake, without a request.
    pub fn note_unused(&self, client: IpAddr, host: &Host, after: Duration) {
        if after < AT_ONCE {
            self.note_refusal(client, host);
        }
    }

    pub fn note_request(&self, client: IpAddr, host: &Host) {
        self.0.lock().remove(&(client, host.clone()));
    }

    pub fn is_persistent(&self, client: IpAddr, host: &Host) -> bool {
        self.0.lock().get(&(client, host.clone())).is_some_and(is_persistent)
    }

    /// The latest first.
    pub fn persistent(&self) -> Vec<(IpAddr, Host)> {
        let pairs = self.0.lock();
        let mut found = Vec::from_iter(pairs.iter().filter(|(_, tally)| is_persistent(tally)));
        found.sort_unstable_by_key(|(_, (_, last))| std::cmp::Reverse(*last));
        found.into_iter().map(|(pair, _)| pair.clone()).collect()
    }
}

fn is_persistent((count, last): &(u32, Instant)) -> bool {
    *count >= PERSISTENT && last.elapsed() < MEMORY
}
