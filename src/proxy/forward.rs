//! Asking the origin, and passing its response on.

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Response, StatusCode, response};

use super::content::Content;
use super::context::{FetchPurpose, RequestContext};
use super::issuer;
use super::response::ProxyResponse;
use crate::cache::now;
use crate::semantics::{Timing, fields};
use crate::telemetry::{Disposition, Forward, Reason, Storage};
use crate::tls::Fault;
use crate::upstream::{Error, HeadNotes, OriginBody, Reply, Route, Upload};

/// An origin's response, cleared of what concerned only its connection.
pub struct OriginResponse {
    pub head: response::Parts,
    pub body: OriginBody,
    pub route: Route,
    pub notes: HeadNotes,
    pub private: bool,
    pub timing: Timing,
    pub latency_ms: u32,
}

impl OriginResponse {
    pub async fn send(
        context: &RequestContext,
        purpose: FetchPurpose,
        mut upload: Upload,
        adjust: impl Fn(&mut HeaderMap) + Sync,
    ) -> Result<Self, Error> {
        let (sent, mut issuers_left) = (now(), issuer::MAX_FETCHES);
        let Reply { mut head, body, route, notes, private } = loop {
            match context.send(purpose, &mut upload, &adjust).await {
                Err(Error::Tls { cause: Fault::MissingIssuer { url }, .. })
                    if issuers_left > 0 && Box::pin(issuer::fetch(context, &url)).await =>
                {
                    issuers_left -= 1
                }
                result => break result?,
            }
        };
        let received = now();
        tracing::debug!(
            "the origin answered {} in {} ms, with Cache-Control {:?}",
            head.status.as_u16(),
            received.saturating_sub(sent),
            Vec::from_iter(head.headers.get_all(header::CACHE_CONTROL)),
        );
        let switching = head.status == StatusCode::SWITCHING_PROTOCOLS;
        let protocol = switching.then(|| head.headers.get(header::UPGRADE).cloned()).flatten();
        let headers = &mut head.headers;
        fields::strip_hop_by_hop(headers);
        tidy_length(headers);
        if let Some(protocol) = protocol {
            headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
            headers.insert(header::UPGRADE, protocol);
        } else if private && head.status == StatusCode::UNAUTHORIZED {
            // Without this, clients do not try such a login through a proxy (RFC 4559 §6).
            let support = HeaderValue::from_static("Session-Based-Authentication");
            headers.insert(HeaderName::from_static("proxy-support"), support);
        }
        let timing = Timing::measure(headers, sent, received);
        let latency_ms = received.saturating_sub(sent).try_into().unwrap_or(u32::MAX);
        Ok(Self { head, body, route, notes, private, timing, latency_ms })
    }

    pub fn relay(self, why: Forward, reason: Reason) -> ProxyResponse {
        let response = Response::from_parts(self.head, Content::Origin(self.body));
        ProxyResponse::new(
            response,
            Disposition::Forwarded(why, Storage::NotStored(reason)),
            Some(self.route),
        )
    }
}

/// Leaves one plain number or none. hyper has checked that `5, 5` agrees, and frames the body anew.
fn tidy_length(headers: &mut HeaderMap) {
    let mut lines = headers.get_all(header::CONTENT_LENGTH).iter();
    if lines.next().is_some_and(|first| fields::number(first.as_bytes()).is_none()) || lines.next().is_some()
    {
        headers.remove(header::CONTENT_LENGTH);
    }
}
