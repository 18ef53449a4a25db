//! From a file's bytes to its text: decompressed, and in UTF-8 if it was in UTF-16.

use std::io::{self, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::zstd;

pub type Stream = Box<dyn Read + Send>;

/// Returns up to `len` bytes from the start, and a stream that still begins with them.
pub fn peek(mut stream: Stream, len: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut start = Vec::new();
    stream.by_ref().take(len).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

pub fn to_utf8(stream: Stream) -> io::Result<Stream> {
    let (start, stream) = peek(stream, 4)?;
    let unmarked = match start[..] {
        [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
        _ => None,
    };
    // Other bytes pass as they are: a URL is a name, and need not be UTF-8.
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(Box::new(builder.encoding(unmarked).utf8_passthru(true).strip_bom(true).build(stream)))
}

pub fn decompress(stream: Stream) -> io::Result<Stream> {
    let (magic, stream) = peek(stream, 6)?;
    let refuse = |problem| Err(io::Error::other(problem));
    match magic[..] {
        [0x1f, 0x8b, ..] => Ok(Box::new(flate2::read::MultiGzDecoder::new(stream))),
        // The second is a skippable frame, with which pzstd begins.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Ok(Box::new(zstd::Decoder::new(BufReader::new(stream))))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            refuse("it is compressed with xz; pipe it through xzcat and name - as the trace")
        }
        [b'B', b'Z', b'h', _, 0x31, 0x41] => {
            refuse("it is compressed with bzip2; pipe it through bzcat and name - as the trace")
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            refuse("it is a zip archive or a workbook; unpack it, or save it as CSV")
        }
        _ => Ok(stream),
    }
}
