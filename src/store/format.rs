//! The bytes of an object file, format version 1. Numbers are little-endian.
//!
//! ```text
//! block*   up to 64 KiB of the body, then a CRC-32 of generation, block number and those bytes
//! trailer  "RPRS", version u32, key, generation u64, body length u64, metadata length u32,
//!          metadata, a CRC-32 of all these, and zeros up to the room that the name states
//! ```
//!
//! The metadata comes last so that a 304 can rewrite it, even larger, without touching the body.

use std::io;
use std::num::NonZeroU64;

use bytes::BufMut;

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
fn block_checksum(generation: NonZeroU64, number: u64, data: &[u8]) -> [u8; CHECKSUM] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&generation.get().to_le_bytes());
    hasher.update(&number.to_le_bytes());
    hasher.update(data);
    hasher.finalize().to_le_bytes()
}

/// The blocks of `data`, which starts with block `first`, each with its checksum.
pub(super) fn frame(generation: NonZeroU64, first: u64, data: &[u8]) -> Vec<(&[u8], [u8; CHECKSUM])> {
    let blocks = (first..).zip(data.chunks(BLOCK));
    blocks.map(|(number, block)| (block, block_checksum(generation, number, block))).collect()
}

/// Checks the blocks in `buffer`, which starts with block `first`, and leaves only their data.
pub fn unframe(generation: NonZeroU64, first: u64, buffer: &mut Vec<u8>) -> io::Result<()> {
    let mut kept = 0;
    for (number, start) in (first..).zip((0..buffer.len()).step_by(BLOCK + CHECKSUM)) {
        let block = &buffer[start..buffer.len().min(start + BLOCK + CHECKSUM)];
        let (data, checksum) = block.split_last_chunk().ok_or_else(|| damaged("a block is cut short"))?;
        if *checksum != block_checksum(generation, number, data) {
            return Err(damaged("a block fails its checksum"));
        }
        let length = data.len();
        if start > kept {
            buffer.copy_within(start..start + length, kept);
        }
        kept += length;
    }
    buffer.truncate(kept);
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
