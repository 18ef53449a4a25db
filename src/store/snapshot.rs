//! The snapshot: what the files cannot say, namely popularity and the URL cache.
//!
//! It never says that an object exists, so an old one cannot bring back what was purged.
//!
//! ```text
//! "RPSN", version u32, object count u64, records, CRC-32 of all before
//! record: key, popularity f32, references u32, last reference u64
//! ```
//! The objects' records come first; the rest are the URL cache's, next victim first.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};

use bytes::{Buf, BufMut};
use flate2::{CrcReader, CrcWriter};

use super::{Store, name};

const FILE: &str = "snapshot";
const MAGIC: &[u8; 8] = b"RPSN\x01\0\0\0";
pub const RECORD: usize = 32;
const FRAME: u64 = MAGIC.len() as u64 + 8 + 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SnapshotRecord {
    pub key: [u8; 16],
    pub popularity: f32,
    pub references: u32,
    pub last_reference: u64,
}

#[derive(Debug, Default, PartialEq)]
pub struct Snapshot {
    pub objects: Vec<SnapshotRecord>,
    pub remembered: Vec<SnapshotRecord>,
}

impl Snapshot {
    pub fn encode(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, CrcWriter::new(out));
        out.write_all(MAGIC)?;
        out.write_all(&(self.objects.len() as u64).to_le_bytes())?;
        for record in self.objects.iter().chain(&self.remembered) {
            let mut bytes = [0; RECORD];
            let mut rest = &mut bytes[..];
            rest.put_slice(&record.key);
            rest.put_f32_le(record.popularity);
            rest.put_u32_le(record.references);
            rest.put_u64_le(record.last_reference);
            out.write_all(&bytes)?;
        }
        let mut out = out.into_inner()?;
        let checksum = out.crc().sum();
        out.write_all(&checksum.to_le_bytes())
    }

    /// Reads a snapshot of `size` bytes.
    pub fn decode(mut input: impl Read, size: u64) -> io::Result<Self> {
        let damaged = || io::Error::new(io::ErrorKind::InvalidData, "it is damaged or cut short");
        let records = size.checked_sub(FRAME).filter(|bytes| bytes.is_multiple_of(RECORD as u64));
        let records = records.ok_or_else(damaged)? / RECORD as u64;
        let mut checked = BufReader::with_capacity(1 << 16, CrcReader::new((&mut input).take(size - 4)));
        let (magic, objects) = (read(&mut checked)?, u64::from_le_bytes(read(&mut checked)?));
        if magic != *MAGIC || objects > records {
            return Err(damaged());
        }
        let mut snapshot = Self::default();
        for index in 0..records {
            let list = if index < objects { &mut snapshot.objects } else { &mut snapshot.remembered };
            let (key, numbers): (_, [u8; 16]) = (read(&mut checked)?, read(&mut checked)?);
            let mut numbers = &numbers[..];
            let (popularity, references) = (numbers.get_f32_le(), numbers.get_u32_le());
            if !(0.0..f32::MAX).contains(&popularity) {
                return Err(damaged());
            }
            list.push(SnapshotRecord { key, popularity, references, last_reference: numbers.get_u64_le() });
        }
        let checksum = checked.get_ref().crc().sum();
        if read(&mut input)? == checksum.to_le_bytes() { Ok(snapshot) } else { Err(damaged()) }
    }
}

fn read<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

impl Store {
    /// An empty snapshot if none was saved.
    pub fn load_snapshot(&self) -> io::Result<Snapshot> {
        match File::open(self.root.join(FILE)) {
            Ok(file) => Snapshot::decode(&file, file.metadata()?.len()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Snapshot::default()),
            Err(error) => Err(error),
        }
    }

    pub fn save_snapshot(&self, snapshot: &Snapshot) -> io::Result<()> {
        let temporary = self.root.join(name::draft(self.new_generation()));
        self.keep_locked()?;
        let file = self.in_folder(&temporary, || File::create_new(&temporary))?;
        let saved = snapshot.encode(file).and_then(|()| std::fs::rename(&temporary, self.root.join(FILE)));
        saved.inspect_err(|_| drop(std::fs::remove_file(&temporary)))
    }
}
