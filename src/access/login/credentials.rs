//! The name and password of a Basic login (RFC 7617).

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use http::HeaderValue;
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

/// What Squid escapes, so that a script which never unescapes works for the same passwords.
const ESCAPED: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'\'')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}')
    .add(b'~');

pub struct Credentials {
    pub user: String,
    pub password: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Right,
    Wrong,
    /// The password could not be checked.
    Unknown,
}

impl Credentials {
    /// The question for a helper.
    pub fn to_line(&self) -> String {
        format!(
            "{} {}",
            percent_encode(self.user.as_bytes(), ESCAPED),
            percent_encode(&self.password, ESCAPED)
        )
    }

    pub fn parse(header: &HeaderValue) -> Option<Self> {
        let (scheme, token) = header.to_str().ok()?.trim().split_once(' ')?;
        if !scheme.eq_ignore_ascii_case("basic") {
            return None;
        }
        let decoded = BASE64_STANDARD_NO_PAD.decode(token.trim_start().trim_end_matches('=')).ok()?;
        // Some clients ignore the challenge's charset and send Latin-1 (RFC 7617, appendix B.2).
        let text = String::from_utf8(decoded)
            .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect());
        let (user, password) = text.split_once(':')?;
        // LDAP ignores stray spaces in a name, which rules do not, and takes an empty password for an
        // anonymous login.
        let is_tidy = user.split(' ').all(|word| !word.is_empty() && !word.contains(char::is_whitespace));
        (is_tidy && !password.is_empty() && !text.contains(char::is_control))
            .then(|| Self { user: user.into(), password: password.into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(plain: &[u8]) -> Option<(String, Vec<u8>)> {
        let header = format!("bAsic  {}", BASE64_STANDARD_NO_PAD.encode(plain));
        Credentials::parse(&header.try_into().unwrap()).map(|found| (found.user, found.password))
    }

    #[test]
    fn credentials_are_read_as_utf8_or_latin1() {
        let expected = Some(("jö rg".into(), "a:ü".into()));
        assert_eq!(parse("jö rg:a:ü".as_bytes()), expected);
        assert_eq!(parse(b"j\xf6 rg:a:\xfc"), expected);
    }

    #[test]
    fn credentials_that_a_directory_could_misread_are_refused() {
        for plain in ["ann", "ann:", ":pw", " ann:pw", "ann :pw", "a  b:pw", "ann\0x:pw", "ann:pw\nbob pw"] {
            assert_eq!(parse(plain.as_bytes()), None, "{plain:?}");
        }
    }
}
