//! The file that a large download is written to as it arrives, straight from its fill buffer.

use std::io;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use super::buffer::FillBuffer;
use crate::cache::collapse::Leader;
use crate::cache::disk::io::{BackgroundDrop, blocking};
use crate::cache::disk::reservation::Reservation;
use crate::cache::entry::StoreOptions;
use crate::cache::meta::CacheMeta;
use crate::cache::shared::Cache;
use crate::store::format::BLOCK;
use crate::store::{Draft, Location, Name};

/// How much is gathered for one write.
const BATCH: u64 = 4 * BLOCK as u64;
/// How long clients wait for one write, before the body goes on without being stored.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

/// Why a body did not get into its file.
pub enum WriteError {
    /// The disk or the write budget is spoken for.
    NoRoom,
    Failed(io::Error),
}

pub struct DraftWriter {
    cache: Arc<Cache>,
    buffer: Arc<FillBuffer>,
    metadata_length: usize,
    reservation: Reservation,
    draft: Option<BackgroundDrop<Draft>>,
    /// The length of the draft.
    written: u64,
}

impl DraftWriter {
    /// Claims room for the whole body, if its length is known. It evicts nothing and writes nothing.
    pub fn reserve(cache: &Arc<Cache>, buffer: &Arc<FillBuffer>, meta: &CacheMeta) -> Option<Box<Self>> {
        let folder = cache.choose_folder(&cache.state.lock(), buffer.length().unwrap_or(0), false)?;
        let mut writer = Box::new(Self {
            cache: cache.clone(),
            buffer: buffer.clone(),
            metadata_length: meta.metadata.len(),
            reservation: Reservation::new(cache.clone(), folder),
            draft: None,
            written: 0,
        });
        let charge = writer.charge(buffer.length().unwrap_or(0));
        writer.reservation.extend(0, charge).then_some(writer)
    }

    pub fn folder(&self) -> usize {
        self.reservation.folder
    }

    pub fn is_due(&self) -> bool {
        self.draft.is_none() || self.buffer.received() - self.written >= BATCH
    }

    /// Writes the whole blocks that have arrived, and lets the readers have them from the file.
    pub async fn flush(&mut self) -> Result<(), WriteError> {
        self.make_room().await?;
        let received = self.buffer.received();
        let chunks = self.buffer.chunks(self.written..received - received % BLOCK as u64);
        let store = self.cache.disks[self.folder()].store.clone();
        let draft = self.draft.take().and_then(BackgroundDrop::into_inner);
        let append = move || {
            let mut draft = draft.map_or_else(|| store.draft(store.new_generation()), Ok)?;
            draft.append(&chunks).map(|()| draft)
        };
        let draft = on_disk(self.folder(), || self.buffer.has_readers(), append).await?;
        self.buffer.written(|| Arc::new(BackgroundDrop::new(draft.blocks())), draft.length());
        (self.written, self.draft) = (draft.length(), Some(BackgroundDrop::new(draft)));
        Ok(())
    }

    /// Completes the file, and stores it unless it has been purged or overtaken meanwhile.
    pub async fn finish(
        mut self,
        leader: &mut Leader,
        meta: &CacheMeta,
        options: &StoreOptions,
    ) -> Result<(), WriteError> {
        self.make_room().await?;
        let length = self.buffer.received();
        let draft = self.draft.take().and_then(BackgroundDrop::into_inner).ok_or(WriteError::NoRoom)?;
        let location =
            Location::new(draft.generation(), length, self.metadata_length).in_folder(self.folder());
        let name = Name { key: leader.choose_slot(meta).0, location };
        let (store, metadata) = (self.cache.disk_of(location).store.clone(), meta.metadata.clone());
        let orphan = OrphanGuard::new(&self.cache, name);
        let rest = self.buffer.chunks(self.written..length);
        let finish = move || store.finish(draft, &rest, &name, &metadata).map(|()| orphan);
        let orphan = on_disk(location.folder(), || self.buffer.has_readers(), finish).await?;
        if leader.store_file(meta, location, &mut self.reservation, options) {
            orphan.disarm();
        } else {
            drop(orphan);
            self.cache.disk_of(location).flush_briefly().await;
        }
        Ok(())
    }

    async fn make_room(&mut self) -> Result<(), WriteError> {
        let charge = self.charge(self.buffer.received());
        if self.reservation.make_room(charge).await { Ok(()) } else { Err(WriteError::NoRoom) }
    }

    fn charge(&self, length: u64) -> u64 {
        self.cache.settings.load().disk_charge(Location::new(NonZeroU64::MIN, length, self.metadata_length))
    }
}

/// Runs `write`, and stops waiting for it early if that keeps clients waiting too.
pub async fn on_disk<T: Send + 'static>(
    folder: usize,
    has_readers: impl Fn() -> bool,
    write: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, WriteError> {
    let mut writing = std::pin::pin!(blocking(folder, write));
    loop {
        match tokio::time::timeout(WRITE_TIMEOUT, &mut writing).await {
            Ok(result) => return result.map_err(WriteError::Failed),
            Err(elapsed) if has_readers() => return Err(WriteError::Failed(elapsed.into())),
            Err(_) => {}
        }
    }
}

/// Removes a file that the directory never took in, even if it is finished after its download gave up.
pub struct OrphanGuard {
    cache: Arc<Cache>,
    name: Option<Name>,
}

impl OrphanGuard {
    pub fn new(cache: &Arc<Cache>, name: Name) -> Self {
        Self { cache: cache.clone(), name: Some(name) }
    }

    pub fn disarm(mut self) {
        self.name = None;
    }
}

impl Drop for OrphanGuard {
    fn drop(&mut self) {
        if let Some(name) = self.name {
            self.cache.disk_of(name.location).remove(name);
        }
    }
}
