//! A request's journey: access check, lookup, fetch or revalidate, deliver, record.

use std::sync::Arc;

use http::{Method, Request, Response};
use hyper::body::Incoming;

use super::answer::ProxyResponse;
use super::batch::{self, Stage};
use super::body::Body;
use super::cached::CacheRequest;
use super::connection::Client;
use super::error::ProxyError;
use super::record::Transaction;
use super::target::{self, RequestTarget};
use super::context::RequestContext;
use super::{ActiveConfig, cached, authorize, local, relay, tunnel};
use crate::upstream::Upload;

pub async fn handle(client: Arc<Client>, request: Request<Incoming>) -> Response<Body> {
    let active = client.proxy.active.load_full();
    let mut record = Transaction::begin(client.clone(), &request);
    batch::enter(Stage::ProxyResponse).await;
    let answer = journey(client, active.clone(), request, &mut record).await;
    record.send(answer.unwrap_or_else(ProxyError::into_response), &active)
}

async fn journey(
    client: Arc<Client>,
    active: Arc<ActiveConfig>,
    request: Request<Incoming>,
    record: &mut Transaction,
) -> Result<ProxyResponse, ProxyError> {
    let (head, body) = request.into_parts();
    let target = RequestTarget::read(&head, client.intercepted.as_ref());
    record.set_url(
        target.as_ref().map_or_else(|_| target::for_log(&head.uri), |target| target.for_log(&head.uri)),
    );
    active.config.access.admits_client(client.seat.address)?;
    let RequestTarget::Remote { target, host } = target? else { return local::own_page(&active, &head) };
    target::check_for_loop(&head.headers, &active.name)?;

    let user = authorize::identify(&client, &active, &head.headers).await;
    record.set_user(user.clone());
    let context = RequestContext::new(client, active, head, target, host, user, record.started());
    let context = Arc::new(authorize::admit(context)?);

    match context.method {
        Method::CONNECT => return Box::pin(tunnel::connect(context)).await,
        ref method if method == "PURGE" => return Box::pin(local::purge(&context)).await,
        Method::OPTIONS | Method::TRACE if context.hops_left() == Some(0) => {
            return Ok(local::last_hop(&context));
        }
        _ => {}
    }
    let (ask, upload) = (CacheRequest::new(&context), Upload::new(body));
    let answer = match ask.reason_to_bypass(&upload) {
        None => cached::serve(&ask).await,
        Some(reason) => Box::pin(relay::bypass(&ask, upload, reason)).await,
    };
    answer.or_else(|error| local::if_own_page(&context, error))
}
