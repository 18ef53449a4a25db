//! The cache folder: one self-describing file per object, and a snapshot that speeds up the start.
//!
//! Calls block on the disk unless they are given [`Wait::Never`]. The store keeps no index: the
//! names of the files are the truth about what is there.

mod folder;
pub mod format;
mod name;
mod partial;
mod read;
pub mod snapshot;
mod write;

use std::io;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use folder::Folder;
pub use folder::OpenError;
pub use name::{Location, MAX_FOLDERS, Name};
pub use partial::PartialFile;
pub use read::{Blocks, Wait};
pub use write::Draft;

use crate::sys::{self, Space};

/// Objects are spread over this many folders by the first digit of their key.
pub const SHARDS: usize = 16;
/// The unit in which file systems hand out space.
pub const DISK_BLOCK: u64 = 4096;

/// Each format version has a folder of its own, so that a later one can find and migrate it.
const VERSION_FOLDER: &str = "reprise-v1";
const DRAFTS: &str = "drafts";
const PARTS: &str = "parts";

/// One count for all folders, so that copies in different ones can be told apart, and their ages compared.
static NEXT_GENERATION: AtomicU64 = AtomicU64::new(1);

pub struct Store {
    root: PathBuf,
    folder: Folder,
    /// Among the cache folders.
    number: usize,
}

impl Store {
    pub fn open(dir: &Path, number: usize) -> Result<Self, OpenError> {
        let root = dir.join(VERSION_FOLDER);
        std::fs::create_dir_all(dir)?;
        let folder = Folder::open(&root)?;
        // Listing a shard raises this above all that it holds, whatever the clock says.
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        NEXT_GENERATION.fetch_max(now.as_micros() as u64, Ordering::Relaxed);
        let store = Self { root, folder, number };
        store.remove_drafts();
        Ok(store)
    }

    pub fn shard_of(key: &[u8; 16]) -> usize {
        usize::from(key[0] >> 4)
    }

    /// The objects in `shard`. Files that the store did not name are passed over.
    pub fn list(&self, shard: usize) -> io::Result<Vec<Name>> {
        self.list_in(&format!("{shard:x}"), shard)
    }

    fn list_in(&self, subfolder: &str, shard: usize) -> io::Result<Vec<Name>> {
        let entries = match std::fs::read_dir(self.root.join(subfolder)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let mut names = Vec::new();
        for entry in entries {
            let name = entry?.file_name().to_str().and_then(Name::parse);
            let name = name.map(|name| Name { location: name.location.in_folder(self.number), ..name });
            names.extend(name.filter(|name| Self::shard_of(&name.key) == shard));
        }
        let newest = names.iter().map(|name| name.location.generation.get()).max().unwrap_or(0);
        NEXT_GENERATION.fetch_max(newest + 1, Ordering::Relaxed);
        Ok(names)
    }

    /// A number that no earlier copy of an object has, once that object's shard has been listed.
    pub fn new_generation(&self) -> NonZeroU64 {
        NonZeroU64::new(NEXT_GENERATION.fetch_add(1, Ordering::Relaxed)).unwrap_or(NonZeroU64::MIN)
    }

    pub fn remove(&self, name: &Name) -> io::Result<()> {
        let path = self.path_of(name);
        match std::fs::remove_file(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            // A read-only file system refuses before it looks for the file.
            Err(_) if matches!(path.try_exists(), Ok(false)) => Ok(()),
            result => result,
        }
    }

    /// Makes the removals from `shard` so far survive a power cut.
    pub fn sync_removals(&self, shard: usize) -> io::Result<()> {
        sys::sync_folder(&self.root.join(format!("{shard:x}")))
    }

    pub fn sync_partial_removals(&self) -> io::Result<()> {
        sys::sync_folder(&self.root.join(PARTS))
    }

    /// Makes the folder again if it was deleted, and locks it. Fails if another process got there first.
    pub fn keep_locked(&self) -> io::Result<()> {
        self.folder.keep_locked(&self.root)
    }

    pub fn space(&self) -> io::Result<Space> {
        self.folder.handle().space()
    }

    /// Runs `create`, making the folder of `path` if that is missing, as it is at first or after an `rm -r`.
    fn in_folder<T>(&self, path: &Path, create: impl Fn() -> io::Result<T>) -> io::Result<T> {
        match (create(), path.parent()) {
            (Err(error), Some(parent)) if error.kind() == io::ErrorKind::NotFound => {
                self.keep_locked()?;
                sys::create_private_folder(parent)?;
                create()
            }
            (result, _) => result,
        }
    }

    fn path_of(&self, name: &Name) -> PathBuf {
        self.root.join(name.path())
    }

    /// Clears away what a killed process was writing.
    fn remove_drafts(&self) {
        for entry in std::fs::read_dir(self.root.join(DRAFTS)).into_iter().flatten().flatten() {
            if entry.file_name().to_str().is_some_and(name::is_draft) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}

#[cfg(test)]
mod tests;
