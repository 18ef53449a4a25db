//! libCacheSim's oracleGeneral: time u32, id u64, size u32 and the next request's number i64, little-endian.

use std::io::{BufReader, Read};

use bytes::Buf;

use super::reading::Reading;
use super::{Error, Record, Skip};

const RECORD: usize = 24;

/// The format has no mark. But in no text is every last field either "never" or a plausible later request.
pub fn is_start(sample: &[u8]) -> bool {
    let is_plausible = |(number, record): (i64, &[u8])| {
        let next = (&record[16..]).get_i64_le();
        next == -1 || next == i64::MAX || (number..1 << 40).contains(&next)
    };
    sample.len() >= RECORD && (1..).zip(sample.chunks_exact(RECORD)).all(is_plausible)
}

pub fn read(bytes: impl Read, reading: &mut Reading) -> Result<(), Error> {
    let mut bytes = BufReader::with_capacity(1 << 16, bytes);
    let (mut buffer, mut digits) = (Vec::with_capacity(RECORD << 10), itoa::Buffer::new());
    let mut number = 0;
    loop {
        buffer.clear();
        let read = bytes.by_ref().take(RECORD as u64 * 1024).read_to_end(&mut buffer);
        if read.map_err(|error| reading.error(number + 1, error))? == 0 {
            return Ok(());
        }
        for mut fields in buffer.chunks(RECORD) {
            number += 1;
            let record = (fields.len() == RECORD).then(|| Record {
                time_ms: Some(u64::from(fields.get_u32_le()) * 1000),
                url: digits.format(fields.get_u64_le()).as_bytes(),
                size: Some(fields.get_u32_le().into()),
                ..Record::default()
            });
            if reading.take(record.ok_or(Skip::Cut), number, Vec::new).is_break() {
                return Ok(());
            }
        }
    }
}
