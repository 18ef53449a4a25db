//! How long a request waits for the origin while a rule would let it have the stored copy.

use std::time::Duration;

use super::request::CacheRequest;
use super::silent_origins;
use crate::cache::{Hit, now};

/// pacman gives up after 10 s, and may have to ask twice.
const WAIT: Duration = Duration::from_secs(4);
/// For an origin that was silent a moment ago.
const SHORT_WAIT: Duration = Duration::from_millis(300);

/// Runs `ask_origin`. If `hit` could stand in, gives up on it after a while and returns `hit` as the error.
pub async fn unless_silent<'a, T>(
    request: &CacheRequest<'_>,
    hit: Option<&'a Hit>,
    ask_origin: impl Future<Output = T>,
) -> Result<T, &'a Hit> {
    let (context, now) = (request.context, now());
    let Some(hit) = hit.filter(|hit| hit.entry.meta.response.survives_outage(&request.presented, now)) else {
        return Ok(ask_origin.await);
    };
    let waited = Duration::from_millis(now.saturating_sub(context.started));
    let wait =
        if silent_origins::includes(&context.target) { Duration::ZERO } else { WAIT.saturating_sub(waited) };
    tokio::time::timeout(wait.max(SHORT_WAIT), ask_origin).await.map_err(|_| {
        tracing::debug!("the origin is silent, so the stored copy stands in");
        silent_origins::note(&context.target);
        hit
    })
}
