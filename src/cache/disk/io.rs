//! Access to the store that never blocks a request's thread.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Semaphore;

use crate::store::{Blocks, MAX_FOLDERS, Wait};
use crate::sys;

/// A disk that takes longer than this over one step is treated as failing.
const IO_TIMEOUT: Duration = Duration::from_secs(10);
/// Bounds the threads that a hung disk can hold. Each folder has its own, and the last are for work on all.
static THREADS: [Semaphore; MAX_FOLDERS + 1] = [const { Semaphore::const_new(64) }; MAX_FOLDERS + 1];
pub const ALL_FOLDERS: usize = MAX_FOLDERS;

/// Runs `work` on a thread that may wait for the disk of `folder`.
pub async fn blocking<T: Send + 'static>(
    folder: usize,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let run = async {
        let permit = THREADS[folder].acquire().await.map_err(io::Error::other)?;
        let done = tokio::task::spawn_blocking(move || (work(), drop(permit)).0).await;
        done.map_err(io::Error::other)?
    };
    tokio::time::timeout(IO_TIMEOUT, run).await?
}

/// Runs `read` here if the kernel has the data at hand, and else where it may wait.
pub async fn try_cached<T: Send + 'static>(
    folder: usize,
    mut read: impl FnMut(Wait) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    match read(Wait::Never) {
        Ok(value) => Ok(value),
        Err(_) => Box::pin(blocking(folder, move || read(Wait::ForDisk))).await,
    }
}

/// Whether `error` says something about the file, rather than about the moment.
pub fn is_damage(error: &io::Error) -> bool {
    let passing = sys::is_out_of_descriptors(error) || sys::is_out_of_memory(error);
    !passing && !matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Other)
}

/// Has a value dropped where that may wait: removing a large file, or closing one that was removed,
/// frees all its blocks.
pub struct BackgroundDrop<T: Send + 'static>(Option<T>);

impl<T: Send> BackgroundDrop<T> {
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub fn get(&self) -> Option<&T> {
        self.0.as_ref()
    }

    pub fn into_inner(mut self) -> Option<T> {
        self.0.take()
    }
}

impl<T: Send> Drop for BackgroundDrop<T> {
    fn drop(&mut self) {
        if let (Some(value), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn_blocking(move || drop(value));
        }
    }
}

/// An open body, shared by its readers.
pub type OpenBody = Arc<BackgroundDrop<Arc<Blocks>>>;

/// The first bytes of `wanted`, out of the `length` that `body` has, and whether they had to come from the disk.
pub async fn read_body(body: OpenBody, wanted: Range<u64>, length: u64) -> io::Result<(Bytes, Wait)> {
    try_cached(body.get().map_or(0, |blocks| blocks.folder), move |wait| {
        let blocks = body.get().ok_or(io::ErrorKind::NotFound)?;
        Ok((blocks.read(wanted.start..wanted.end.min(length), length, wait)?, wait))
    })
    .await
}
