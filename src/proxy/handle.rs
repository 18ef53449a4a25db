//! A request's journey: read its target, authorise it, then answer from the cache or forward it.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::{ArcSwap, Guard};
use http::{Method, Request, request};
use hyper::body::Incoming;
use tracing::Instrument;

use super::active::{ActiveConfig, Services};
use super::caching::{self, CacheRequest};
use super::client::Client;
use super::context::RequestContext;
use super::error::ProxyError;
use super::reply::Reply;
use super::response::ProxyResponse;
use super::target::{self, RequestTarget};
use super::transaction::Transaction;
use super::{apt_cacher, authorize, bypass, connect, local, shaping};
use crate::access::Host;
use crate::config::Config;
use crate::net::RateLimit;
use crate::net::batch::{self, Stage};
use crate::telemetry::{Details, Format, LogFile, Outcome};
use crate::upstream::Upload;

pub struct Proxy {
    active: ArcSwap<ActiveConfig>,
    /// Our name in `Via` unless one is configured. Being random, it tells a loop from a chain.
    pseudonym: String,
}

impl Proxy {
    pub fn handle(&self, client: &Arc<Client>, request: Request<Incoming>) -> impl Future<Output = Reply> {
        let (head, body) = request.into_parts();
        self.reply_to(client, head, Some(body))
    }

    /// For a redirected connection that is not plain HTTP: the reply to the CONNECT that a client who knew
    /// of the proxy would have sent.
    pub async fn handle_unasked_connect(&self, client: &Arc<Client>, host: &Host, port: u16) -> Reply {
        let (mut head, ()) = Request::new(()).into_parts();
        (head.method, head.uri) = (Method::CONNECT, format!("{host}:{port}").parse().unwrap_or_default());
        self.reply_to(client, head, None).await
    }

    async fn reply_to(&self, client: &Arc<Client>, head: request::Parts, body: Option<Incoming>) -> Reply {
        let active = self.active.load_full();
        let mut transaction =
            Transaction::begin(active.services.clone(), client.address, head.method.clone());
        transaction.outcome.details = details_for_log(&active.config.log.files, client, &head);
        batch::enter(Stage::Answer).await;
        let (span, mut context) = (transaction.span.clone(), None);
        let response =
            pin!(answer(client, &active, head, body, &mut transaction, &mut context)).instrument(span).await;
        let response = response.unwrap_or_else(|error| {
            transaction.span.in_scope(|| error.into_response(&active, &transaction.outcome))
        });
        if let Some(context) = context.as_ref().filter(|_| active.config.log.has_rules()) {
            let response = shaping::seen_by_rules(&response);
            transaction.outcome.logs = Box::pin(shaping::choose_logs(context, response)).await;
        }
        let limit = |bytes_per_second| RateLimit { bucket: client.bucket.clone(), bytes_per_second };
        let rate_limit = active.config.limits.bandwidth.map(limit);
        let mut reply = Reply::new(response, transaction, rate_limit, active);
        if let Some(context) = context.filter(|context| context.header_rules.change_responses()) {
            reply.header_rules = context.header_rules.clone();
        }
        reply
    }

    /// The reply to a connection that brought no request.
    pub fn refuse(&self, client: IpAddr, error: ProxyError) -> Reply {
        let active = self.active.load_full();
        // Squid's words for the same case.
        let method = Method::from_bytes(b"NONE").unwrap_or_default();
        let mut transaction = Transaction::begin(active.services.clone(), client, method);
        transaction.outcome.url = "error:invalid-request".into();
        Reply::new(error.into_response(&active, &transaction.outcome), transaction, None, active)
    }
}

fn details_for_log(logs: &[LogFile], client: &Client, head: &request::Parts) -> Option<Box<Details>> {
    logs.iter().any(|log| matches!(log.format, Format::Custom(_))).then(|| {
        Box::new(Details {
            client_port: client.arrival.client_port,
            listener: client.arrival.listener,
            version: head.version,
            request: head.headers.clone(),
            response: logs.iter().any(|log| log.format.needs_response_fields()).then(Default::default),
        })
    })
}

