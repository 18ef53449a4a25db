//! The last step of every request: the fields that we add, and its one [`Outcome`].

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, Request, Response, StatusCode, Version};
use hyper::body::Incoming;

use super::answer::{ProxyResponse, Upgrade};
use super::body::{Body, Content};
use super::connection::{Client, Sequel};
use super::error::ProxyError;
use super::tunnel::Tunnel;
use super::{ActiveConfig, Proxy};
use crate::cache::{Entry, now};
use crate::semantics::{fields, stamp_date};
use crate::telemetry::{Disposition, Outcome, Peer};

const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

/// Reports its outcome when dropped, so that no way of ending goes unrecorded.
pub struct Transaction {
    client: Arc<Client>,
    pub outcome: Outcome,
    began: Instant,
    started: u64,
    client_version: Version,
    /// Set once hyper has the whole response: the count of its flushes at that moment.
    pub handed_over: Option<u64>,
}

impl Transaction {
    pub fn begin(client: Arc<Client>, request: &Request<Incoming>) -> Box<Self> {
        client.seat.activity.begin_request();
        let outcome = unanswered(client.seat.address, request.method().clone());
        Box::new(Self {
            client,
            began: Instant::now(),
            started: outcome.finished,
            outcome,
            client_version: request.version(),
            handed_over: None,
        })
    }

    pub fn started(&self) -> u64 {
        self.started
    }

    pub fn set_url(&mut self, url: String) {
        self.outcome.url = url;
    }

    pub fn set_user(&mut self, user: Option<Arc<str>>) {
        self.outcome.user = user;
    }

