//! The connections that we have just opened, so that one which the firewall sends back to us is known.
//!
//! One that stays silent for longer than they are kept goes round once more, and is caught then.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use hashbrown::HashSet;
use parking_lot::Mutex;

/// Short, since a program on this machine may get the same port for the same destination later.
const KEPT: Duration = Duration::from_secs(2);

/// The local address and the peer's.
type Ends = (SocketAddr, SocketAddr);

/// In two generations, of which the newer began at the instant.
pub struct OwnConnections(Mutex<(Instant, [HashSet<Ends>; 2])>);

impl OwnConnections {
    pub fn new() -> Self {
        Self(Mutex::new((Instant::now(), Default::default())))
    }

    pub fn note(&self, local: SocketAddr, peer: SocketAddr) {
        let (began, generations) = &mut *self.0.lock();
        if began.elapsed() > KEPT {
            let newer = std::mem::take(&mut generations[0]);
            generations[1] = if began.elapsed() > 2 * KEPT { HashSet::new() } else { newer };
            *began = Instant::now();
        }
        generations[0].insert((SocketAddr::new(local.ip(), local.port()), peer));
    }

    pub fn contains(&self, local: SocketAddr, peer: SocketAddr) -> bool {
        let (began, generations) = &*self.0.lock();
        began.elapsed() < 3 * KEPT && generations.iter().any(|ends| ends.contains(&(local, peer)))
    }
}
