//! The cache folder and its lock.

use std::fs::TryLockError;
use std::io;
use std::path::Path;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;

use crate::sys::{self, LockedFolder};

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("another Reprise is using it; stop that one, or set cache.dir to another folder")]
    Locked,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A folder that is deleted and made again is another one, and has to be locked anew.
pub struct Folder {
    open: ArcSwap<LockedFolder>,
    /// Two threads that both locked anew would take each other for another process.
    relocking: Mutex<()>,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, OpenError> {
        Ok(Self { open: ArcSwap::from_pointee(lock(path)?), relocking: Mutex::new(()) })
    }

    pub fn handle(&self) -> Guard<Arc<LockedFolder>> {
        self.open.load()
    }

    pub fn keep_locked(&self, path: &Path) -> io::Result<()> {
        if self.handle().is_at(path)? {
            return Ok(());
        }
        let _turn = self.relocking.lock();
        if !self.handle().is_at(path)? {
            self.open.store(Arc::new(lock(path).map_err(io::Error::other)?));
        }
        Ok(())
    }
}

fn lock(path: &Path) -> Result<LockedFolder, OpenError> {
    // What people have fetched is nobody else's business.
    sys::create_private_folder(path)?;
    LockedFolder::lock(path).map_err(|error| match error {
        TryLockError::WouldBlock => OpenError::Locked,
        TryLockError::Error(error) => error.into(),
    })
}
