//! Fetching the certificate that an origin has left out of its chain.
//!
//! The origin chooses the URL, so the fetch is made in the client's name and judged as its request would be.

use std::time::Duration;

use http::{Request, StatusCode, header};

use super::context::{FetchPurpose, RequestContext};
use super::{authorize, shaping};
use crate::access::Host;
use crate::semantics::Target;
use crate::upstream::{Reply, Upload};

/// For one request.
pub const MAX_FETCHES: usize = 3;
const MAX_REDIRECTS: usize = 2;
const MAX_SIZE: usize = 64 * 1024;
const PATIENCE: Duration = Duration::from_secs(5);

/// True if the next handshake has a certificate from `url` to try.
pub async fn fetch(context: &RequestContext, url: &str) -> bool {
    tracing::debug!("fetching the issuer's certificate from {}", url.escape_debug());
    match tokio::time::timeout(PATIENCE, download(context, url)).await {
        Ok(Some(body)) => context.active.upstream.router.dialler.tls.learn_issuer(url, &body).await,
        _ => false,
    }
}

async fn download(context: &RequestContext, url: &str) -> Option<Vec<u8>> {
    let mut from = Target::parse(url).ok()?;
    let mut reply = get(context, from.clone()).await?;
    for _ in 0..MAX_REDIRECTS {
        let Some(location) =
            reply.head.headers.get(header::LOCATION).filter(|_| reply.head.status.is_redirection())
        else {
            break;
        };
        let location = location.to_str().ok()?;
        from = from.resolve_same_origin(location).or_else(|| Target::parse(location).ok())?;
        reply = get(context, from.clone()).await?;
    }
    let mut body = Vec::new();
    while reply.head.status == StatusCode::OK && body.len() <= MAX_SIZE {
        let Some(chunk) = reply.body.next().await.ok()? else { return Some(body) };
        body.extend_from_slice(&chunk);
    }
    None
}

async fn get(context: &RequestContext, target: Target) -> Option<Reply> {
    let (host, (head, ())) = (Host::parse(target.host()).ok()?, Request::new(()).into_parts());
    let RequestContext { client, active, user, started, .. } = context;
    let mut request =
        RequestContext::new(client.clone(), active.clone(), head, target, host, user.clone(), *started);
    authorize::admit(&mut request).await.ok()?;
    shaping::choose_route(&mut request).await.ok()?;
    request.send(FetchPurpose::Cache, &mut { Upload::NONE }, |_| {}).await.ok()
}
