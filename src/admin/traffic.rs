//! `/api/history`, `/api/busiest`, `/api/requests` and `/api/transfers`.
//! The field names are a released interface.

use std::sync::Arc;

use serde_json::json;

use super::reply::{self, Refusal, Reply};
use crate::cache::now;
use crate::telemetry::metrics::{Measure, Metrics, Request, Span, Transfer};

const BUSIEST: usize = 20;
const TRANSFERS: usize = 100;

pub fn history(metrics: &Metrics, span: Option<&str>) -> Result<Reply, Refusal> {
    let span = match span {
        None | Some("5m") => Span::FiveMinutes,
        Some("1h") => Span::Hour,
        Some("24h") => Span::Day,
        Some(_) => return Err(Refusal::bad_request("span is 5m, 1h or 24h")),
    };
    Ok(reply::json(&json!({ "seconds": span.seconds(), "points": metrics.history(span) })))
}

pub fn busiest(metrics: &Metrics, by: Option<&str>) -> Result<Reply, Refusal> {
    let measure = match by {
        None | Some("requests") => Measure::Requests,
        Some("bytes") => Measure::Bytes,
        Some(_) => return Err(Refusal::bad_request("by is requests or bytes")),
    };
    Ok(reply::json(&metrics.busiest(measure, BUSIEST)))
}

pub fn requests(metrics: &Metrics) -> Reply {
    let describe = |request: &Request| {
        json!({
            "time": request.finished as f64 / 1000.0,
            "elapsed_ms": request.elapsed.as_micros() as f64 / 1000.0,
            "client": request.client,
            "user": request.user.as_deref(),
            "method": request.method,
            "url": request.public_url(),
            "status": request.status.map(|status| status.as_u16()),
            "result": request.class().as_str(),
            "detail": request.detail(),
            "aborted": request.aborted,
            "body_bytes": request.body_bytes,
        })
    };
    reply::json(&json!({ "requests": Vec::from_iter(metrics.recent().iter().map(describe)) }))
}

pub fn transfers(metrics: &Metrics) -> Reply {
    let (all, now) = (metrics.transfers(), now());
    let describe = |transfer: &Arc<Transfer>| {
        json!({
            "elapsed_ms": now.saturating_sub(transfer.started),
            "client": transfer.client,
            "user": transfer.user.as_deref(),
            "url": transfer.url,
            "result": transfer.class.as_str(),
            "sent_bytes": transfer.sent(),
            "body_bytes": transfer.length,
        })
    };
    reply::json(
        &json!({ "count": all.len(), "transfers": Vec::from_iter(all.iter().take(TRANSFERS).map(describe)) }),
    )
}
