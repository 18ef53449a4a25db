//! The cache folder as the operating system sees it: its lock, its permissions and its free space.

use std::fs::{DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("another Reprise is using it; stop that one, or set cache.dir to another folder")]
    Locked,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Of the file system. A total of zero means that it states no such limit.
pub struct Space {
    pub free: u64,
    pub total: u64,
    pub free_inodes: u64,
    pub total_inodes: u64,
}

/// The open folder carries the lock, which therefore needs no write and never goes stale. But a folder
/// that is deleted and made again is another one, and has to be locked anew.
pub struct Folder {
    open: ArcSwap<File>,
    /// Two threads that both locked anew would take each other for another process.
    relocking: Mutex<()>,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, OpenError> {
        Ok(Self { open: ArcSwap::from_pointee(lock(path)?), relocking: Mutex::new(()) })
    }

    pub fn handle(&self) -> Guard<Arc<File>> {
        self.open.load()
    }

    pub fn keep_locked(&self, path: &Path) -> io::Result<()> {
        if self.is_at(path)? {
            return Ok(());
        }
        let _turn = self.relocking.lock();
        if !self.is_at(path)? {
            self.open.store(Arc::new(lock(path).map_err(io::Error::other)?));
        }
        Ok(())
    }

    pub fn space(&self) -> io::Result<Space> {
        let stat = rustix::fs::fstatvfs(&**self.handle())?;
        let bytes = |blocks: u64| blocks.saturating_mul(stat.f_frsize);
        Ok(Space {
            free: bytes(stat.f_bavail),
            total: bytes(stat.f_blocks),
            free_inodes: stat.f_favail,
            total_inodes: stat.f_files,
        })
    }

    fn is_at(&self, path: &Path) -> io::Result<bool> {
        match (std::fs::metadata(path), self.handle().metadata()) {
            (Ok(there), Ok(ours)) => Ok((there.dev(), there.ino()) == (ours.dev(), ours.ino())),
            (Err(error), _) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(false),
        }
    }
}

fn lock(path: &Path) -> Result<File, OpenError> {
    create_private(path)?;
    let folder = File::open(path)?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(OpenError::Locked),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

/// What people have fetched is nobody else's business.
pub fn create_private(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Writes the entries of `folder` to the disk.
pub fn sync(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, NotFound, ReadOnlyFilesystem, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // There is nothing to write, or the file system has no way to be asked.
        Err(error) if matches!(error.kind(), NotFound | ReadOnlyFilesystem | InvalidInput | Unsupported) => {
            Ok(())
        }
        result => result,
    }
}
