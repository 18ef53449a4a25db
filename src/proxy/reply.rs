//! What the proxy hands back to the server, and the fields that every response gains.

use std::sync::Arc;

use http::header::{self, HeaderName};
use http::{Method, Response};

use super::active::ActiveConfig;
use super::content::Content;
use super::response::{PlainHit, ProxyResponse, Upgrade};
use super::transaction::Transaction;
use crate::access::HeaderRules;
use crate::cache::Entry;
use crate::net::RateLimit;
use crate::semantics::{fields, stamp_date};

const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

/// The server completes the head with either [`Reply::add_fields`] or [`Reply::write_fields`].
pub struct Reply {
    pub response: Response<Content>,
    /// What follows the response on its connection.
    pub upgrade: Option<Box<Upgrade>>,
    /// Goes with the body, or with the tunnel that follows.
    pub transaction: Box<Transaction>,
    pub rate_limit: Option<RateLimit>,
    plain_hit: Option<PlainHit>,
    /// Empty unless they change the response.
    pub(super) header_rules: HeaderRules,
    active: Arc<ActiveConfig>,
}

impl Reply {
    pub(super) fn new(
        response: ProxyResponse,
        mut transaction: Box<Transaction>,
        rate_limit: Option<RateLimit>,
        active: Arc<ActiveConfig>,
    ) -> Self {
        transaction.outcome.content_type = response.headers().get(header::CONTENT_TYPE).cloned();
        let ProxyResponse { mut response, disposition, peer, upgrade, plain_hit } = response;
        let outcome = &mut transaction.outcome;
        (outcome.status, outcome.disposition, outcome.peer) = (Some(response.status()), disposition, peer);
        if outcome.method == Method::HEAD {
            *response.body_mut() = Content::EMPTY;
        }
        tracing::debug!(parent: &transaction.span, "answering: {:?}", transaction.outcome.disposition.cache_status());
        Self {
            response,
            upgrade,
            transaction,
            rate_limit,
            plain_hit,
            header_rules: HeaderRules::default(),
            active,
        }
    }

    /// The stored response, if this is a 200 with the whole of it, from memory, and its fields
    /// can go out as they are stored.
    pub fn plain_hit(&self) -> Option<&Entry> {
        let are_logged =
            self.transaction.outcome.details.as_ref().is_some_and(|details| details.response.is_some());
        self.plain_hit
            .as_ref()
            .filter(|_| self.header_rules.0.is_empty() && !are_logged)
            .map(|hit| &*hit.entry)
    }

    /// Puts all the fields into [`Reply::response`].
    pub fn add_fields(&mut self) {
        if let Some(hit) = self.plain_hit.take() {
            hit.add_fields(&mut self.response);
        }
        let via = self.active.via(self.response.version()).clone();
        let headers = self.response.headers_mut();
        stamp_date(headers, self.transaction.started);
        headers.append(header::VIA, via);
        headers.append(CACHE_STATUS, self.transaction.outcome.disposition.cache_status());
        self.header_rules.edit_response(headers);
        if let Some(logged) =
            self.transaction.outcome.details.as_mut().and_then(|details| details.response.as_mut())
        {
            logged.clone_from(headers);
        }
        self.count_head(0);
    }

    /// For a [`Reply::plain_hit`]: appends to `wire` what `add_fields` would add, but for the length.
    pub fn write_fields(&mut self, wire: &mut Vec<u8>) {
        let Some(PlainHit { entry, age }) = self.plain_hit.take() else { return self.add_fields() };
        let (start, mut number) = (wire.len(), itoa::Buffer::new());
        let (age, via) = (number.format(age).as_bytes(), self.active.via(self.response.version()).as_bytes());
        for part in [entry.meta.wire_fields(), b"Age: ", age, b"\r\nVia: ", via, b"\r\nCache-Status: "] {
            wire.extend_from_slice(part);
        }
        self.transaction.outcome.disposition.write_cache_status(wire);
        wire.extend_from_slice(b"\r\n");
        let length_field = "Content-Length: \r\n".len() + number.format(entry.length().unwrap_or(0)).len();
        self.count_head(wire.len() - start + length_field);
    }

    /// The log gives the size of the head as HTTP/1.1 has it.
    fn count_head(&mut self, bytes_written: usize) {
        let status_line =
            "HTTP/1.1 200 \r\n".len() + self.response.status().canonical_reason().map_or(0, str::len);
        let size = status_line + bytes_written + fields::wire_size(self.response.headers()) + 2;
        self.transaction.outcome.head_bytes = size as u64;
    }
}
