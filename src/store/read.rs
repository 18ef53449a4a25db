//! Reading object files. Every byte is checked before it is returned; only [`Blocks::send`] checks none.

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::num::NonZeroU64;
use std::ops::Range;

use bytes::Bytes;
use tokio::net::TcpStream;

use super::format::{self, BLOCK};
use super::{Name, Store};
use crate::sys;

/// The most blocks in one read of a streamed body.
const BLOCKS_PER_READ: u64 = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    /// Use only what the kernel has cached. Any error means no more than "ask again, and wait".
    Never,
    ForDisk,
}

/// The body in an open file. It stays readable when the file is unlinked.
pub struct Blocks {
    pub(super) file: File,
    pub(super) generation: NonZeroU64,
    pub folder: usize,
}

impl Store {
    /// Fills `body`, which has the length that `name` states, and returns the metadata. It takes one read.
    pub fn read_whole(&self, name: &Name, body: &mut [u8], wait: Wait) -> io::Result<Bytes> {
        debug_assert_eq!(body.len() as u64, name.location.length());
        let (file, mut trailer) = (self.open_file(name, wait)?, vec![0; name.location.trailer_room()]);
        format::unframe(name.location.generation, 0, body, &mut trailer, |pieces| {
            read_at(&file, pieces, 0, wait)
        })?;
        metadata_in(name, trailer)
    }

    /// The metadata, and the body for reading later.
    pub fn read_metadata(&self, name: &Name, wait: Wait) -> io::Result<(Bytes, Blocks)> {
        let file = self.open_file(name, wait)?;
        let (mut trailer, body_end) =
            (vec![0; name.location.trailer_room()], format::framed(name.location.length()));
        read_at(&file, &mut [IoSliceMut::new(&mut trailer)], body_end, wait)?;
        let metadata = metadata_in(name, trailer)?;
        Ok((metadata, Blocks { file, generation: name.location.generation, folder: self.number }))
    }

    fn open_file(&self, name: &Name, wait: Wait) -> io::Result<File> {
        match wait {
            Wait::ForDisk => File::open(self.path_of(name)),
            Wait::Never => sys::open_cached(&self.folder.handle(), &name.path()),
        }
    }
}

impl Blocks {
    /// A number that differs after any later write. `None` if the system cannot promise that.
    pub fn last_change(&self) -> Option<u128> {
        sys::last_change(&self.file)
    }

    /// Whether [`Self::send`] can do without the disk for `range`.
    pub fn is_cached(&self, range: Range<u64>) -> bool {
        sys::can_send_cached(&self.file, format::offset(range.start)..format::offset(range.end))
    }

    /// Gives `socket` as much of `range` as it takes.
    pub fn send(&self, range: Range<u64>, socket: &TcpStream) -> io::Result<usize> {
        let block = BLOCK as u64;
        let pieces = (range.start / block..range.end.div_ceil(block)).map(|number| {
            let (start, end) = (range.start.max(number * block), range.end.min((number + 1) * block));
            format::offset(start)..format::offset(start) + (end - start)
        });
        sys::send_file(&self.file, pieces, socket)
    }

    /// The first bytes of `wanted`, out of the `length` bytes of body that the file has.
    pub fn read(&self, wanted: Range<u64>, length: u64, wait: Wait) -> io::Result<Bytes> {
        let first = wanted.start / BLOCK as u64;
        let start = first * BLOCK as u64;
        let end =
            wanted.end.next_multiple_of(BLOCK as u64).min(start + BLOCKS_PER_READ * BLOCK as u64).min(length);
        if wanted.start >= end.min(wanted.end) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut buffer = vec![0; (end - start) as usize];
        format::unframe(self.generation, first, &mut buffer, &mut [], |pieces| {
            read_at(&self.file, pieces, format::framed(start), wait)
        })?;
        Ok(Bytes::from(buffer).slice((wanted.start - start) as usize..(wanted.end.min(end) - start) as usize))
    }
}

fn metadata_in(name: &Name, trailer: Vec<u8>) -> io::Result<Bytes> {
    let trailer = Bytes::from(trailer);
    Ok(trailer.slice_ref(format::read_trailer(name, &trailer)?))
}

fn read_at(file: &File, pieces: &mut [IoSliceMut<'_>], offset: u64, wait: Wait) -> io::Result<()> {
    match wait {
        Wait::ForDisk => sys::read_exact_at(file, pieces, offset),
        Wait::Never => sys::read_cached(file, pieces, offset),
    }
}
