//! A zstd stream of any number of frames (RFC 8878 §3.1). The decoder knows only one frame at a time.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

pub struct Decoder<R> {
    source: R,
    frame: FrameDecoder,
}

impl<R: BufRead> Decoder<R> {
    pub fn new(source: R) -> Self {
        Self { source, frame: FrameDecoder::new() }
    }

    /// Checks the frame that has been read, and begins the next. `false` at the end of the stream.
    fn next_frame(&mut self) -> io::Result<bool> {
        let stated = self.frame.get_checksum_from_data();
        if stated.is_some() && stated != self.frame.get_calculated_checksum() {
            return Err(io::Error::other("the zstd data does not match its checksum"));
        }
        while !self.source.fill_buf()?.is_empty() {
            match self.frame.reset(&mut self.source) {
                Ok(()) => return Ok(true),
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => {
                    if io::copy(&mut (&mut self.source).take(length.into()), &mut io::sink())? < length.into()
                    {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                }
                Err(error) => return Err(self.explain(&error)),
            }
        }
        Ok(false)
    }

    fn explain(&mut self, error: &FrameDecoderError) -> io::Error {
        match (error, self.source.fill_buf()) {
            (_, Err(error)) => error,
            (FrameDecoderError::WindowSizeTooBig { .. }, _) => {
                io::Error::other("its zstd window is too large; pipe it through `zstd -dc --long=31`")
            }
            (_, Ok([])) => io::Error::new(io::ErrorKind::UnexpectedEof, "the zstd data is cut short"),
            (_, Ok(_)) => io::Error::other("the zstd data is damaged"),
        }
    }
}

impl<R: BufRead> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let decoded =
                    self.frame.decode_blocks(&mut self.source, BlockDecodingStrategy::UptoBlocks(1));
                decoded.map_err(|error| self.explain(&error))?;
            } else if !self.next_frame()? {
                return Ok(0);
            }
        }
        self.frame.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use ruzstd::encoding::{CompressionLevel, compress_to_vec};

    use super::*;

    fn frame(text: &str) -> Vec<u8> {
        compress_to_vec(text.as_bytes(), CompressionLevel::Fastest)
    }

    fn decode(bytes: &[u8]) -> io::Result<String> {
        io::read_to_string(Decoder::new(bytes))
    }

    #[test]
    fn frames_are_joined_and_skippable_ones_passed_over() {
        let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0xx".to_vec();
        let stream = [skippable.clone(), frame("a\n"), frame(""), skippable.clone(), frame("b\n"), skippable];
        assert_eq!(decode(&stream.concat()).unwrap(), "a\nb\n");
    }

    #[test]
    fn a_cut_or_a_wrong_checksum_is_an_error() {
        let mut bytes = frame("one line\n");
        for length in 1..bytes.len() {
            assert_eq!(
                decode(&bytes[..length]).unwrap_err().kind(),
                io::ErrorKind::UnexpectedEof,
                "{length}"
            );
        }
        *bytes.last_mut().unwrap() ^= 1;
        assert!(decode(&bytes).unwrap_err().to_string().contains("checksum"));
    }
}
