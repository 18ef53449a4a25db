//! Moves a storable body from the origin into the cache, independently of any client.
//!
//! A body starts in memory. If it outgrows that, it goes on into a file if the engine wants it on
//! disk, and else is only passed through to those who are reading it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::time::Instant;

use super::disk::Aside;
use super::entry::Source;
use super::spool::Spool;
use super::upkeep::Reservation;
use super::{Arrival, Entry, Head, Leader, Reader, Shared, Terms, disk};
use crate::store::format::BLOCK;
use crate::store::{Draft, Location, Name};
use crate::telemetry::{Reason, Storage, Tier};
use crate::upstream::{Error, OriginBody};

/// How much is gathered for one write to a file.
const BATCH: usize = 4 * BLOCK;
/// How far a body that is passing through may be ahead of its slowest reader.
const WINDOW: u64 = 512 * 1024;
/// Slow readers may keep fast ones waiting for this long, plus a quarter of the time.
const GRACE: Duration = Duration::from_millis(500);
/// A download that nobody reads is dropped if it brings less than this in one period.
const UNATTENDED_BYTES: u64 = 64 * 1024;
const UNATTENDED_PERIOD: Duration = Duration::from_secs(30);

pub struct Started {
    pub entry: Arc<Entry>,
    /// For the whole body.
    pub reader: Reader,
    pub storage: Storage,
}

struct Download {
    leader: Leader,
    head: Arc<Head>,
    terms: Terms,
    body: OriginBody,
    spool: Arc<Spool>,
    received: u64,
    /// The time and the bytes received at the last check of an unattended download.
    checkpoint: Option<(Instant, u64)>,
}

impl Leader {
    /// Starts to store `body`, and lets other requests share it. Gives both back if it is too large.
    pub fn download(
        self,
        head: Arc<Head>,
        body: OriginBody,
        terms: Terms,
        request: Option<crate::semantics::Fingerprint>,
    ) -> Result<Started, Box<(Self, OriginBody)>> {
        let (cache, flight) = (self.cache.clone(), self.flight.clone());
        let forecast = body.remaining().map(|length| self.destination(&head, length, &terms));
        let spool = Spool::new(body.remaining(), cache.allowance.grant(0));
        let arriving = Entry::new(head.clone(), Source::Download(spool.clone()));
        let reader = cache.read(&arriving, 0..u64::MAX).filter(|_| forecast != Some(Err(Reason::TooLarge)));
        let Some(reader) = reader else { return Err(Box::new((self, body))) };

        let download = Download { leader: self, head, terms, body, spool, received: 0, checkpoint: None };
        // Announced first: dropping the leader would tell the followers to try again.
        flight.announce(Arrival::Response(Shared { entry: arriving.clone(), request }));
        let mut running = Box::pin(download.run(forecast == Some(Ok(Tier::Disk))));
        // A small body has usually come with its head, and needs no task.
        let finished = (&mut running).now_or_never();
        if finished.is_none() {
            tokio::spawn(running);
        }
        let (entry, storage) = finished.flatten().unwrap_or_else(|| {
            let storage = forecast.map(|forecast| forecast.map_or_else(Storage::NotStored, Storage::Stored));
            (arriving, storage.unwrap_or(Storage::LengthUnknown))
        });
        Ok(Started { entry, reader, storage })
    }
}

impl Download {
    /// Returns the entry and its fate if the whole body was held in memory.
    async fn run(mut self, bound_for_disk: bool) -> Option<(Arc<Entry>, Storage)> {
        let result = async {
            let limit = self.leader.cache.settings.load().whole_limit().min(self.terms.max_object);
            let skip_memory = bound_for_disk && self.spool.length() > Some(limit);
            if !skip_memory && self.fill_memory(limit).await? {
                return Ok(Some(self.store_from_memory()));
            }
            Box::pin(self.go_on_beyond_memory()).await.map(|()| None)
        };
        let result = result.await;
        self.spool.finish(result.is_ok());
        result.inspect_err(|error: &Error| tracing::debug!("a download failed. {error}")).ok()?
    }

