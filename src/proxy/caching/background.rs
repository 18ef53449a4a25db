//! Fetches that no client waits for: `stale-while-revalidate`, and the whole of a file that is only
//! ever asked for in ranges.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;

use super::cached::CacheRequest;
use super::context::{FetchPurpose, RequestContext};
use crate::cache::{Leader, Lookup};
use crate::engine::Key;
use crate::telemetry::Forward;

/// Those that are waiting for a response. Past this, a later request starts the fetch.
static WAITING: Semaphore = Semaphore::const_new(128);

/// Fetches the whole of what `context` asked for, unless that is under way.
pub fn fetch(context: &Arc<RequestContext>, key: Key, lookup: &Lookup, why: Forward) {
    let Ok(permit) = WAITING.try_acquire() else { return };
    if let Some(leader) = context.cache().lead_in_background(key, lookup) {
        tokio::spawn(run(context.clone(), leader, lookup.clone(), why).map(|()| drop(permit)));
    }
}

/// Boxed, because a fetch can start one of these.
fn run(context: Arc<RequestContext>, leader: Leader, lookup: Lookup, why: Forward) -> BoxFuture<'static, ()> {
    Box::pin(
        async move { drop(super::fetch::get(&CacheRequest::new(&context), FetchPurpose::Cache, leader, &lookup, why).await) },
    )
}
