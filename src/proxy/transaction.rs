//! A request's one [`Outcome`], from its head to the last byte of its response.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::Method;
use tracing::Span;

use super::active::Services;
use crate::cache::now;
use crate::telemetry::metrics::Transfer;
use crate::telemetry::{Disposition, Outcome, Peer};

/// Reports its outcome when dropped, so that no way of ending goes unrecorded. It counts as aborted
/// until whoever delivers the response says otherwise.
pub struct Transaction {
    pub outcome: Outcome,
    /// Unix milliseconds.
    pub(super) started: u64,
    pub(super) span: Span,
    began: Instant,
    services: Arc<Services>,
    /// Only a body that takes more than one piece has one.
    transfer: Option<Arc<Transfer>>,
}

impl Transaction {
    pub(super) fn begin(services: Arc<Services>, client: IpAddr, method: Method) -> Box<Self> {
        let outcome = unanswered(client, method);
        let span = tracing::debug_span!("request", id = next_id());
        Box::new(Self {
            started: outcome.finished,
            outcome,
            span,
            began: Instant::now(),
            services,
            transfer: None,
        })
    }

    /// Counts `bytes` of the body as sent, with `remaining` still to come if that is known.
    pub fn count_sent(&mut self, bytes: u64, remaining: Option<u64>) {
        let (metrics, outcome) = (&self.services.metrics, &mut self.outcome);
        outcome.body_bytes += bytes;
        if bytes > 0 && remaining != Some(0) {
            let length = remaining.map(|remaining| outcome.body_bytes + remaining);
            let transfer =
                self.transfer.get_or_insert_with(|| metrics.begin_transfer(outcome, self.started, length));
            metrics.advance(transfer, outcome);
        }
    }

    /// Reports a response that has been delivered.
    pub fn complete(mut self: Box<Self>) {
        self.outcome.aborted = false;
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.outcome.elapsed = self.began.elapsed();
        self.outcome.finished = self.started + self.outcome.elapsed.as_millis() as u64;
        let outcome = &self.outcome;
        tracing::debug!(
            parent: &self.span,
            "{} with status {} after {} ms and {} bytes of body",
            if outcome.aborted { "aborted" } else { "done" },
            outcome.status.map_or(0, |status| status.as_u16()),
            outcome.elapsed.as_millis(),
            outcome.body_bytes,
        );
        if let Some(transfer) = &self.transfer {
            self.services.metrics.end_transfer(transfer);
        }
        self.services.report(outcome);
    }
}

/// Only called at log level `debug`.
fn next_id() -> u64 {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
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
        counted_bytes: 0,
        preset: None,
        aborted: true,
        logs: u8::MAX,
        details: None,
    }
}
