//! Reading a range of a body, wherever that is.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::disk::io::read_body;
use super::entry::{Entry, Source};
use super::fill::buffer::{ReadError, ReadStep};
use super::shared::Cache;

pub struct Reader {
    cache: Arc<Cache>,
    source: Source,
    wants: Range<u64>,
    /// Its slot in a download.
    slot: usize,
}

impl Cache {
    /// A reader of `range`, whose end may lie past the body's. `None` if a download has moved on.
    pub fn read(self: &Arc<Self>, entry: &Entry, range: Range<u64>) -> Option<Reader> {
        let slot = match &entry.body {
            Source::Download(buffer) => buffer.attach(range.start)?,
            _ => 0,
        };
        let wants = range.start..range.end.min(entry.length().unwrap_or(u64::MAX));
        Some(Reader { cache: self.clone(), source: entry.body.clone(), wants, slot })
    }
}

impl Reader {
    /// The bytes that are still to come; it ends at `u64::MAX` if the length is unknown.
    pub fn remaining(&self) -> Range<u64> {
        self.wants.clone()
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, ReadError> {
        if self.wants.is_empty() {
            return Ok(None);
        }
        let chunk = match &self.source {
            Source::Memory { bytes, .. } => bytes.slice(self.wants.start as usize..self.wants.end as usize),
            Source::Disk { blocks, name } => {
                let read = read_body(blocks.clone(), self.remaining(), name.location.length()).await;
                read.inspect_err(|error| self.cache.lose(*name, None, error)).map_err(|_| ReadError::Cache)?
            }
            Source::Download(buffer) => loop {
                let arrived = buffer.arrived.notified();
                match buffer.step(self.slot, &self.wants) {
                    ReadStep::Send(chunk) => break chunk,
                    ReadStep::ReadFile { blocks, length } => {
                        break read_body(blocks, self.remaining(), length)
                            .await
                            .map_err(|_| ReadError::Cache)?;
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
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Source::Download(buffer) = &self.source {
            buffer.detach(self.slot);
        }
    }
}
