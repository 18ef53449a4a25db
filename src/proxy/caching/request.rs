//! What a request asks of the cache, and which responses suit it.

use std::sync::Arc;

use http::{Method, header};

use super::deliver;
use crate::cache::{Hit, Lookup, SharedResponse, StoreOptions, now};
use crate::engine::{Key, host_id};
use crate::proxy::context::RequestContext;
use crate::proxy::response::ProxyResponse;
use crate::rules::{Plan, Refusal};
use crate::semantics::range::Selection;
use crate::semantics::{Fingerprint, Lifetimes, NotStored, Presented, StoredResponse, Validators};
use crate::telemetry::{Disposition, Reason};
use crate::upstream::Upload;

/// A range further ahead of a download than this is fetched rather than waited for.
const NEAR: u64 = 4 << 20;

pub struct CacheRequest<'a> {
    pub context: &'a Arc<RequestContext>,
    pub plan: Plan<'a>,
    pub presented: Presented<'a>,
}

impl<'a> CacheRequest<'a> {
    pub fn new(context: &'a Arc<RequestContext>) -> Self {
        let settings = &context.active.config.cache;
        let plan = settings.rules.plan(context.target.url());
        if let Some(rule) = plan.rule {
            tracing::debug!("the cache rule {} applies", rule.name);
        }
        let lifetimes = Lifetimes { rule: plan.lifetime, max_heuristic: settings.max_heuristic };
        Self { context, plan, presented: Presented::new(&context.headers, lifetimes) }
    }

    pub fn key(&self) -> Key {
        Key::of(self.plan.key.as_bytes())
    }

    pub fn reason_to_bypass(&self, upload: &Upload) -> Option<Reason> {
        match self.plan.refusal {
            _ if !matches!(self.context.method, Method::GET | Method::HEAD) => Some(Reason::Method),
            _ if self.context.upgrade.is_some() => Some(Reason::Http(NotStored::Status)),
            Some(Refusal::Url) => Some(Reason::Url),
            Some(Refusal::Rule) => Some(Reason::Rule),
            None if matches!(upload, Upload::Streamed(_)) => Some(Reason::RequestBody),
            None => self.context.has_connection_login().then_some(Reason::ConnectionLogin),
        }
    }

    pub fn store_options(&self, response: &StoredResponse) -> StoreOptions {
        StoreOptions {
            max_object: self.plan.max_object,
            admission: self.plan.admission,
            host: host_id(self.context.target.host()),
            charge_rate: self.context.active.config.cache.charge_rates.rate(&self.context.host),
            ttl_secs: response.lifetime(self.presented.lifetimes) as u32,
        }
    }

    /// Delivers `hit`, and counts the reference.
    pub fn use_hit(&self, hit: &Hit, disposition: Disposition, now: u64) -> ProxyResponse {
        self.context.cache().count_hit(hit, &self.store_options(&hit.entry.meta.response), now);
        deliver::stored(self.context, &hit.entry, now, disposition, None)
    }

    pub(super) async fn look_up(&self, key: Key) -> Lookup {
        let mut lookup = self.context.cache().lookup(key, &self.plan.key, &self.context.headers).await;
        if let Some(head) = lookup.hit.as_ref().map(|hit| &hit.entry.meta)
            && !(head.response.meets_preconditions(&self.context.headers) && self.context.may_use(head).await)
        {
            lookup.hit = None;
        }
        lookup
    }

    /// What followers must match to join the fetch of `response`. A fresh one needs no match.
    pub fn fingerprint_for(&self, response: &StoredResponse) -> Option<Fingerprint> {
        let stale = response.time_to_live(self.presented.lifetimes, response.timing.received) <= 0;
        stale.then(|| Fingerprint::of_request(&self.context.headers))?
    }

    /// How this request could use the response to another.
    pub(super) fn use_of(&self, shared: &SharedResponse) -> Use {
        let (entry, request) = (&shared.entry, &self.context.headers);
        let response = &entry.meta.response;
        let within_reach = match entry.length().map(|length| response.select(request, length)) {
            Some(Selection::One(range)) => entry.distance_to(range.start) <= NEAR,
            Some(Selection::Several(_)) => !entry.is_arriving(),
            Some(_) => true,
            None => !request.contains_key(header::RANGE),
        };
        let suits = within_reach
            && entry.meta.is_for(&self.plan.key)
            && response.answers(request)
            && response.meets_preconditions(request);
        if !suits {
            Use::Never
        } else if response.may_be_joined(shared.request, &self.presented, now()) {
            Use::AsItIs
        } else if response.validators_for(request) != Validators::None {
            Use::OnceValidated
        } else {
            Use::Never
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    AsItIs,
    OnceValidated,
    Never,
}
