//! Writing object files: under a temporary name, renamed when whole, and never synced.

use std::fs::{File, OpenOptions};
use std::io;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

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
    /// Adds `chunks` that make whole blocks; a caller keeps a part of one back for [`Store::finish`].
    pub fn append(&mut self, chunks: &[Bytes]) -> io::Result<()> {
        self.write(chunks, &[])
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

    fn write(&mut self, chunks: &[Bytes], trailer: &[u8]) -> io::Result<()> {
        debug_assert!(self.length.is_multiple_of(BLOCK as u64), "only the last block is short");
        format::frame(self.generation(), self.length / BLOCK as u64, chunks, |pieces| {
            sys::write_all_at(
                &self.blocks.file,
                &[&pieces[..], &[trailer]].concat(),
                format::framed(self.length),
            )
        })?;
        self.length += chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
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
    pub fn finish(&self, mut draft: Draft, rest: &[Bytes], name: &Name, metadata: &[u8]) -> io::Result<()> {
        draft.write(rest, &format::trailer(name, metadata))?;
        let path = self.path_of(name);
        if let Some(temporary) = &draft.path {
            self.in_folder(&path, || std::fs::rename(temporary, &path))?;
        }
        draft.path = None;
        Ok(())
    }

    pub fn write(&self, name: &Name, metadata: &[u8], body: Bytes) -> io::Result<()> {
        self.finish(self.draft(name.location.generation)?, &[body], name, metadata)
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
