//! The bytes of an object file, format version 1. Numbers are little-endian.
//!
//! ```text
//! block*   up to 64 KiB of the body, then a CRC-32 of generation, block number and those bytes
//! trailer  "RPRS", version u32, key, generation u64, body length u64, metadata length u32,
//!          metadata, a CRC-32 of all these, and zeros up to the room that the name states
//! ```
//!
//! The metadata comes last so that a 304 can rewrite it, even larger, without touching the body.

use std::io::{self, IoSliceMut};
use std::num::NonZeroU64;

use bytes::{BufMut, Bytes};
use smallvec::{SmallVec, smallvec};

use super::Name;

pub const BLOCK: usize = 64 * 1024;
const CHECKSUM: usize = 4;
const MAGIC: &[u8; 8] = b"RPRS\x01\0\0\0";
const IDENTITY: usize = MAGIC.len() + 16 + 8 + 8;
pub(super) const TRAILER_OVERHEAD: usize = IDENTITY + 4 + CHECKSUM;

/// The bytes that a body of `length` takes with its checksums.
pub(super) fn framed(length: u64) -> u64 {
    length + length.div_ceil(BLOCK as u64) * CHECKSUM as u64
}

/// Where the byte at `position` of a body lies in its file.
pub(super) fn offset(position: u64) -> u64 {
    position + position / BLOCK as u64 * CHECKSUM as u64
}

/// Covering the generation and the number catches a block that is whole but in the wrong place.
fn begin_checksum(generation: NonZeroU64, number: u64) -> crc32fast::Hasher {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&generation.get().to_le_bytes());
    hasher.update(&number.to_le_bytes());
    hasher
}

/// Calls `write` with the bytes of the file for `chunks` of a body, which start with block `first`.
pub(super) fn frame<T>(
    generation: NonZeroU64,
    first: u64,
    chunks: &[Bytes],
    write: impl FnOnce(Vec<&[u8]>) -> T,
) -> T {
    let mut left: usize = chunks.iter().map(Bytes::len).sum();
    let (mut number, mut room, mut hasher) = (first, BLOCK, begin_checksum(generation, first));
    let mut pieces = Vec::with_capacity(chunks.len() + left / BLOCK);
    for mut chunk in chunks.iter().map(|chunk| &chunk[..]) {
        while let Some(piece @ [_, ..]) = chunk.split_off(..room.min(chunk.len())) {
            hasher.update(piece);
            (room, left) = (room - piece.len(), left - piece.len());
            let checksum = (room == 0 || left == 0).then(|| {
                (number, room) = (number + 1, BLOCK);
                std::mem::replace(&mut hasher, begin_checksum(generation, number)).finalize().to_le_bytes()
            });
            pieces.push((piece, checksum));
        }
    }
    let framed = pieces.iter().flat_map(|(piece, checksum)| [*piece, checksum.as_slice().as_flattened()]);
    write(framed.collect())
}

/// Has `read` fill the pieces of a file that hold `body`, which starts with block `first`, and then `trailer`.
/// Checks the blocks.
pub fn unframe(
    generation: NonZeroU64,
    first: u64,
    body: &mut [u8],
    trailer: &mut [u8],
    read: impl FnOnce(&mut [IoSliceMut<'_>]) -> io::Result<()>,
) -> io::Result<()> {
    let mut checksums: SmallVec<[_; 4]> = smallvec![[0; CHECKSUM]; body.len().div_ceil(BLOCK)];
    let blocks = body.chunks_mut(BLOCK).zip(&mut checksums).flat_map(|(block, checksum)| [block, checksum]);
    let pieces = blocks.chain(Some(trailer).filter(|trailer| !trailer.is_empty()));
    read(&mut SmallVec::<[_; 6]>::from_iter(pieces.map(IoSliceMut::new)))?;
    for ((number, block), checksum) in (first..).zip(body.chunks(BLOCK)).zip(checksums) {
        let mut hasher = begin_checksum(generation, number);
        hasher.update(block);
        if checksum != hasher.finalize().to_le_bytes() {
            return Err(damaged("a block fails its checksum"));
        }
    }
    Ok(())
}

pub fn identity(name: &Name) -> [u8; IDENTITY] {
    let mut bytes = [0; IDENTITY];
    let mut rest = &mut bytes[..];
    rest.put_slice(MAGIC);
    rest.put_slice(&name.key);
    rest.put_u64_le(name.location.generation.get());
    rest.put_u64_le(name.location.length());
    bytes
}

pub(super) fn trailer(name: &Name, metadata: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(name.location.trailer_room());
    out.put_slice(&identity(name));
    out.put_u32_le(metadata.len() as u32);
    out.put_slice(metadata);
    out.put_u32_le(crc32fast::hash(&out));
    out.resize(name.location.trailer_room(), 0);
    out
}

/// The metadata in `trailer`, if that is whole and belongs to `name`.
pub fn read_trailer<'a>(name: &Name, trailer: &'a [u8]) -> io::Result<&'a [u8]> {
    let parse = || {
        let (length, rest) = trailer.strip_prefix(&identity(name))?.split_first_chunk()?;
        let (metadata, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        let checksum = crc32fast::hash(&trailer[..trailer.len() - rest.len()]);
        rest.starts_with(&checksum.to_le_bytes()).then_some(metadata)
    };
    parse().ok_or_else(|| damaged("the trailer fails its checksum or is another object's"))
}

fn damaged(how: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, how)
}
