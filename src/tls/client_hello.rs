//! The name that a client asks for in its first TLS message (RFC 8446 §4.1.2, RFC 6066 §3).
//!
//! rustls reads only the hellos that it could answer. A tunnel must also carry older and stranger ones.

const HANDSHAKE_RECORD: u8 = 22;
const CLIENT_HELLO: u8 = 1;
const SERVER_NAME: usize = 0;
/// With the largest key shares, a hello has a few kilobytes.
const MAX_HELLO: usize = 64 * 1024;

#[derive(Debug, PartialEq)]
pub enum Hello {
    NotTls,
    /// More bytes are needed.
    Incomplete,
    Malformed,
    Unnamed,
    Named(String),
}

/// Reads the first `bytes` that a client has sent.
pub fn read_hello(bytes: &[u8]) -> Hello {
    if !bytes.iter().zip([HANDSHAKE_RECORD, 3]).all(|(byte, expected)| *byte == expected) {
        return Hello::NotTls;
    }
    // The message may be cut into any number of records.
    let (mut records, mut message) = (Reader(bytes), Vec::new());
    while let Some((header, fragment)) = records.take(3).zip(records.vector(2)) {
        message.extend_from_slice(fragment.0);
        if header[0] != HANDSHAKE_RECORD || message.first() != Some(&CLIENT_HELLO) {
            return Hello::Malformed;
        }
        if let Some(body) = Reader(&message[1..]).vector(3) {
            return server_name(body).unwrap_or(Hello::Malformed);
        }
    }
    if bytes.len() < MAX_HELLO { Hello::Incomplete } else { Hello::Malformed }
}

fn server_name(mut hello: Reader<'_>) -> Option<Hello> {
    // The version and the random bytes; then the session, the ciphers and the compression methods.
    hello.take(2 + 32)?;
    [1, 2, 1].into_iter().try_for_each(|length_size| hello.vector(length_size).map(drop))?;
    let mut extensions = if hello.0.is_empty() { hello } else { hello.vector(2)? };
    let mut found = Hello::Unnamed;
    while !extensions.0.is_empty() {
        let (kind, mut data) = (extensions.number(2)?, extensions.vector(2)?);
        if kind == SERVER_NAME {
            let mut names = data.vector(2)?;
            let name = names.take(1).and(names.vector(2))?;
            // With two names, the origin might heed the one that we did not judge.
            if !names.0.is_empty() || found != Hello::Unnamed {
                return None;
            }
            found = Hello::Named(String::from_utf8(name.0.into()).ok()?);
        }
    }
    Some(found)
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn number(&mut self, size: usize) -> Option<usize> {
        Some(self.take(size)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// Bytes that are preceded by their count.
    fn vector(&mut self, length_size: usize) -> Option<Self> {
        let length = self.number(length_size)?;
        self.take(length).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hello_for(name: &str) -> Vec<u8> {
        let config = rustls::ClientConfig::builder_with_provider(crate::tls::server::provider());
        let config = config.with_safe_default_protocol_versions().unwrap();
        let config = config.with_root_certificates(rustls::RootCertStore::empty()).with_no_client_auth();
        let mut wire = Vec::new();
        let client = rustls::ClientConnection::new(config.into(), name.to_owned().try_into().unwrap());
        client.unwrap().write_tls(&mut wire).unwrap();
        wire
    }

    #[test]
    fn name_is_found_however_the_hello_is_cut() {
        let whole = hello_for("site.test");
        for size in [1, 2, 7, whole.len()] {
            let record = |part: &[u8]| [&whole[..3], &(part.len() as u16).to_be_bytes(), part].concat();
            let wire: Vec<u8> = whole[5..].chunks(size).flat_map(record).collect();
            assert_eq!(read_hello(&wire), Hello::Named("site.test".into()));
            assert!((0..wire.len()).all(|end| read_hello(&wire[..end]) == Hello::Incomplete));
        }
        assert_eq!(read_hello(&hello_for("192.0.2.1")), Hello::Unnamed);
    }

    #[test]
    fn other_protocols_are_told_from_broken_hellos() {
        assert_eq!([&b"SSH-2.0"[..], b"\x16x"].map(read_hello), [Hello::NotTls, Hello::NotTls]);
        assert_eq!(read_hello(b"\x16\x03\x01\x00\x05\x01\x00\x00\x01x"), Hello::Malformed);
        assert_eq!(read_hello(b"\x16\x03\x01\x00\x00"), Hello::Malformed);
    }
}
