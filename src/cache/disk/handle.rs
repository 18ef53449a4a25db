//! A cache folder in use: its store, its writer's queue, and its health.

use std::io;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::removals::Removals;
use crate::cache::entry::Entry;
use crate::engine::Key;
use crate::store::{Name, Store};
use crate::telemetry::Seldom;

/// How long nothing is written after a write has failed.
const PAUSE: Duration = Duration::from_secs(5);
/// A writer that has been at one job for this long is taken to hang.
const HUNG: Duration = Duration::from_secs(5);
/// The longest that a client waits for removals which its response does not depend on.
pub const BRIEFLY: Duration = Duration::from_millis(500);
/// Bounds the removals for one batch of a download. Even the smallest files then free more than it takes.
const MAX_HASTENED: usize = 512;

pub enum Job {
    Save { key: Key, generation: NonZeroU64, entry: Arc<Entry>, change: Change },
    Remove(Name),
    CheckSpace,
    Notify(oneshot::Sender<()>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Create,
    Metadata,
}

pub struct Disk {
    pub store: Arc<Store>,
    pub path: PathBuf,
    /// Writes are bounded where they are queued, and removals by the number of files.
    jobs: mpsc::Sender<Job>,
    pub(super) removals: Mutex<Removals>,
    /// Files that left the cache and could not be unlinked. They would come back at the next start.
    pub undeleted: Mutex<Vec<Name>>,
    /// When the writer began the job that it is at.
    pub busy_since: Mutex<Option<Instant>>,
    failed: Mutex<Option<Instant>>,
    errors: AtomicU64,
    complaint: Seldom,
}

impl Disk {
    pub fn new(store: Store, path: PathBuf) -> (Self, mpsc::Receiver<Job>) {
        let (jobs, queue) = mpsc::channel();
        let disk = Self {
            store: Arc::new(store),
            path,
            jobs,
            removals: Mutex::default(),
            undeleted: Mutex::default(),
            busy_since: Mutex::default(),
            failed: Mutex::default(),
            errors: AtomicU64::new(0),
            complaint: Seldom::new(),
        };
        (disk, queue)
    }

    pub fn queue(&self, job: Job) {
        let _ = self.jobs.send(job);
    }

    pub fn remove(&self, name: Name) {
        self.removals.lock().add(name);
        self.queue(Job::Remove(name));
    }

    /// Removes files ahead of the writer, until those that are left for it take at most `room`. Waits for the disk.
    pub fn hasten_removals(&self, room: u64) {
        for name in std::iter::from_fn(|| self.removals.lock().largest_beyond(room)).take(MAX_HASTENED) {
            // The writer has the same name in its queue, and reports a failure.
            let _ = self.store.remove(&name);
            self.removals.lock().forget(&name);
        }
    }

    /// Waits until all that is queued has been done, for as long as the writer gets on with it.
    pub async fn flush(&self) -> io::Result<()> {
        let mut done = None;
        while !self.is_stuck_for(HUNG) {
            if tokio::time::timeout(BRIEFLY, done.get_or_insert_with(|| self.barrier())).await.is_ok() {
                return Ok(());
            }
        }
        let error = io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer");
        self.report("finish queued work", &error);
        Err(error)
    }

    /// Gives a healthy writer the time to do what is queued, and a stuck one none.
    pub async fn flush_briefly(&self) {
        if !self.is_stuck_for(BRIEFLY) {
            let _ = tokio::time::timeout(BRIEFLY, self.barrier()).await;
        }
    }

    /// Resolves once the writer has done all that is queued now.
    pub fn barrier(&self) -> oneshot::Receiver<()> {
        let (done, wait) = oneshot::channel();
        self.queue(Job::Notify(done));
        wait
    }

    fn is_stuck_for(&self, time: Duration) -> bool {
        self.busy_since.lock().is_some_and(|since| since.elapsed() >= time)
    }

    pub fn report(&self, action: &str, error: &io::Error) {
        self.errors.fetch_add(1, Ordering::Relaxed);
        if self.complaint.is_due() {
            tracing::warn!(
                "cannot {action} in the cache folder: {error}; requests are still served ({})",
                self.path.display()
            );
        }
    }

    pub fn pause_writing(&self, error: &io::Error) {
        *self.failed.lock() = Some(Instant::now());
        self.report("store an object", error);
        self.queue(Job::CheckSpace);
    }

    pub fn is_paused(&self) -> bool {
        self.failed.lock().is_some_and(|failed| failed.elapsed() < PAUSE) || self.is_stuck_for(HUNG)
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Ordering::Relaxed)
    }
}
