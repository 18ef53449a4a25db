//! Reading a range of a body, wherever that is.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::time::timeout;

use super::clock::now;
use super::disk::io::{is_damage, read_body};
use super::entry::{Entry, Source};
use super::fill::buffer::{ReadError, ReadStep};
use super::parts::fill::Fill;
use super::parts::object::{PartStep, Partial, TICK};
use super::shared::Cache;
use super::zero_copy::{FilePass, FileSpan};

/// The least time from each fetch of missing bytes to the next, while they bring nothing. Then the reader fails.
const PAUSES: [Duration; 5] = [
    Duration::ZERO,
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(3),
    Duration::ZERO,
];
/// A fetch that brings less than this counts as having brought nothing.
const LEAST_PROGRESS: u64 = 4096;

pub struct Reader {
    cache: Arc<Cache>,
    source: Source,
    wants: Range<u64>,
    /// Its slot in a download.
    slot: usize,
    /// How often it has had missing bytes fetched in vain, where, and when it may try again.
    attempts: (usize, u64, Option<Instant>),
    pass: Option<Box<FilePass>>,
}

impl Cache {
    /// A reader of `range`, whose end may lie past the body's. `None` if a download has moved on.
    pub fn read(self: &Arc<Self>, entry: &Entry, range: Range<u64>) -> Option<Reader> {
        let slot = match &entry.body {
            Source::Download(buffer) => buffer.attach(range.start)?,
            Source::Partial(partial) => {
                partial.add_reader(range.start, now());
                0
            }
            _ => 0,
        };
        let wants = range.start..range.end.min(entry.length().unwrap_or(u64::MAX));
        let pass = match &entry.body {
            Source::Disk { blocks, name } => FilePass::begin(self, blocks, *name, &wants),
            _ => None,
        };
        Some(Reader {
            cache: self.clone(),
            source: entry.body.clone(),
            wants,
            slot,
            attempts: (0, 0, None),
            pass,
        })
    }
}

impl Reader {
    /// The bytes that are still to come; it ends at `u64::MAX` if the length is unknown.
    pub fn remaining(&self) -> Range<u64> {
        self.wants.clone()
    }

    pub fn may_have_spans(&self) -> bool {
        self.pass.is_some()
    }

    /// The next bytes, if they can be sent without being read. Only before the first [`Self::next`].
    pub fn next_span(&mut self) -> Option<FileSpan> {
        self.pass.as_mut()?.next_span(&self.wants).inspect(|span| self.wants.start = span.range.end)
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, ReadError> {
        if self.wants.is_empty() {
            return Ok(None);
        }
        let chunk = match &self.source {
            Source::Memory { bytes, .. } => bytes.slice(self.wants.start as usize..self.wants.end as usize),
            Source::Disk { blocks, name } => {
                let lose = |error: &std::io::Error| self.cache.lose(*name, None, error);
                let read = match &mut self.pass {
                    Some(pass) => {
                        Box::pin(pass.vouch_for_spans())
                            .await
                            .inspect_err(lose)
                            .map_err(|_| ReadError::Sent)?;
                        Box::pin(pass.read(self.wants.clone())).await
                    }
                    None => read_body(blocks.clone(), self.wants.clone(), name.location.length())
                        .await
                        .map(|(chunk, _)| chunk),
                };
                read.inspect_err(lose).map_err(|_| ReadError::Cache)?
            }
            Source::Partial(partial) => Box::pin(self.next_part(partial.clone())).await?,
            Source::Download(buffer) => loop {
                let arrived = buffer.arrived.notified();
                match buffer.step(self.slot, &self.wants) {
                    ReadStep::Send(chunk) => break chunk,
                    ReadStep::ReadFile { blocks, length } => {
                        break read_body(blocks, self.remaining(), length)
                            .await
                            .map_err(|_| ReadError::Cache)?
                            .0;
                    }
                    // The download has its own timeouts, and ends the buffer however it stops.
                    ReadStep::Wait => arrived.await,
                    ReadStep::End => return Ok(None),
                    ReadStep::Fail(error) => return Err(error),
                }
            },
        };
        self.wants.start += chunk.len() as u64;
        Ok(Some(chunk))
    }

    async fn next_part(&mut self, partial: Arc<Partial>) -> Result<Bytes, ReadError> {
        if self.wants.start >= self.attempts.1 + LEAST_PROGRESS {
            self.attempts = (0, self.wants.start, None);
        }
        loop {
            let (changed, (attempts, _, not_before)) = (partial.changed.notified(), &mut self.attempts);
            match partial.step(&self.wants, *attempts < PAUSES.len()) {
                PartStep::Send(chunk) => return Ok(chunk),
                PartStep::ReadFile(end) => {
                    let read = async {
                        read_body(
                            self.cache.open_partial(&partial).await?.1,
                            self.wants.start..end,
                            partial.length(),
                        )
                        .await
                    };
                    return read.await.map(|(chunk, _)| chunk).map_err(|error| {
                        if is_damage(&error) && self.cache.detach(&mut self.cache.state.lock(), &partial) {
                            self.cache.disk_of(partial.name.location).report("read a partial object", &error);
                        }
                        ReadError::Cache
                    });
                }
                PartStep::Fail(ReadError::Missing)
                    if not_before.is_none_or(|time| time <= Instant::now()) =>
                {
                    return Err(ReadError::Missing);
                }
                PartStep::Wait | PartStep::Fail(ReadError::Missing) => drop(timeout(TICK, changed).await),
                PartStep::Fail(error) => return Err(error),
            }
        }
    }

    /// After [`ReadError::Missing`]: the range to fetch, unless another reader has claimed it first.
    pub fn claim(&mut self) -> Option<Fill> {
        let Source::Partial(partial) = &self.source else { return None };
        let fill = self.cache.claim(&Entry::of_partial(partial.clone()), &self.wants)?;
        let (attempts, _, not_before) = &mut self.attempts;
        *not_before = PAUSES.get(*attempts).map(|pause| Instant::now() + *pause);
        *attempts += 1;
        Some(fill)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        match &self.source {
            Source::Download(buffer) => buffer.detach(self.slot),
            Source::Partial(partial) => partial.remove_reader(),
            Source::Memory { .. } | Source::Disk { .. } => {}
        }
    }
}
