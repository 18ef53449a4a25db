//! What a request asks of the cache, and which responses suit it.

use std::borrow::Cow;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::silent_origins;
use crate::cache::{CacheMeta, Entry, Lookup, SharedResponse, StoreOptions, now};
use crate::engine::{Key, host_id};
use crate::proxy::context::{FetchPurpose, RequestContext};
use crate::proxy::forward::OriginResponse;
use crate::rules::{Plan, Refusal};
use crate::semantics::range::Selection;
use crate::semantics::{
    Directives, Fingerprint, NotStored, Presented, StoredResponse, Validators, has_credentials,
};
use crate::telemetry::Reason;
use crate::upstream::{Error, Route, Upload};

/// A range further ahead of a download than this is fetched rather than waited for.
const NEAR: u64 = 4 << 20;

pub struct CacheRequest<'a> {
    pub context: &'a Arc<RequestContext>,
    pub plan: Plan<'a>,
    pub presented: Presented<'a>,
    /// The origin's answer to an access check that this request has passed already.
    pub(super) consent: Option<&'a OriginHead>,
    /// The fields that choose among stored responses. Under an access check `Authorization` has no say in that.
    selecting: Cow<'a, HeaderMap>,
}

/// The head of an origin's response, for when the body is of no interest.
#[derive(Clone)]
pub(super) struct OriginHead {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub route: Route,
}

impl<'a> CacheRequest<'a> {
    pub fn new(context: &'a Arc<RequestContext>) -> Self {
        Self::for_url(context, context.target.url())
    }

    /// The request as if it were for `url`. What it fetches is still its own target.
    pub(super) fn for_url(context: &'a Arc<RequestContext>, url: &'a str) -> Self {
        let plan = context.active.config.cache.rules.plan(url);
        let mut presented = Presented::new(&context.headers, plan.lifetimes);
        if let Some(rule) = plan.rule {
            tracing::debug!("the cache rule {} applies", rule.name);
            presented = presented.with_overrides(rule.overrides);
        }
        let mut selecting = Cow::Borrowed(&context.headers);
        if plan.check_access.is_some() {
            presented.is_checked = true;
            selecting.to_mut().remove(header::AUTHORIZATION);
        }
        Self { context, plan, presented, consent: None, selecting }
    }

    /// Sends the request on, as its rule wants it, once `adjust` has had its way with the fields.
    pub(super) async fn send(
        &self,
        purpose: FetchPurpose,
        adjust: impl Fn(&mut HeaderMap) + Sync,
    ) -> Result<OriginResponse, Error> {
        let adjust = |headers: &mut HeaderMap| {
            // A hash, or a length that is compared, is that of the content without any coding.
            if self.is_about_bytes() {
                headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
            }
            adjust(headers);
        };
        let mut fetched = OriginResponse::send(self.context, purpose, Upload::NONE, adjust).await?;
        let (status, headers) = (fetched.head.status, &mut fetched.head.headers);
        if self.presented.overrides.stale_if_error.is_some() {
            silent_origins::forget(&self.context.target);
        }
        if self.presented.overrides.ignore_set_cookie
            && (status.is_success() || status == StatusCode::NOT_MODIFIED)
            && headers.contains_key(header::SET_COOKIE)
            && !Directives::of_response(headers).private
        {
            headers.remove(header::SET_COOKIE);
        }
        Ok(fetched)
    }

    /// Whether what is stored for this is a body that many URLs or users share, rather than one response.
    pub(super) fn is_about_bytes(&self) -> bool {
        self.plan.digest.is_some() || self.presented.is_checked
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
        let limited = self.plan.without_lifetime.filter(|_| !response.has_stated_lifetime());
        StoreOptions {
            max_object: limited.map_or(self.plan.max_object, |(_, max_object)| max_object),
            digest: self.plan.digest,
            admission: self.plan.admission,
            host: host_id(self.context.target.host()),
            charge_rate: self.context.active.config.cache.charge_rates.rate(&self.context.host),
            ttl_secs: response.lifetime(self.presented.lifetimes) as u32,
        }
    }

    /// Whether this may add to a partial object. One user's bytes must not end up in another's response, so
    /// a request with credentials may only if the origin confirms the body to each.
    fn may_use_parts(&self) -> bool {
        let is_tag = self.consent.is_some();
        !is_tag && (self.presented.is_checked || !has_credentials(&self.context.headers))
    }

    /// Whether the origin's word that `stored` is current would show that its bytes are also this request's.
    pub(super) fn may_combine_with(&self, stored: &StoredResponse) -> bool {
        // A date says nothing about whose content it is.
        let is_tied = self.plan.digest.is_some() || stored.headers.contains_key(header::ETAG);
        let is_anonymous = || !stored.may_be_personal() && !has_credentials(&self.context.headers);
        self.may_use_parts()
            && (is_tied || is_anonymous() && stored.validators_for(&self.presented) == Validators::All)
    }

    /// Whether the rules let objects be large enough for their ranges to be worth sharing.
    pub(super) fn may_be_large(&self) -> bool {
        self.plan.max_object > 1 << 20 && self.may_use_parts()
    }

    pub(super) async fn look_up(&self, key: Key) -> Lookup {
        let mut lookup = self.context.cache().lookup(key, &self.plan.key, &self.selecting).await;
        if let Some(head) = lookup.hit.as_ref().map(|hit| &hit.entry.meta)
            && !(self.accepts(head) && self.context.may_use(head).await)
        {
            lookup.hit = None;
        }
        lookup
    }

    /// Whether `entry`, which is still arriving, is what this request asks for.
    pub(super) fn suits(&self, entry: &Entry) -> bool {
        // A body is verified only at its end, so until then one site must not supply another.
        let trusted = self.plan.digest.is_none() || entry.meta.is_from_origin_of(self.context.target.url());
        trusted
            && entry.meta.is_for(&self.plan.key)
            && entry.meta.response.answers(&self.selecting)
            && self.accepts(&entry.meta)
    }

    /// Whether this request may have `head`, which is under its key and of its variant, fresh or not.
    fn accepts(&self, head: &CacheMeta) -> bool {
        // Under a hash it may be from another site. Any site could confirm a personal response, too.
        let is_foreign = self.plan.digest.is_some() && !head.is_from_origin_of(self.context.target.url());
        head.response.meets_preconditions(&self.context.headers)
            && !head.response.is_barred_for(&self.presented)
            && (!is_foreign || !head.response.may_be_personal() && self.context.may_use_source(head))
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
        if !(within_reach && self.suits(entry)) {
            Use::Never
        } else if self.presented.is_checked {
            Use::OnceChecked
        } else if response.may_be_joined(shared.request, &self.presented, now()) {
            Use::AsItIs
        } else if response.validators_for(&self.presented) != Validators::None {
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
    OnceChecked,
    Never,
}
