//! The one place where errors become responses.

use std::time::Duration;

use http::StatusCode;
use http::header::{self, HeaderValue};
use humantime::format_duration;

use super::response::ProxyResponse;
use crate::access::Denial;
use crate::telemetry::{Disposition, Forward};
use crate::text::escape_html;
use crate::upstream::{Error, MAX_FIELDS, MAX_HEAD, Veto};

pub enum ProxyError {
    BadRequest(String),
    UrlTooLong(usize),
    HeadTooLarge,
    HeadTimeout(Duration),
    Denied(Denial),
    /// With the challenge.
    Login(HeaderValue),
    Misdirected,
    Loop,
    OwnAddress,
    OnlyIfCached,
    Connections(usize),
    ClientConnections(usize),
    Upstream(Box<Error>, Forward),
    /// The origin failed, and the stored response may not be served stale (RFC 9111 §5.2.2.2).
    Unvalidated(Box<Error>),
}

impl From<Denial> for ProxyError {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

impl ProxyError {
    pub fn bad_request(cause: impl Into<String>) -> Self {
        Self::BadRequest(cause.into())
    }

    pub fn upstream(error: Error, why: Forward) -> Self {
        match error {
            Error::Vetoed(Veto::Denied(denial)) => Self::Denied(denial),
            Error::Vetoed(Veto::OwnAddress) => Self::OwnAddress,
            error => Self::Upstream(Box::new(error), why),
        }
    }

    pub fn into_response(self) -> ProxyResponse {
        let (status, disposition, cause) = self.describe();
        tracing::debug!("failed: {}", cause.escape_debug());
        let mut page =
            ProxyResponse::own(status, "text/html; charset=utf-8", html(status, &cause), disposition);
        let headers = page.response.headers_mut();
        // The page appears under the site's own origin.
        let policy = HeaderValue::from_static("default-src 'none'; style-src 'unsafe-inline'");
        headers.insert(header::CONTENT_SECURITY_POLICY, policy);
        match self {
            Self::Login(challenge) => drop(headers.insert(header::PROXY_AUTHENTICATE, challenge)),
            Self::BadRequest(_) => {
                drop(headers.insert(header::CONNECTION, HeaderValue::from_static("close")))
            }
            _ => {}
        }
        page
    }

    fn describe(&self) -> (StatusCode, Disposition, String) {
        let local = |status, word, cause: &str| (status, Disposition::Local(word), cause.to_owned());
        let denied =
            |status, rule: &str, cause: &str| (status, Disposition::Denied(rule.into()), cause.to_owned());
        match self {
            Self::BadRequest(cause) => local(StatusCode::BAD_REQUEST, "bad-request", cause),
            Self::UrlTooLong(limit) => local(
                StatusCode::URI_TOO_LONG,
                "bad-request",
                &format!("The URL is longer than {limit} bytes."),
            ),
            Self::HeadTooLarge => {
                let cause =
                    format!("The request's head has more than {MAX_HEAD} bytes or {MAX_FIELDS} fields.");
                local(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "bad-request", &cause)
            }
            Self::HeadTimeout(limit) => {
                let cause = format!("The request's head did not arrive within {}.", format_duration(*limit));
                local(StatusCode::REQUEST_TIMEOUT, "request-timeout", &cause)
            }
            Self::Denied(Denial { rule, reason }) => {
                denied(StatusCode::FORBIDDEN, rule, &format!("{reason} The deciding rule is {rule}."))
            }
            Self::Login(_) => denied(
                StatusCode::PROXY_AUTHENTICATION_REQUIRED,
                "login",
                "This proxy needs a valid user name and password.",
            ),
            Self::Misdirected => {
                let cause =
                    "The request is for another host than the one that this connection was opened to.";
                denied(StatusCode::MISDIRECTED_REQUEST, "host-mismatch", cause)
            }
            Self::Loop => local(
                StatusCode::LOOP_DETECTED,
                "loop",
                "The request has been through this proxy before: the proxies form a loop.",
            ),
            Self::OwnAddress => local(
                StatusCode::LOOP_DETECTED,
                "loop",
                "The request is for the proxy's own address, which would make a loop.",
            ),
            Self::OnlyIfCached => {
                let cause = "The request says only-if-cached, and the cache has no usable copy.";
                local(StatusCode::GATEWAY_TIMEOUT, "only-if-cached", cause)
            }
            Self::Connections(limit) => {
                let cause =
                    format!("The proxy has reached its limit of {limit} connections. Try again shortly.");
                denied(StatusCode::SERVICE_UNAVAILABLE, "limits.connections", &cause)
            }
            Self::ClientConnections(limit) => {
                let cause = format!("Your address has reached its limit of {limit} connections.");
                denied(StatusCode::TOO_MANY_REQUESTS, "limits.connections_per_client", &cause)
            }
            Self::Upstream(error, why) => {
                let (status, word) = classify(error);
                (status, Disposition::Failed(*why, word), error.to_string())
            }
            Self::Unvalidated(error) => {
                let cause = format!("{error} The stored copy may not be used without asking the origin.");
                (StatusCode::GATEWAY_TIMEOUT, Disposition::Failed(Forward::Stale, classify(error).1), cause)
            }
        }
    }
}

fn classify(error: &Error) -> (StatusCode, &'static str) {
    match error {
        Error::Dns { .. } => (StatusCode::BAD_GATEWAY, "dns-error"),
        Error::Connect { .. } | Error::Vetoed(_) => (StatusCode::BAD_GATEWAY, "connect-error"),
        Error::ConnectTimeout { .. } => (StatusCode::GATEWAY_TIMEOUT, "connect-timeout"),
        Error::Tls { .. } => (StatusCode::BAD_GATEWAY, "tls-error"),
        Error::Parent(_) => (StatusCode::BAD_GATEWAY, "parent-error"),
        Error::Timeout(_) => (StatusCode::GATEWAY_TIMEOUT, "origin-timeout"),
        Error::Closed => (StatusCode::BAD_GATEWAY, "origin-closed"),
        Error::Malformed(_) => (StatusCode::BAD_GATEWAY, "bad-response"),
        Error::Upload => (StatusCode::BAD_REQUEST, "bad-request"),
        Error::UploadTimeout(_) => (StatusCode::REQUEST_TIMEOUT, "request-timeout"),
    }
}

fn html(status: StatusCode, cause: &str) -> String {
    let cause = escape_html(&cause[..cause.floor_char_boundary(2000)]);
    format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>{status}</title>\n\
         <style>:root{{color-scheme:light dark}}\
         body{{font:1rem/1.5 system-ui,sans-serif;max-width:40rem;margin:4rem auto;padding:0 1rem}}</style>\n\
         <h1>{status}</h1>\n<p>{cause}</p>\n<hr><p><small>Reprise, a caching proxy</small></p></html>\n"
    )
}
