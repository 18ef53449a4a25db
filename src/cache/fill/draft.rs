//! The file that a large download is written to as it arrives.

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
const BATCH: usize = 4 * BLOCK;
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
    batch: Vec<u8>,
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
            batch: Vec::new(),
        });
        let charge = writer.charge(buffer.length().unwrap_or(0));
        writer.reservation.extend(0, charge).map(|_| writer)
    }

    pub fn folder(&self) -> usize {
        self.reservation.folder
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.batch.extend_from_slice(bytes);
    }

    pub fn is_due(&self) -> bool {
        self.draft.is_none() || self.batch.len() >= BATCH
    }

    /// Writes the whole blocks that have been pushed, and lets the readers have them from the file.
    pub async fn flush(&mut self) -> Result<(), WriteError> {
        self.make_room().await?;
        let store = self.cache.disks[self.folder()].store.clone();
        let (draft, mut batch) =
            (self.draft.take().and_then(BackgroundDrop::into_inner), std::mem::take(&mut self.batch));
        let append = move || {
            let mut draft = draft.map_or_else(|| store.draft(store.new_generation()), Ok)?;
            let whole_blocks = batch.len() - batch.len() % BLOCK;
            draft.append(&batch[..whole_blocks])?;
            batch.drain(..whole_blocks);
            batch.shrink_to(2 * BATCH);
            Ok((draft, batch))
        };
        let (draft, batch) = on_disk(self.folder(), || self.buffer.has_readers(), append).await?;
        self.buffer.written(|| Arc::new(BackgroundDrop::new(draft.blocks())), draft.length());
        (self.written, self.batch, self.draft) = (draft.length(), batch, Some(BackgroundDrop::new(draft)));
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
        let draft = self.draft.take().and_then(BackgroundDrop::into_inner).ok_or(WriteError::NoRoom)?;
        let location =
            Location::new(draft.generation(), self.length(), self.metadata_length).in_folder(self.folder());
        let name = Name { key: leader.choose_slot(meta).0, location };
        let (store, metadata) = (self.cache.disk_of(location).store.clone(), meta.metadata.clone());
        let orphan = OrphanGuard::new(&self.cache, name);
        let finish = move || store.finish(draft, &self.batch, &name, &metadata).map(|()| orphan);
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
        let charge = self.charge(self.length());
        if self.reservation.make_room(charge).await { Ok(()) } else { Err(WriteError::NoRoom) }
    }

    fn length(&self) -> u64 {
        self.written + self.batch.len() as u64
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
