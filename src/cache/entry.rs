//! A response in the cache, and what it costs the budgets.

use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use bytes::Bytes;

use super::disk::io::OpenBody;
use super::fill::buffer::FillBuffer;
use super::meta::CacheMeta;
use super::parts::object::Partial;
use super::settings::Settings;
use crate::engine::{Admission, Object};
use crate::semantics::Digest;
use crate::store::{Location, Name};

/// A RAM object's share of the directory, the policy and the reference counts.
const MEMORY_BOOKKEEPING: u64 = 320;
/// A file's entry in its folder and its record in the snapshot.
const DISK_BOOKKEEPING: u64 = 160;

pub struct Entry {
    pub meta: Arc<CacheMeta>,
    pub(super) body: Source,
    /// Counted only until a large body has pages of its own.
    pub(super) hits: AtomicU32,
}

#[derive(Clone)]
pub(super) enum Source {
    Memory { bytes: Bytes, capacity: u64, own_pages: bool },
    Disk { blocks: OpenBody, name: Name },
    Download(Arc<FillBuffer>),
    Partial(Arc<Partial>),
}

/// What the settings and the request say about an object.
#[derive(Clone, Copy)]
pub struct StoreOptions {
    pub max_object: u64,
    pub admission: Option<Admission>,
    pub host: u32,
    pub charge_rate: f32,
    pub ttl_secs: u32,
    /// What the body must hash to.
    pub digest: Option<Digest>,
}

impl Entry {
    pub(super) fn new(meta: Arc<CacheMeta>, body: Source) -> Arc<Self> {
        Arc::new(Self { meta, body, hits: AtomicU32::new(0) })
    }

    pub(super) fn of_partial(partial: Arc<Partial>) -> Arc<Self> {
        Self::new(partial.meta.clone(), Source::Partial(partial))
    }

    /// Whether this is a partial object that does not have all of `range` yet.
    pub fn lacks(&self, range: &Range<u64>) -> bool {
        matches!(&self.body, Source::Partial(partial) if !partial.has(range))
    }

    /// Unknown while a body whose length was not announced is arriving.
    pub fn length(&self) -> Option<u64> {
        match &self.body {
            Source::Memory { bytes, .. } => Some(bytes.len() as u64),
            Source::Disk { name, .. } => Some(name.location.length()),
            Source::Download(buffer) => buffer.length(),
            Source::Partial(partial) => Some(partial.length()),
        }
    }

    /// The body, if it is in memory in one piece.
    pub fn bytes(&self) -> Option<&Bytes> {
        match &self.body {
            Source::Memory { bytes, .. } => Some(bytes),
            _ => None,
        }
    }

    pub fn is_arriving(&self) -> bool {
        matches!(self.body, Source::Download(_))
    }

    /// How much of the body has yet to arrive before `offset` can be read.
    pub fn distance_to(&self, offset: u64) -> u64 {
        match &self.body {
            Source::Download(buffer) => offset.saturating_sub(buffer.received()),
            _ => 0,
        }
    }
}

impl Settings {
    pub(super) fn describe(&self, entry: &Entry, options: &StoreOptions) -> Object {
        let length = entry.length().unwrap_or(0);
        let capacity = if let Source::Memory { capacity, .. } = entry.body { capacity } else { length };
        self.describe_body(&entry.meta, length, capacity, options)
    }

    pub(super) fn describe_body(
        &self,
        meta: &CacheMeta,
        length: u64,
        capacity: u64,
        options: &StoreOptions,
    ) -> Object {
        let in_memory = allocated(capacity).saturating_add(meta.footprint() + MEMORY_BOOKKEEPING);
        Object {
            size: length,
            memory_charge: if self.overhead { in_memory } else { length },
            disk_charge: self.disk_charge(Location::new(NonZeroU64::MIN, length, meta.metadata.len())),
            host: options.host,
            latency_ms: meta.latency_ms as f32,
            charge_rate: options.charge_rate,
            ttl_secs: options.ttl_secs,
            admission: options.admission,
        }
    }

    pub(super) fn disk_charge(&self, location: Location) -> u64 {
        if self.overhead { location.disk_usage() + DISK_BOOKKEEPING } else { location.length() }
    }
}

/// What the allocator sets aside for `bytes`: four sizes for each power of two, at most 64 KiB apart.
fn allocated(bytes: u64) -> u64 {
    let step = 1 << bytes.checked_ilog2().unwrap_or(0).saturating_sub(2).clamp(4, 16);
    bytes.checked_next_multiple_of(step).unwrap_or(u64::MAX)
}