    /// Completes the response. The record goes with its body, or with the tunnel that follows it.
    pub fn send(mut self: Box<Self>, answer: ProxyResponse, active: &ActiveConfig) -> Response<Body> {
        let ProxyResponse { response, disposition, peer, upgrade, plain_hit } = answer;
        let (mut head, content) = response.into_parts();
        match plain_hit {
            Some((entry, age)) => self.take_shortcut(&entry, age, &disposition, active),
            None => {
                self.outcome.content_type = head.headers.get(header::CONTENT_TYPE).cloned();
                add_our_fields(&mut head.headers, active.via(head.version), &disposition, self.started);
            }
        }
        head.version = Version::HTTP_11;
        let content = if self.outcome.method == Method::HEAD { Content::EMPTY } else { content };
        if self.client_version == Version::HTTP_10 && content.remaining().is_none() {
            head.version = Version::HTTP_10;
            self.client.seat.activity.response_ends_with_close();
        }
        // What a client sent after a refused CONNECT was meant for the tunnel (RFC 9931). Those who
        // wait for a 407 expect to go on, and get no further without a login.
        let challenged = head.status == StatusCode::PROXY_AUTHENTICATION_REQUIRED;
        if self.outcome.method == Method::CONNECT && upgrade.is_none() && !challenged {
            head.headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        describe(&mut self.outcome, head.status, &head.headers, disposition);
        self.outcome.peer = peer;

        let pace = self.client.pace(active);
        let body = match upgrade.map(|upgrade| *upgrade) {
            None => Body::new(content, Some(self), pace),
            Some(Upgrade::Intercept(intercepted)) => {
                *self.client.sequel.lock() = Some(Sequel::Intercept(intercepted));
                Body::new(content, Some(self), None)
            }
            Some(Upgrade::Tunnel(origin)) => {
                let client = self.client.clone();
                let tunnel = Tunnel { origin, idle_limit: active.config.timeouts.tunnel, pace, record: self };
                *client.sequel.lock() = Some(Sequel::Tunnel(Box::new(tunnel)));
                Body::new(content, None, None)
            }
        };
        Response::from_parts(head, body)
    }

    /// hyper has the whole response. The record now waits until that has been written.
    pub fn await_flush(mut self: Box<Self>) {
        let client = self.client.clone();
        client.seat.activity.end_request();
        self.handed_over = Some(client.seat.activity.flushes());
        client.unflushed.lock().push_back(self);
    }

    fn take_shortcut(&mut self, entry: &Entry, age: u64, disposition: &Disposition, active: &ActiveConfig) {
        let mut shortcut = self.client.seat.activity.take_shortcut();
        let wire = shortcut.begin(entry.pages().cloned());
        let (start, mut number) = (wire.len(), itoa::Buffer::new());
        let age = number.format(age).as_bytes();
        for part in [
            entry.meta.wire_fields(),
            b"Age: ",
            age,
            b"\r\nVia: ",
            active.via_1_1.as_bytes(),
            b"\r\nCache-Status: ",
        ] {
            wire.extend_from_slice(part);
        }
        disposition.write_cache_status(wire);
        wire.extend_from_slice(b"\r\n");
        let added_by_hyper = "Content-Length: \r\n".len() + number.format(entry.length().unwrap_or(0)).len();
        self.outcome.head_bytes = (wire.len() - start + added_by_hyper) as u64;
        self.outcome.content_type = entry.meta.response.headers.get(header::CONTENT_TYPE).cloned();
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.outcome.elapsed = self.began.elapsed();
        self.outcome.finished = self.started + self.outcome.elapsed.as_millis() as u64;
        if self.handed_over.is_none() {
            self.client.seat.activity.end_request();
        }
        self.client.seat.activity.note_idle(self.outcome.finished);
        self.client.proxy.report(&self.outcome);
    }
}

impl Proxy {
    pub(super) fn report(&self, outcome: &Outcome) {
        self.services.log.record(outcome);
        self.services.metrics.record(outcome);
        self.services.cache.count_outcome(outcome);
    }
}

pub fn unanswered(client: IpAddr, method: Method) -> Outcome {
    Outcome {
        finished: now(),
        elapsed: Duration::ZERO,
        client,
        user: None,
        method,
        url: String::new(),
        status: None,
        disposition: Disposition::Local("unanswered"),
        peer: Peer::None,
        content_type: None,
        head_bytes: 0,
        body_bytes: 0,
        aborted: true,
    }
}

fn add_our_fields(headers: &mut HeaderMap, via: &HeaderValue, disposition: &Disposition, now: u64) {
    stamp_date(headers, now);
    headers.append(header::VIA, via.clone());
    headers.append(CACHE_STATUS, disposition.cache_status());
}

fn describe(outcome: &mut Outcome, status: StatusCode, headers: &HeaderMap, disposition: Disposition) {
    let status_line = "HTTP/1.1 200 \r\n".len() + status.canonical_reason().map_or(0, str::len);
    outcome.head_bytes += (status_line + fields::wire_size(headers) + 2) as u64;
    outcome.status = Some(status);
    outcome.disposition = disposition;
}

/// Records `error` for a connection that brought no request, and returns the response to write.
pub fn refuse(proxy: &Proxy, client: IpAddr, error: ProxyError) -> Vec<u8> {
    let ProxyResponse { response, disposition, .. } = error.into_response();
    let (mut head, content) = response.into_parts();
    head.headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    add_our_fields(&mut head.headers, &proxy.active.load().via_1_1, &disposition, now());
    let mut wire = format!("HTTP/1.1 {}\r\n", head.status).into_bytes();
    fields::write(&head.headers, "", &mut wire);
    wire.extend_from_slice(b"\r\n");
    if let Content::Whole(page) = &content {
        wire.extend_from_slice(page);
    }
    // Squid's words for the same case.
    let mut outcome = unanswered(client, Method::from_bytes(b"NONE").unwrap_or_default());
    outcome.url = "error:invalid-request".into();
    outcome.content_type = head.headers.get(header::CONTENT_TYPE).cloned();
    (outcome.body_bytes, outcome.aborted) = (content.remaining().unwrap_or(0), false);
    describe(&mut outcome, head.status, &head.headers, disposition);
    proxy.report(&outcome);
    wire
}
