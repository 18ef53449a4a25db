//! Writing object files: under a temporary name, renamed when whole, and never synced.

use std::fs::{File, OpenOptions};
use std::io;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Arc;

use super::format::{self, BLOCK};
use super::{Blocks, Name, Store, name};
use crate::sys;

/// An object file in the making. Dropping it before [`Store::finish`] removes the file.
pub struct Draft {
    blocks: Arc<Blocks>,
    path: Option<PathBuf>,
    length: u64,
}

impl Draft {
    /// Adds whole blocks; a caller keeps a part of one back for [`Store::finish`].
    pub fn append(&mut self, blocks: &[u8]) -> io::Result<()> {
        debug_assert!(blocks.len().is_multiple_of(BLOCK));
        self.write(blocks, &[])
    }

    /// What has been appended can be read through this, also after the draft is finished or dropped.
    pub fn blocks(&self) -> Arc<Blocks> {
        self.blocks.clone()
    }

    pub fn generation(&self) -> NonZeroU64 {
        self.blocks.generation
    }

    /// The bytes of body so far.
    pub fn length(&self) -> u64 {
        self.length
    }

    fn write(&mut self, data: &[u8], trailer: &[u8]) -> io::Result<()> {
        let blocks = format::frame(self.generation(), self.length / BLOCK as u64, data);
        let pieces = blocks.iter().flat_map(|(block, checksum)| [*block, checksum]).chain([trailer]);
        sys::write_all_at(&self.blocks.file, &pieces.collect::<Vec<_>>(), format::framed(self.length))?;
        self.length += data.len() as u64;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            let _ = std::fs::remove_file(path);
        }
    }
}

impl Store {
    pub fn draft(&self, generation: NonZeroU64) -> io::Result<Draft> {
        let path = self.root.join(name::draft(generation));
        self.keep_locked()?;
        let file = self.in_folder(&path, || File::create_new(&path))?;
        Ok(Draft {
            blocks: Arc::new(Blocks { file, generation, folder: self.number }),
            path: Some(path),
            length: 0,
        })
    }

    /// Adds the `rest` of the body and the metadata, and gives the file its name.
    pub fn finish(&self, mut draft: Draft, rest: &[u8], name: &Name, metadata: &[u8]) -> io::Result<()> {
        draft.write(rest, &format::trailer(name, metadata))?;
        let path = self.path_of(name);
        if let Some(temporary) = &draft.path {
            self.in_folder(&path, || std::fs::rename(temporary, &path))?;
        }
        draft.path = None;
        Ok(())
    }

    pub fn write(&self, name: &Name, metadata: &[u8], body: &[u8]) -> io::Result<()> {
        self.finish(self.draft(name.location.generation)?, body, name, metadata)
    }

    /// Replaces the metadata of `old`, which becomes `new` if that has more room.
    pub fn rewrite(&self, old: &Name, new: &Name, metadata: &[u8]) -> io::Result<()> {
        let trailer = format::trailer(new, metadata);
        let file = OpenOptions::new().write(true).open(self.path_of(old))?;
        sys::write_all_at(&file, &[&trailer], format::framed(old.location.length()))?;
        if old != new {
            std::fs::rename(self.path_of(old), self.path_of(new))?;
        }
        Ok(())
    }
}
