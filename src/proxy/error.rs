//! The one place where errors become responses.

use std::sync::Arc;
use std::time::Duration;

use http::header::{self, HeaderValue};
use http::{Method, StatusCode};
use humantime::format_duration;

use super::active::ActiveConfig;
use super::response::ProxyResponse;
use crate::access::{Denial, PageFacts};
use crate::telemetry::{Disposition, Forward, Outcome};
use crate::text::escape_html;
use crate::upstream::{Error, MAX_FIELDS, MAX_HEAD, Veto};

pub enum ProxyError {
    BadRequest(String),
    UrlTooLong(usize),
    HeadTooLarge,
    HeadTimeout(Duration),
    Denied(Denial),
    /// By a cap on the size of replies.
    TooLarge(Denial),
    /// With the challenges.
    Login(Vec<HeaderValue>),
    /// The named rule sends the client elsewhere.
    Redirect(Arc<str>, StatusCode, HeaderValue),
    Misdirected,
    Loop,
    OwnAddress,
    /// The firewall has sent a connection of ours back to us.
    RedirectedBack,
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

    /// `outcome` says what is known of the request, for the administrator's own pages.
    pub fn into_response(self, active: &ActiveConfig, outcome: &Outcome) -> ProxyResponse {
        let (status, disposition, cause) = self.describe();
        tracing::debug!("failed: {}", cause.escape_debug());
        let denial =
            if let Self::Denied(denial) | Self::TooLarge(denial) = &self { Some(denial) } else { None };
        let (refusal, pages) = (denial.and_then(|denial| denial.refusal.as_deref()), &active.config.pages);
        let facts = PageFacts {
            page: self.page_name(),
            reason: denial.map_or(&cause, |denial| &denial.reason),
            rule: denial.map_or("", |denial| &denial.rule),
            client: Some(outcome.client),
            user: outcome.user.as_deref().unwrap_or(""),
            method: outcome.method.as_str(),
            url: &outcome.url,
            proxy: &active.name,
            contact: &pages.contact,
        };
        let location = refusal.and_then(|refusal| refusal.redirect.as_ref()?.to_url(&facts));
        let status = refusal.and_then(|refusal| refusal.status).unwrap_or(match outcome.method {
            _ if location.is_none() => status,
            Method::GET | Method::HEAD => StatusCode::FOUND,
            _ => StatusCode::TEMPORARY_REDIRECT,
        });
        // A page appears under the site's own origin, so it may run no script.
        let (media_type, body, policy) = match refusal
            .and_then(|refusal| refusal.page.as_ref())
            .or(pages.find(facts.page))
        {
            Some(page) => (page.media_type(), page.to_html(&facts), "script-src 'none'; object-src 'none'"),
            None => (
                "text/html; charset=utf-8",
                html(status, &cause).into(),
                "default-src 'none'; style-src 'unsafe-inline'",
            ),
        };
        let mut page = ProxyResponse::own(status, media_type, body, disposition);
        let headers = page.response.headers_mut();
        headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(policy));
        headers.extend(location.map(|location| (header::LOCATION, location)));
        match self {
            Self::Login(challenges) => {
                headers
                    .extend(challenges.into_iter().map(|challenge| (header::PROXY_AUTHENTICATE, challenge)));
            }
            Self::Redirect(_, _, location) => drop(headers.insert(header::LOCATION, location)),
            Self::BadRequest(_) => {
                drop(headers.insert(header::CONNECTION, HeaderValue::from_static("close")))
            }
            _ => {}
        }
        page
    }

    /// Squid's name for the page of this error.
    fn page_name(&self) -> &'static str {
        match self {
            Self::Denied(_) | Self::Redirect(..) | Self::Misdirected => "ERR_ACCESS_DENIED",
            Self::Login(_) => "ERR_CACHE_ACCESS_DENIED",
            Self::TooLarge(_) | Self::UrlTooLong(_) | Self::HeadTooLarge => "ERR_TOO_BIG",
            Self::BadRequest(_) | Self::HeadTimeout(_) => "ERR_INVALID_REQ",
            Self::OnlyIfCached => "ERR_ONLY_IF_CACHED_MISS",
            Self::Upstream(error, _) | Self::Unvalidated(error) => match **error {
                Error::Dns { .. } => "ERR_DNS_FAIL",
                Error::Connect { .. } | Error::ConnectTimeout { .. } => "ERR_CONNECT_FAIL",
                Error::Tls { .. } => "ERR_SECURE_CONNECT_FAIL",
                Error::Timeout(_) => "ERR_READ_TIMEOUT",
                Error::Closed => "ERR_ZERO_SIZE_OBJECT",
                Error::Malformed(_) => "ERR_INVALID_RESP",
                _ => "ERR_CANNOT_FORWARD",
            },
            _ => "ERR_CANNOT_FORWARD",
        }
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
            Self::Denied(Denial { rule, reason, .. }) | Self::TooLarge(Denial { rule, reason, .. }) => {
                denied(StatusCode::FORBIDDEN, rule, &format!("{reason} The deciding rule is {rule}."))
            }
            Self::Login(_) => denied(
                StatusCode::PROXY_AUTHENTICATION_REQUIRED,
                "login",
                "This proxy needs a valid user name and password.",
            ),
            Self::Redirect(rule, status, _) => {
                denied(*status, rule, "The proxy sends this request elsewhere.")
            }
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
            Self::RedirectedBack => local(
                StatusCode::LOOP_DETECTED,
                "loop",
                "The firewall redirects the proxy's own connections back to it, which makes a loop.",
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
