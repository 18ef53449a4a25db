//! The responses whose bodies are on their way to clients.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::HashMap;

use super::Class;
use super::recent::MAX_URL;
use crate::telemetry::Outcome;

pub struct Transfer {
    /// Unix milliseconds.
    pub started: u64,
    pub client: IpAddr,
    pub user: Option<Arc<str>>,
    /// As [`Outcome::public_url`], and cut short if it is long.
    pub url: String,
    pub class: Class,
    pub length: Option<u64>,
    pub(super) sent: AtomicU64,
}

/// By address. Each belongs to a request, so the limits on connections bound them.
#[derive(Default)]
pub struct Transfers(HashMap<usize, Arc<Transfer>>);

impl Transfer {
    pub(super) fn new(outcome: &Outcome, started: u64, length: Option<u64>) -> Arc<Self> {
        let url = outcome.public_url();
        Arc::new(Self {
            started,
            client: outcome.client,
            user: outcome.user.clone(),
            url: url[..url.floor_char_boundary(MAX_URL)].to_owned(),
            class: Class::of(&outcome.disposition),
            length,
            sent: AtomicU64::new(0),
        })
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }
}

impl Transfers {
    pub fn insert(&mut self, transfer: &Arc<Transfer>) {
        self.0.insert(Arc::as_ptr(transfer).addr(), transfer.clone());
    }

    pub fn remove(&mut self, transfer: &Arc<Transfer>) {
        self.0.remove(&Arc::as_ptr(transfer).addr());
    }

    pub fn list(&self) -> Vec<Arc<Transfer>> {
        self.0.values().cloned().collect()
    }
}
