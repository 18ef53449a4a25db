//! Who is connected: the caps on connections, and closing them for a shutdown or to free descriptors.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::pace::Bucket;
use super::error::ProxyError;
use super::socket::Activity;
use crate::config::Config;

/// Enough for a client that may not use the proxy to be told so, and too few to crowd others out.
const STRANGER_CONNECTIONS: usize = 16;
const SHED_AT_LEAST: usize = 16;
/// Idle connections make way once all but this part of the cap is taken, before anyone is refused.
const HEADROOM_PARTS: usize = 20;
/// Finding the idle connections means a look at every one.
const SHED_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Clients {
    table: Mutex<Table>,
    left: Notify,
}

#[derive(Default)]
struct Table {
    next_id: u64,
    connections: HashMap<u64, Arc<Activity>>,
    by_address: HashMap<IpAddr, (usize, Arc<Bucket>)>,
    closing: bool,
    made_room: Option<Instant>,
}

impl Table {
    fn make_room(&mut self) {
        if self.made_room.is_none_or(|time| time.elapsed() >= SHED_INTERVAL) {
            self.made_room = Some(Instant::now());
            self.shed_idle();
        }
    }

    fn shed_idle(&self) {
        let idle = self.connections.values().filter_map(|activity| Some((activity.idle_since()?, activity)));
        let mut idle: Vec<_> = idle.collect();
        idle.sort_unstable_by_key(|(since, _)| *since);
        let count = (idle.len() / 4).max(SHED_AT_LEAST);
        idle.iter().take(count).for_each(|(_, activity)| activity.ask_to_close());
    }
}

/// A connection's place among the open ones, given up when dropped.
pub struct ConnectionPermit {
    pub address: IpAddr,
    pub activity: Arc<Activity>,
    /// Shared by all the connections of the address.
    pub bucket: Arc<Bucket>,
}

/// Counts a connection until it is dropped. It is apart from the seat, because a download keeps
/// that after its client has left.
pub struct Occupancy {
    clients: Arc<Clients>,
    id: u64,
    address: IpAddr,
}

impl Clients {
    pub fn seat(self: &Arc<Self>, address: IpAddr, config: &Config) -> Result<(ConnectionPermit, Occupancy), ProxyError> {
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
        let (id, activity) = (table.next_id, Arc::new(Activity::new()));
        table.next_id += 1;
        table.connections.insert(id, activity.clone());
        if table.closing {
            activity.ask_to_close();
        }
        Ok((ConnectionPermit { address, activity, bucket }, Occupancy { clients: self.clone(), id, address }))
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
            table.connections.values().for_each(|activity| activity.ask_to_close());
        }
        while self.count() > 0 {
            self.left.notified().await;
        }
    }
}

impl Drop for Occupancy {
    fn drop(&mut self) {
        let mut table = self.clients.table.lock();
        table.connections.remove(&self.id);
        if let hashbrown::hash_map::Entry::Occupied(mut own) = table.by_address.entry(self.address) {
            own.get_mut().0 -= 1;
            if own.get().0 == 0 {
                own.remove();
            }
        }
        if table.closing {
            self.clients.left.notify_one();
        }
    }
}
