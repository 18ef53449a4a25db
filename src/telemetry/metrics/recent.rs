//! The latest requests.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;

use super::{Class, overwrite};
use crate::telemetry::{Disposition, Outcome, Storage};

pub const KEPT: usize = 100;
pub const MAX_URL: usize = 512;
const MAX_METHOD: usize = 24;

#[derive(Clone, Debug)]
pub struct Request {
    /// Unix milliseconds.
    pub finished: u64,
    pub elapsed: Duration,
    pub client: IpAddr,
    pub user: Option<Arc<str>>,
    pub method: String,
    pub status: Option<StatusCode>,
    pub body_bytes: u64,
    pub aborted: bool,
    disposition: Disposition,
    /// With its query, which is left to the reader to find and drop.
    url: String,
}

impl Request {
    const BLANK: Self = Self {
        finished: 0,
        elapsed: Duration::ZERO,
        client: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
        user: None,
        method: String::new(),
        status: None,
        body_bytes: 0,
        aborted: false,
        disposition: Disposition::Tunnel,
        url: String::new(),
    };

    /// As [`Outcome::public_url`], and cut short if it is long.
    pub fn public_url(&self) -> &str {
        self.url.split_inclusive('?').next().unwrap_or("")
    }

    pub fn class(&self) -> Class {
        Class::of(&self.disposition)
    }

    /// Why it was not stored, how it failed, or which rule denied it.
    pub fn detail(&self) -> Option<&str> {
        match &self.disposition {
            Disposition::Forwarded(_, Storage::NotStored(reason)) => Some(reason.as_str()),
            Disposition::Failed(_, word) | Disposition::Local(word) => Some(word),
            Disposition::Denied(rule) => Some(rule),
            Disposition::Intercepted => Some("intercepted"),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Recent {
    ring: Vec<Request>,
    next: usize,
}

impl Recent {
    pub fn keep(&mut self, outcome: &Outcome) {
        if self.next == self.ring.len() {
            self.ring.push(Request::BLANK);
        }
        let slot = &mut self.ring[self.next];
        self.next = (self.next + 1) % KEPT;
        slot.finished = outcome.finished;
        slot.elapsed = outcome.elapsed;
        slot.client = outcome.client;
        slot.user.clone_from(&outcome.user);
        slot.status = outcome.status;
        slot.body_bytes = outcome.body_bytes;
        slot.aborted = outcome.aborted;
        slot.disposition.clone_from(&outcome.disposition);
        overwrite(&mut slot.method, outcome.method.as_str(), MAX_METHOD);
        overwrite(&mut slot.url, &outcome.url, MAX_URL);
    }

    pub fn newest_first(&self) -> impl Iterator<Item = Request> {
        let (newer, older) = self.ring.split_at(self.next);
        older.iter().chain(newer).rev().cloned()
    }
}