/// Leaves the request in `judged` once the rules have seen it, whatever their verdict.
async fn answer(
    client: &Arc<Client>,
    active: &Arc<ActiveConfig>,
    mut head: request::Parts,
    body: Option<Incoming>,
    transaction: &mut Transaction,
    judged: &mut Option<Arc<RequestContext>>,
) -> Result<ProxyResponse, ProxyError> {
    let may_be_wrapped =
        active.config.cache.apt_cacher_urls && client.intercepted.is_none() && client.original.is_none();
    let form = may_be_wrapped.then(|| apt_cacher::unwrap(&mut head)).flatten();
    let target = RequestTarget::read(&head, client);
    let outcome = &mut transaction.outcome;
    outcome.url =
        target.as_ref().map_or_else(|_| target::for_log(&head.uri), |target| target.for_log(&head.uri));
    tracing::debug!("{} {} from {}", head.method, outcome.public_url().escape_debug(), client.address);
    if let Some(connect) = client.intercepted.as_ref().filter(|_| !client.has_asked.swap(true, Relaxed)) {
        active.services.metrics.refusals.note_request(client.address, &connect.host);
    }
    active.config.access.admits_client(client.address)?;
    let RequestTarget::Remote { target, host } = target? else {
        return local::own_page(active, client, &head);
    };
    target::check_for_loop(&head.headers, active)?;

    let mut context =
        RequestContext::new(client.clone(), active.clone(), head, target, host, None, transaction.started);
    context.user = authorize::identify(&context).await;
    outcome.user.clone_from(&context.user);
    let mut admitted = authorize::admit(&mut context).await;
    if admitted.is_ok() && shaping::is_needed(&context) {
        admitted = Box::pin(shaping::prepare(&mut context)).await;
    }
    let context = &*judged.insert(Arc::new(context));
    admitted?;

    match context.method {
        Method::CONNECT => return Box::pin(connect::connect(context.clone())).await,
        ref method if method == "PURGE" => return Box::pin(local::purge(context)).await,
        Method::OPTIONS | Method::TRACE if context.hops_left() == Some(0) => {
            return Ok(local::last_hop(context));
        }
        _ => {}
    }
    let (request, upload) = (CacheRequest::new(context), body.map_or(Upload::NONE, Upload::new));
    outcome.preset = request.plan.rule.and_then(|rule| rule.preset);
    let mut response = match request.reason_to_bypass(&upload) {
        None => caching::serve(&request).await,
        Some(reason) => Box::pin(bypass::bypass(&request, upload, reason)).await,
    };
    if let (Some(form), Ok(answer)) = (form, &mut response) {
        form.wrap_location(&context.target, &context.headers, answer.response.headers_mut());
    }
    match response {
        Ok(response) if active.config.replies.is_empty() => Ok(response),
        Ok(response) => Box::pin(shaping::check_reply(context, response)).await,
        Err(error) => local::if_own_page(context, error),
    }
}

/// Setting up and reloading.
impl Proxy {
    pub fn new(config: Arc<Config>, services: Services) -> anyhow::Result<Arc<Self>> {
        let pseudonym = format!("reprise-{:08x}", rand::random::<u32>());
        let active = ArcSwap::from_pointee(ActiveConfig::new(config, Arc::new(services), &pseudonym)?);
        Ok(Arc::new(Self { active, pseudonym }))
    }

    /// Does all that can fail in a reload, and changes nothing.
    pub fn prepare(&self, config: Arc<Config>) -> anyhow::Result<ActiveConfig> {
        ActiveConfig::new(config, self.active().services.clone(), &self.pseudonym)
    }

    /// The next request on each connection uses `active`.
    pub fn switch_to(&self, active: ActiveConfig) {
        self.active.swap(Arc::new(active)).upstream.close_idle();
    }

    /// For a short look. Do not keep it across a wait.
    pub fn active(&self) -> Guard<Arc<ActiveConfig>> {
        self.active.load()
    }

    pub fn config(&self) -> Arc<Config> {
        self.active().config.clone()
    }

    pub fn report(&self, outcome: &Outcome) {
        self.active().services.report(outcome);
    }
}
