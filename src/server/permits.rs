//! Who is connected: the caps on connections, and closing them for a shutdown or to free descriptors.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::Waker;
use std::time::{Duration, Instant};

use futures_util::task::AtomicWaker;
use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::cache::now;
use crate::config::Config;
use crate::net::Bucket;
use crate::proxy::ProxyError;

/// Enough for a client that may not use the proxy to be told so, and too few to crowd others out.
const STRANGER_CONNECTIONS: usize = 16;
const SHED_AT_LEAST: usize = 16;
/// Idle connections make way once all but this part of the cap is taken, before anyone is refused.
const HEADROOM_PARTS: usize = 20;
/// Finding the idle connections means a look at every one.
const SHED_INTERVAL: Duration = Duration::from_millis(250);
/// A connection that has been idle for less may have a request that is yet to be read.
const SETTLING_MS: u64 = 200;

#[derive(Default)]
pub struct Connections {
    table: Mutex<Table>,
    left: Notify,
}

#[derive(Default)]
struct Table {
    next_id: u64,
    connections: HashMap<u64, Arc<ConnectionState>>,
    by_address: HashMap<IpAddr, (usize, Arc<Bucket>)>,
    closing: bool,
    made_room: Option<Instant>,
}

/// What the table and a connection's task tell each other.
#[derive(Default)]
pub struct ConnectionState {
    /// Unix milliseconds, or zero while it is busy.
    idle_since: AtomicU64,
    asked_to_close: AtomicBool,
    waker: AtomicWaker,
}

impl ConnectionState {
    pub fn set_idle(&self, idle: bool) {
        if idle != (self.idle_since.load(Relaxed) > 0) {
            self.idle_since.store(if idle { now() } else { 0 }, Relaxed);
        }
    }

    pub fn wake_on_close(&self, waker: &Waker) {
        self.waker.register(waker);
    }

    pub fn is_asked_to_close(&self) -> bool {
        self.asked_to_close.load(Relaxed)
    }

    fn ask_to_close(&self) {
        self.asked_to_close.store(true, Relaxed);
        self.waker.wake();
    }

    fn sheddable_since(&self, now: u64) -> Option<u64> {
        let since = self.idle_since.load(Relaxed);
        (since > 0 && !self.is_asked_to_close() && now.abs_diff(since) >= SETTLING_MS).then_some(since)
    }
}

impl Table {
    fn make_room(&mut self) {
        if self.made_room.is_none_or(|time| time.elapsed() >= SHED_INTERVAL) {
            self.made_room = Some(Instant::now());
            self.shed_idle();
        }
    }

    fn shed_idle(&self) {
        let now = now();
        let idle = self.connections.values().filter_map(|state| Some((state.sheddable_since(now)?, state)));
        let mut idle: Vec<_> = idle.collect();
        idle.sort_unstable_by_key(|(since, _)| *since);
        let count = (idle.len() / 4).max(SHED_AT_LEAST);
        idle.iter().take(count).for_each(|(_, state)| state.ask_to_close());
    }
}

/// A connection's place among the open ones, given up when dropped.
pub struct ConnectionPermit {
    connections: Arc<Connections>,
    id: u64,
    pub address: IpAddr,
    pub state: Arc<ConnectionState>,
    /// Shared by all the connections of the address.
    pub bucket: Arc<Bucket>,
}

impl Connections {
    pub fn admit(self: &Arc<Self>, address: IpAddr, config: &Config) -> Result<ConnectionPermit, ProxyError> {
        let mut table = self.table.lock();
        let own = table.by_address.get(&address).map_or(0, |(count, _)| *count);
        if own >= STRANGER_CONNECTIONS {
            config.access.admits_client(address)?;
        }
        let limits = &config.limits;
        if limits.connections_per_client > 0 && own >= limits.connections_per_client {
            return Err(ProxyError::ClientConnections(limits.connections_per_client));
        }
        if table.connections.len() >= limits.connections - limits.connections / HEADROOM_PARTS {
            table.make_room();
        }
        if table.connections.len() >= limits.connections {
            return Err(ProxyError::Connections(limits.connections));
        }
        let (count, bucket) = table.by_address.entry(address).or_default();
        *count += 1;
        let bucket = bucket.clone();
        let (id, state) = (table.next_id, Arc::<ConnectionState>::default());
        table.next_id += 1;
        table.connections.insert(id, state.clone());
        if table.closing {
            state.ask_to_close();
        }
        Ok(ConnectionPermit { connections: self.clone(), id, address, state, bucket })
    }

    pub fn count(&self) -> usize {
        self.table.lock().connections.len()
    }

    /// Closes the quarter of the idle connections that have been idle the longest.
    pub fn shed_idle(&self) {
        self.table.lock().shed_idle();
    }

    pub async fn close_all(&self) {
        {
            let mut table = self.table.lock();
            table.closing = true;
            table.connections.values().for_each(|state| state.ask_to_close());
        }
        while self.count() > 0 {
            self.left.notified().await;
        }
    }
}

impl ConnectionPermit {
    /// A further place for the same client.
    pub fn another(&self, config: &Config) -> Result<Self, ProxyError> {
        self.connections.admit(self.address, config)
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let mut table = self.connections.table.lock();
        let listed = table.connections.remove(&self.id);
        debug_assert!(listed.is_some(), "only its permit takes a connection off the table");
        if let hashbrown::hash_map::Entry::Occupied(mut own) = table.by_address.entry(self.address) {
            own.get_mut().0 -= 1;
            if own.get().0 == 0 {
                own.remove();
            }
        }
        if table.closing {
            self.connections.left.notify_one();
        }
    }
}
