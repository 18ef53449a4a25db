//! A proxy that requests are passed to.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::HeaderValue;
use percent_encoding::percent_decode_str;

use super::Host;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parent {
    pub host: Host,
    pub port: u16,
    /// Whether it is spoken to in TLS.
    pub secure: bool,
    /// The value for `Proxy-Authorization`.
    pub authorization: Option<HeaderValue>,
}

impl FromStr for Parent {
    type Err = String;

    /// Reads `[http[s]://][user:password@]host:port`. No error quotes the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        let secure = scheme.eq_ignore_ascii_case("https");
        if !secure && !scheme.eq_ignore_ascii_case("http") {
            return Err("a parent must be an http:// or https:// proxy".into());
        }
        let (credentials, authority) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (host, port) = (authority.trim_end_matches('/').rsplit_once(':'))
            .and_then(|(host, port)| Host::parse(host).ok().zip(port.parse().ok().filter(|&port| port != 0)))
            .ok_or("write a parent as host:port or http://user:password@host:port")?;
        let authorization = (!credentials.is_empty()).then(|| basic(credentials));
        Ok(Self { host, port, secure, authorization })
    }
}

fn basic(credentials: &str) -> HeaderValue {
    let mut decoded: Vec<u8> = percent_decode_str(credentials).collect();
    if !credentials.contains(':') {
        decoded.push(b':');
    }
    let mut value = HeaderValue::try_from(format!("Basic {}", BASE64_STANDARD.encode(decoded)))
        .expect("base64 is valid in a header");
    value.set_sensitive(true);
    value
}

impl fmt::Display for Parent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_decoded_and_never_shown() {
        let parent: Parent = "http://ann:p%40ss@[::1]:8080/".parse().unwrap();
        assert_eq!(parent.to_string(), "[::1]:8080");
        assert!(!format!("{parent:?}").contains("YW5u"));
        assert_eq!(parent.authorization.unwrap(), "Basic YW5uOnBAc3M=");
        for text in ["http://ann:secret@host", "socks5://ann:secret@host:1", "ann:secret"] {
            assert!(!text.parse::<Parent>().unwrap_err().contains("secret"));
        }
    }
}
