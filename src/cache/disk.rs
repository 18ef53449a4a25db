//! Access to the store that never blocks a request's thread, and the state of the disk's health.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::index::Index;
use super::writer::Job;
use crate::store::{Blocks, Name, Store, Wait};
use crate::telemetry::Seldom;

/// A disk that takes longer than this over one step is treated as failing.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long nothing is written after a write has failed.
const PAUSE: Duration = Duration::from_secs(5);
/// A writer that has been at one job for this long is taken to hang.
const HUNG: Duration = Duration::from_secs(5);
/// The longest that a client waits for removals which its response does not depend on.
pub const BRIEFLY: Duration = Duration::from_millis(500);

/// Bounds the threads that a hung disk can hold.
static THREADS: Semaphore = Semaphore::const_new(64);

pub struct Disk {
    pub store: Arc<Store>,
    pub index: Index,
    /// Writes are bounded where they are queued, and removals by the number of files.
    jobs: mpsc::Sender<Job>,
    pub removals_queued: AtomicUsize,
    /// Files that left the cache and could not be unlinked. They would come back at the next start.
    pub undeleted: Mutex<Vec<Name>>,
    /// When the writer began the job that it is at.
    pub busy_since: Mutex<Option<Instant>>,
    failed: Mutex<Option<Instant>>,
    errors: AtomicU64,
    complaint: Seldom,
}

impl Disk {
    pub fn new(store: Store) -> (Self, mpsc::Receiver<Job>) {
        let (jobs, queue) = mpsc::channel();
        let disk = Self {
            store: Arc::new(store),
            index: Index::default(),
            jobs,
            removals_queued: AtomicUsize::new(0),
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
        self.removals_queued.fetch_add(1, Ordering::SeqCst);
        self.queue(Job::Remove(name));
    }

    /// Waits until all that is queued has been done, for as long as the writer gets on with it.
    pub async fn settle(&self) -> io::Result<()> {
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
    pub async fn settle_briefly(&self) {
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
            tracing::warn!("cannot {action} in the cache folder: {error}; requests are still served");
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

/// Runs `work` on a thread that may wait for the disk.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let run = async {
        let permit = THREADS.acquire().await.map_err(io::Error::other)?;
        let done = tokio::task::spawn_blocking(move || (work(), drop(permit)).0).await;
        done.map_err(io::Error::other)?
    };
    tokio::time::timeout(PATIENCE, run).await?
}

/// Runs `read` here if the kernel has the data at hand, and else where it may wait.
pub async fn read<T: Send + 'static>(read: impl Fn(Wait) -> io::Result<T> + Send + 'static) -> io::Result<T> {
    match read(Wait::Never) {
        Ok(value) => Ok(value),
        Err(_) => Box::pin(blocking(move || read(Wait::ForDisk))).await,
    }
}

/// Whether `error` says something about the file, rather than about the moment.
pub fn is_damage(error: &io::Error) -> bool {
    use rustix::io::Errno;
    let passing = matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM));
    !passing && !matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Other)
}

/// Has a value dropped where that may wait: removing a large file, or closing one that was removed,
/// frees all its blocks.
pub struct Aside<T: Send + 'static>(Option<T>);

impl<T: Send> Aside<T> {
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub fn into_inner(mut self) -> Option<T> {
        self.0.take()
    }
}

impl<T: Send> Drop for Aside<T> {
    fn drop(&mut self) {
        if let (Some(value), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn_blocking(move || drop(value));
        }
    }
}

/// An open body, shared by its readers.
pub type OpenBody = Arc<Aside<Arc<Blocks>>>;

/// The first bytes of `wanted`, out of the `length` that `body` has.
pub async fn read_body(body: OpenBody, wanted: Range<u64>, length: u64) -> io::Result<Bytes> {
    read(move |wait| {
        let blocks = body.0.as_ref().ok_or(io::ErrorKind::NotFound)?;
        blocks.read(wanted.start..wanted.end.min(length), length, wait)
    })
    .await
}
