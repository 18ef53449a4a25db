//! The HTTP/2 connections to each origin, and what is known about origins that have none.
//!
//! Only a handshake shows whether an origin speaks HTTP/2. So the first request dials, and those that
//! come meanwhile wait for it rather than open a hundred connections.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::connection::{Multiplexed, Stream};
use crate::access::Host;

const MAX_ORIGINS: usize = 4096;
/// How long an origin that wanted HTTP/1.1 is not offered HTTP/2.
const HTTP1_MEMORY: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Pool(Mutex<HashMap<(Host, u16), Origin>>);

#[derive(Default)]
struct Origin {
    connections: Vec<Arc<Multiplexed>>,
    /// Closes when the request that is dialling is done with that.
    dialling: Option<watch::Receiver<()>>,
    wanted_http1: Option<Instant>,
}

pub enum Choice {
    Stream(Box<Stream>),
    Http1,
    /// Dial, and tell the pool the result. Then send on this if there is a new connection, and drop it.
    Dial(watch::Sender<()>),
    /// Another request is dialling. Ask again when this changes or closes.
    Wait(watch::Receiver<()>),
}

impl Origin {
    fn wants_http1(&self) -> bool {
        self.wanted_http1.is_some_and(|then| then.elapsed() < HTTP1_MEMORY)
    }

    fn dialling(&self) -> Option<&watch::Receiver<()>> {
        self.dialling.as_ref().filter(|dialling| dialling.has_changed().is_ok())
    }
}

impl Pool {
    /// `open_stream` is tried on each of the origin's connections, oldest first.
    pub fn choose(
        &self,
        (host, port): (&Host, u16),
        max_idle: Duration,
        may_wait: bool,
        open_stream: impl Fn(&Arc<Multiplexed>) -> Option<Stream>,
    ) -> Choice {
        let (mut origins, key) = (self.0.lock(), (host.clone(), port));
        if origins.len() >= MAX_ORIGINS && !origins.contains_key(&key) {
            origins.retain(|_, origin| !origin.connections.is_empty());
            if origins.len() >= MAX_ORIGINS / 2 {
                origins.clear();
            }
        }
        let origin = origins.entry(key).or_default();
        origin.connections.retain(|connection| !connection.is_spent(max_idle));
        if origin.wants_http1() {
            Choice::Http1
        } else if let Some(stream) = origin.connections.iter().find_map(open_stream) {
            Choice::Stream(stream.into())
        } else if let Some(dialling) = origin.dialling().filter(|_| may_wait) {
            Choice::Wait(dialling.clone())
        } else {
            let (done, dialling) = watch::channel(());
            origin.dialling = Some(dialling);
            Choice::Dial(done)
        }
    }

    pub fn add(&self, (host, port): (&Host, u16), connection: Arc<Multiplexed>) {
        self.0.lock().entry((host.clone(), port)).or_default().connections.push(connection);
    }

    pub fn note_http1(&self, (host, port): (&Host, u16)) {
        self.0.lock().entry((host.clone(), port)).or_default().wanted_http1 = Some(Instant::now());
    }

    pub fn close_idle(&self, max_idle: Duration) {
        self.0.lock().retain(|_, origin| {
            origin.connections.retain(|connection| !connection.is_spent(max_idle));
            !origin.connections.is_empty() || origin.wants_http1() || origin.dialling().is_some()
        });
    }
}
