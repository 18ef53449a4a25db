//! File names. A name holds all that the directory needs, so indexing opens no file.

use std::num::NonZeroU64;

use super::{DISK_BLOCK, format};

/// A trailer's room is counted in these.
const ROOM_UNIT: usize = 128;
/// Spare room, so that most 304s fit without a rename.
const HEADROOM: usize = 64;
const ROOM_SHIFT: u32 = 48;
/// Between the length and the room are bits that say where the file is. They are not part of its name.
const FOLDER_SHIFT: u32 = 43;
const PARTIAL: u64 = 1 << 47;
const PLACE: u64 = (1 << ROOM_SHIFT) - (1 << FOLDER_SHIFT);
pub const MAX_FOLDERS: usize = 16;

/// Which copy of an object a file is, and its shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    pub generation: NonZeroU64,
    /// The trailer's room above the body's length: the directory holds one of these per object.
    shape: u64,
}

impl Location {
    pub const MAX_LENGTH: u64 = (1 << FOLDER_SHIFT) - 1;

    pub fn new(generation: NonZeroU64, length: u64, metadata: usize) -> Self {
        let units = (format::TRAILER_OVERHEAD + metadata + HEADROOM).div_ceil(ROOM_UNIT).min(0xffff) as u64;
        Self { generation, shape: units << ROOM_SHIFT | length.min(Self::MAX_LENGTH) }
    }

    /// The same copy, with room for `metadata` bytes.
    pub fn with_room_for(self, metadata: usize) -> Self {
        let fits = format::TRAILER_OVERHEAD + metadata <= self.trailer_room();
        let wider = Self::new(self.generation, self.length(), metadata);
        if fits { self } else { Self { shape: wider.shape | self.shape & PLACE, ..wider } }
    }

    /// The number of the cache folder that has the file.
    pub fn folder(self) -> usize {
        (self.shape >> FOLDER_SHIFT) as usize % MAX_FOLDERS
    }

    pub fn in_folder(self, folder: usize) -> Self {
        debug_assert!(folder < MAX_FOLDERS && self.folder() == 0);
        Self { shape: self.shape | (folder as u64) << FOLDER_SHIFT, ..self }
    }

    /// The same copy while parts of it are missing, or once none is.
    pub fn partial(self, partial: bool) -> Self {
        Self { shape: self.shape & !PARTIAL | if partial { PARTIAL } else { 0 }, ..self }
    }

    /// Of the body.
    pub fn length(self) -> u64 {
        self.shape & Self::MAX_LENGTH
    }

    pub(super) fn trailer_room(self) -> usize {
        (self.shape >> ROOM_SHIFT) as usize * ROOM_UNIT
    }

    /// The space that the file takes.
    pub fn disk_usage(self) -> u64 {
        (format::framed(self.length()) + self.trailer_room() as u64).next_multiple_of(DISK_BLOCK)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name {
    pub key: [u8; 16],
    pub location: Location,
}

impl Name {
    /// `shard/key-generation-shape`, all in hex. A partial object has `parts` for its shard.
    pub(super) fn path(&self) -> String {
        let mut path = String::with_capacity(68);
        if self.location.shape & PARTIAL == 0 {
            push_hex(&mut path, &self.key[..1]);
            path.truncate(1);
        } else {
            path.push_str(super::PARTS);
        }
        path.push('/');
        push_hex(&mut path, &self.key);
        for number in [self.location.generation.get(), self.location.shape & !PLACE] {
            path.push('-');
            push_hex(&mut path, &number.to_be_bytes());
        }
        path
    }

    pub fn parse(file_name: &str) -> Option<Self> {
        let mut parts = file_name.split('-');
        let key = hex(parts.next()?, 32)?.to_be_bytes();
        let generation = NonZeroU64::new(hex(parts.next()?, 16)? as u64)?;
        let shape = hex(parts.next()?, 16)? as u64;
        // No generation of ours is that large, and the counter must not wrap after it.
        let ours = parts.next().is_none() && generation.get() < 1 << 63 && shape & PLACE == 0;
        ours.then_some(Self { key, location: Location { generation, shape } })
    }
}

pub(super) fn draft(generation: NonZeroU64) -> String {
    format!("{}/{generation:016x}.part", super::DRAFTS)
}

pub(super) fn is_draft(file_name: &str) -> bool {
    file_name.strip_suffix(".part").is_some_and(|number| hex(number, 16).is_some())
}

fn push_hex(text: &mut String, bytes: &[u8]) {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    text.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
}

fn hex(text: &str, digits: usize) -> Option<u128> {
    let exact = text.len() == digits && text.bytes().all(|c| matches!(c, b'0'..=b'9' | b'a'..=b'f'));
    exact.then(|| u128::from_str_radix(text, 16).ok())?
}
