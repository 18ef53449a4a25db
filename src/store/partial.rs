//! Partial objects: object files with holes, in `parts/`.
//!
//! Each block lies where it will in the finished file, and so does the trailer. After that comes a map with one
//! byte for each block, set once the block is written. Finishing is a rename, and copies nothing. Nothing is
//! synced: if a power cut leaves the map ahead of the blocks, their checksums tell.

use std::fs::{File, OpenOptions};
use std::io::{self, IoSliceMut};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;

use super::format::{self, BLOCK};
use super::{Blocks, Name, PARTS, Store};
use crate::sys;

pub struct PartialFile {
    pub blocks: Arc<Blocks>,
    name: Name,
}

/// What a partial object's file says about itself.
pub struct PartialState {
    pub metadata: Bytes,
    /// One byte for each block, zero if it is missing.
    pub map: Vec<u8>,
    pub modified: SystemTime,
}

fn map_start(name: &Name) -> u64 {
    format::framed(name.location.length()) + name.location.trailer_room() as u64
}

fn block_count(name: &Name) -> u64 {
    name.location.length().div_ceil(BLOCK as u64)
}

impl PartialFile {
    /// Writes `blocks`, which follow one another from block number `first`.
    pub fn write(&self, first: u64, blocks: &[Bytes]) -> io::Result<()> {
        debug_assert!(
            blocks.iter().rev().skip(1).all(|block| block.len() == BLOCK),
            "only the last is short"
        );
        let Blocks { file, generation, .. } = &*self.blocks;
        let offset = format::framed(first * BLOCK as u64);
        format::frame(*generation, first, blocks, |pieces| sys::write_all_at(file, &pieces, offset))?;
        sys::write_all_at(file, &[&vec![1; blocks.len()]], map_start(&self.name) + first)
    }
}

impl Store {
    pub fn list_partial(&self, shard: usize) -> io::Result<Vec<Name>> {
        let names = self.list_in(PARTS, shard)?.into_iter();
        Ok(names.map(|name| Name { location: name.location.partial(true), ..name }).collect())
    }

    pub fn create_partial(&self, name: Name, metadata: &[u8]) -> io::Result<PartialFile> {
        let path = self.path_of(&name);
        self.keep_locked()?;
        let file = self.in_folder(&path, || File::create_new(&path))?;
        file.set_len(map_start(&name) + block_count(&name))?;
        sys::write_all_at(
            &file,
            &[&format::trailer(&name, metadata)],
            format::framed(name.location.length()),
        )?;
        Ok(self.partial_file(file, name))
    }

    pub fn open_partial(&self, name: Name) -> io::Result<PartialFile> {
        Ok(self.partial_file(OpenOptions::new().read(true).write(true).open(self.path_of(&name))?, name))
    }

    pub fn read_partial(&self, name: &Name) -> io::Result<PartialState> {
        let (metadata, blocks) = self.read_metadata(name, super::Wait::ForDisk)?;
        let mut map = vec![0; block_count(name) as usize];
        sys::read_exact_at(&blocks.file, &mut [IoSliceMut::new(&mut map)], map_start(name))?;
        Ok(PartialState { metadata, map, modified: blocks.file.metadata()?.modified()? })
    }

    /// Makes an ordinary object of one that has all its blocks.
    pub fn finish_partial(&self, file: &PartialFile) -> io::Result<()> {
        let whole = self.path_of(&Name { location: file.name.location.partial(false), ..file.name });
        self.in_folder(&whole, || std::fs::rename(self.path_of(&file.name), &whole))?;
        file.blocks.file.set_len(map_start(&file.name))
    }

    fn partial_file(&self, file: File, name: Name) -> PartialFile {
        PartialFile {
            blocks: Arc::new(Blocks { file, generation: name.location.generation, folder: self.number }),
            name,
        }
    }
}
