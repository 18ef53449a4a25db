//! Kerberos single sign-on (RFC 4559), through Squid's `negotiate_kerberos_auth`.

use std::sync::Arc;

use http::HeaderValue;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;

use crate::access::helper::{Pool, Reply};

/// The Negotiate login of one client connection. A ticket is good only once, so clients send it with
/// their first request and count on the connection to be remembered.
#[derive(Default)]
pub struct Session(Mutex<Option<(HeaderValue, Arc<str>)>>);

impl Session {
    /// For the requests inside a tunnel, whose CONNECT came from `user` with `header`.
    pub fn for_tunnel(header: Option<&HeaderValue>, user: Option<Arc<str>>) -> Self {
        let is_negotiated = header.is_none_or(|header| token(header).is_some());
        let header = header.cloned().unwrap_or(HeaderValue::from_static(""));
        Self(Mutex::new(user.filter(|_| is_negotiated).map(|user| (header, user))))
    }

    pub(super) fn user(&self) -> Option<Arc<str>> {
        self.0.lock().as_ref().map(|(_, user)| user.clone())
    }

    pub(super) fn end(&self) {
        *self.0.lock() = None;
    }

    pub(super) async fn log_in(&self, helper: &Pool, header: &HeaderValue, token: &str) -> Option<Arc<str>> {
        if let Some((_, user)) = self.0.lock().as_ref().filter(|(known, _)| known == header) {
            return Some(user.clone());
        }
        self.end();
        let user: Arc<str> = helper.turn().await?.ask(&format!("YR {token}"), &read_user).await??.into();
        *self.0.lock() = Some((header.clone(), user.clone()));
        Some(user)
    }
}

/// The token, if `header` is a Negotiate login.
pub fn token(header: &HeaderValue) -> Option<&str> {
    let (scheme, token) = header.to_str().ok()?.trim().split_once(' ')?;
    let is_base64 =
        |token: &&str| token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte));
    scheme.eq_ignore_ascii_case("negotiate").then(|| token.trim_start()).filter(is_base64)
}

/// `Some(None)` is a refusal. So is `TT`, which asks for the further rounds that only NTLM needs.
fn read_user(reply: &Reply) -> Option<Option<String>> {
    let user = match reply.result() {
        "OK" => reply.value("user")?,
        "AF" => percent_decode_str(reply.word(2)?).decode_utf8_lossy().into_owned(),
        "ERR" | "NA" | "TT" => return Some(None),
        _ => return None,
    };
    (!user.is_empty()).then_some(Some(user))
}