    /// True if the body ended within `limit` and the allowance.
    async fn fill_memory(&mut self, limit: u64) -> Result<bool, Error> {
        while let Some(chunk) = self.next().await? {
            let allowed = self.spool.push(chunk);
            if self.received > limit || (!allowed && self.body.remaining() != Some(0)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn store_from_memory(&mut self) -> (Arc<Entry>, Storage) {
        let bytes = self.leader.cache.allowance.grant(self.received).cover(self.spool.concat());
        self.spool.replace_with(bytes.clone());
        let body = Source::Memory { bytes, capacity: self.received, own_pages: false };
        let entry = Entry::new(self.head.clone(), body);
        let storage = match self.leader.store(&entry, &self.terms) {
            placed if placed.disk => Storage::Stored(Tier::Disk),
            placed if placed.memory => Storage::Stored(Tier::Memory),
            // Its key is in the URL cache now, so the forecast is that of the next request.
            _ => Storage::NotStored(match self.leader.destination(&self.head, self.received, &self.terms) {
                Ok(Tier::Disk) => Reason::FirstSight,
                Ok(Tier::Memory) => Reason::NoRoom,
                Err(reason) => reason,
            }),
        };
        (entry, storage)
    }

    async fn go_on_beyond_memory(&mut self) -> Result<(), Error> {
        let length = self.spool.length().unwrap_or(self.received);
        match self.leader.destination(&self.head, length, &self.terms) {
            Ok(Tier::Disk) => match self.fill_file().await? {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                Err(error) => self.leader.cache.disk.iter().for_each(|disk| disk.pause_writing(&error)),
            },
            Err(Reason::TooLarge) => {}
            _ => self.leader.remember(&self.head, length, &self.terms),
        }
        self.leader.give_up();
        self.pass_through().await
    }

    /// The outer error is the origin's and the inner one the disk's. False if storing was given up.
    async fn fill_file(&mut self) -> Result<io::Result<bool>, Error> {
        let cache = self.leader.cache.clone();
        let limit = cache.settings.load().disk_limit().min(self.terms.max_object);
        let mut reservation = Reservation::new(cache.clone());
        let mut draft = None;
        let mut batch = self.spool.concat();
        loop {
            let first_or_full = draft.is_none() || batch.len() >= BATCH;
            let expected = self.spool.length().unwrap_or(self.received);
            if self.received > limit
                || first_or_full && !(reservation.extend(self.received, expected) && self.is_registered())
            {
                return Ok(Ok(false));
            }
            if first_or_full {
                // The room is not there until the files that were evicted for it are gone.
                cache.await_removals().await;
                let appended;
                (appended, batch) = match self.append(draft, batch).await {
                    Ok(appended) => appended,
                    Err(error) => return Ok(Err(error)),
                };
                self.spool.written(|| Arc::new(Aside::new(appended.blocks())), appended.length());
                draft = Some(Aside::new(appended));
            }
            let Some(chunk) = self.next().await? else { break };
            batch.extend_from_slice(&chunk);
            self.spool.push(chunk);
        }
        let Some(draft) = draft.and_then(Aside::into_inner) else { return Ok(Ok(false)) };
        Ok(self.finish_file(draft, batch, reservation).await.map(|()| true))
    }

    /// Writes the whole blocks in `batch`, and gives back what is left of it.
    async fn append(&self, draft: Option<Aside<Draft>>, mut batch: Vec<u8>) -> io::Result<(Draft, Vec<u8>)> {
        let store = self.leader.cache.store()?;
        let draft = draft.and_then(Aside::into_inner);
        disk::blocking(move || {
            let mut draft = draft.map_or_else(|| store.draft(store.new_generation()), Ok)?;
            let whole_blocks = batch.len() - batch.len() % BLOCK;
            draft.append(&batch[..whole_blocks])?;
            batch.drain(..whole_blocks);
            batch.shrink_to(2 * BATCH);
            Ok((draft, batch))
        })
        .await
    }

    async fn finish_file(&mut self, draft: Draft, rest: Vec<u8>, reservation: Reservation) -> io::Result<()> {
        let (cache, metadata) = (self.leader.cache.clone(), self.head.metadata.clone());
        let location = Location::new(draft.generation(), self.received, metadata.len());
        let name = Name { key: self.leader.choose_slot(&self.head).0, location };
        let store = cache.store()?;
        disk::blocking(move || store.finish(draft, &rest, &name, &metadata)).await?;
        drop(reservation);
        if !self.leader.store_file(&self.head, location, &self.terms)
            && let Some(disk) = &cache.disk
        {
            disk.remove(name);
            disk.settle().await;
        }
        Ok(())
    }

    fn is_registered(&self) -> bool {
        self.leader.cache.state.lock().flights.includes(&self.leader)
    }

    async fn pass_through(&mut self) -> Result<(), Error> {
        let (started, mut starved) = (Instant::now(), Duration::ZERO);
        loop {
            let window = self.spool.slide();
            if window.readers == 0 {
                return Err(Error::Closed);
            }
            if window.held < WINDOW {
                tokio::select! {
                    biased;
                    chunk = self.body.next() => match chunk? {
                        Some(chunk) => drop(self.spool.push(chunk)),
                        None => return Ok(()),
                    },
                    () = self.spool.consumed.notified() => {}
                }
            } else if self.body.remaining() == Some(0) {
                return Ok(());
            } else if window.starving && window.readers > 1 {
                let (since, left) = (Instant::now(), (GRACE + started.elapsed() / 4).saturating_sub(starved));
                if left.is_zero() || tokio::time::timeout(left, self.spool.consumed.notified()).await.is_err()
                {
                    self.spool.cut_slowest();
                }
                starved += since.elapsed();
            } else {
                // A reader that never reads is dropped by its connection's timeout.
                self.spool.consumed.notified().await;
            }
        }
    }

    async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        let chunk = self.body.next().await?;
        self.received += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        if self.spool.has_readers() {
            self.checkpoint = None;
        } else if let (since, before) =
            *self.checkpoint.get_or_insert_with(|| (Instant::now(), self.received))
            && since.elapsed() >= UNATTENDED_PERIOD
        {
            self.checkpoint = None;
            if chunk.is_some() && self.received - before < UNATTENDED_BYTES {
                return Err(Error::Timeout(UNATTENDED_PERIOD));
            }
        }
        Ok(chunk)
    }
}

impl Drop for Download {
    /// No reader may wait for a download that is gone.
    fn drop(&mut self) {
        self.spool.finish(false);
    }
}
