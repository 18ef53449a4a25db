//! The hash that a URL states for its content.

use std::fmt;

use http::HeaderMap;
use md5::{Digest as _, Md5};
use ring::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY, SHA256, SHA384, SHA512};

/// Each algorithm's name, and the bytes in its hash.
const ALGORITHMS: [(&str, usize); 5] =
    [("md5", 16), ("sha1", 20), ("sha256", 32), ("sha384", 48), ("sha512", 64)];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Digest {
    bytes: [u8; 64],
    length: u8,
}

/// Hashes a body as it goes by.
pub struct Verifier {
    expected: Digest,
    hasher: Hasher,
}

enum Hasher {
    Md5(Md5),
    Sha(Context),
}

impl Digest {
    /// Reads hex digits, perhaps after `sha256:` or the like. Their number tells the algorithm.
    pub fn parse(text: &str) -> Option<Self> {
        let (stated, hex) = text.split_once(':').map_or((None, text), |(name, hex)| (Some(name), hex));
        let &(_, length) = ALGORITHMS.iter().find(|(name, length)| {
            hex.len() == 2 * length && stated.is_none_or(|stated| stated.eq_ignore_ascii_case(name))
        })?;
        let mut bytes = [0; 64];
        for (byte, pair) in bytes.iter_mut().zip(hex.as_bytes().chunks(2)) {
            *byte = (char::from(pair[0]).to_digit(16)? * 16 + char::from(pair[1]).to_digit(16)?) as u8;
        }
        Some(Self { bytes, length: length as u8 })
    }

    /// The hash that a registry states for the content of `response`.
    pub fn stated_in(response: &HeaderMap) -> Option<Self> {
        Self::parse(response.get("docker-content-digest")?.to_str().ok()?)
    }

    /// Whether the two cannot be of the same content. Hashes by different algorithms say nothing of each other.
    pub fn contradicts(self, other: Self) -> bool {
        self.length == other.length && self != other
    }

    pub fn verifier(self) -> Box<Verifier> {
        let hasher = match self.length {
            16 => Hasher::Md5(Md5::new()),
            20 => Hasher::Sha(Context::new(&SHA1_FOR_LEGACY_USE_ONLY)),
            32 => Hasher::Sha(Context::new(&SHA256)),
            48 => Hasher::Sha(Context::new(&SHA384)),
            _ => Hasher::Sha(Context::new(&SHA512)),
        };
        Box::new(Verifier { expected: self, hasher })
    }

    fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.length)]
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let algorithm = ALGORITHMS.iter().find(|(_, length)| *length == usize::from(self.length));
        write!(f, "{}:", algorithm.map_or("", |(name, _)| name))?;
        self.as_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl Verifier {
    pub fn update(&mut self, bytes: &[u8]) {
        match &mut self.hasher {
            Hasher::Md5(hasher) => hasher.update(bytes),
            Hasher::Sha(hasher) => hasher.update(bytes),
        }
    }

    pub fn matches(self) -> bool {
        match self.hasher {
            Hasher::Md5(hasher) => hasher.finalize()[..] == *self.expected.as_bytes(),
            Hasher::Sha(hasher) => hasher.finish().as_ref() == self.expected.as_bytes(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn algorithm_follows_from_the_length() {
        for text in [
            "md5:900150983cd24fb0d6963f7d28e17f72",
            "sha1:a9993e364706816aba3e25717850c26c9cd0d89d",
            "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
        ] {
            let digest = Digest::parse(&text.split(':').nth(1).unwrap().to_uppercase()).unwrap();
            assert_eq!((digest.to_string().as_str(), Digest::parse(text)), (text, Some(digest)));
            let matches = |body: &str| {
                let mut verifier = digest.verifier();
                verifier.update(body.as_bytes());
                verifier.matches()
            };
            assert!(matches("abc") && !matches("abd"));
        }
        for text in ["", "abc", "sha256:900150983cd24fb0d6963f7d28e17f72", &"é".repeat(16), &"+1".repeat(16)]
        {
            assert_eq!(Digest::parse(text), None, "{text}");
        }
    }
}
