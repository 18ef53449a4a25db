//! A request that is for an origin, and how it is sent there.

use std::sync::Arc;

use http::header::{self, HeaderMap, HeaderValue};
use http::{Extensions, Method, Request, StatusCode, Version, request};

use super::active::ActiveConfig;
use super::client::Client;
use crate::access::{Answer, FORWARDED_FOR, HeaderRules, Host, LOOP_FIELD, RouteChoice};
use crate::cache::Cache;
use crate::net::batch::{self, Stage};
use crate::semantics::{RULES_FIELD, Target, conditional, fields};
use crate::upstream::{Destination, Error, Malformed, Outgoing, Reply, Upload};

pub struct RequestContext {
    pub client: Arc<Client>,
    pub active: Arc<ActiveConfig>,
    pub method: Method,
    pub target: Target,
    pub host: Host,
    pub user: Option<Arc<str>>,
    /// The end-to-end fields, as the header rules have left them.
    pub headers: HeaderMap,
    /// The same before those rules, if any matched. Conditions go by these.
    pub received_headers: Option<Box<HeaderMap>>,
    pub header_rules: HeaderRules,
    /// `None` if no rule has a say in the way out.
    pub route: Option<Box<RouteChoice>>,
    /// What helpers have said while access was judged.
    pub answers: Vec<Answer>,
    /// `Proxy-Authorization`, which goes no further.
    pub login: Option<HeaderValue>,
    /// The protocol that the client wants to switch to.
    pub upgrade: Option<HeaderValue>,
    /// Whether the access rules have yet to see the origin's address.
    pub judge_addresses: bool,
    /// Unix milliseconds.
    pub started: u64,
    accepts_trailers: bool,
    version: Version,
    extensions: Extensions,
}

/// Whom a fetch is for.
#[derive(Clone, Copy, PartialEq)]
pub enum FetchPurpose {
    Client,
    /// The cache's own GET, on which no client's connection depends.
    Cache,
    /// The cache's own HEAD.
    Head,
}

impl RequestContext {
    pub fn new(
        client: Arc<Client>,
        active: Arc<ActiveConfig>,
        head: request::Parts,
        target: Target,
        host: Host,
        user: Option<Arc<str>>,
        started: u64,
    ) -> Self {
        let request::Parts { method, version, mut headers, extensions, .. } = head;
        let login =
            active.config.auth.as_ref().and_then(|_| headers.get(header::PROXY_AUTHORIZATION).cloned());
        let upgrade = wanted_upgrade(&headers).filter(|_| version == Version::HTTP_11);
        let accepts_trailers = fields::has_token(&headers, header::TE, "trailers");
        fields::strip_hop_by_hop(&mut headers);
        headers.remove(RULES_FIELD);
        let judge_addresses = false;
        Self {
            client,
            active,
            method,
            target,
            host,
            user,
            headers,
            received_headers: None,
            header_rules: HeaderRules::default(),
            route: None,
            answers: Vec::new(),
            login,
            upgrade,
            judge_addresses,
            started,
            accepts_trailers,
            version,
            extensions,
        }
    }

    pub fn cache(&self) -> &Arc<Cache> {
        &self.active.services.cache
    }

    /// Sends the request elsewhere. Credentials were meant for the origin that the client asked.
    pub fn retarget(&mut self, target: Target, host: Host) {
        if (&host, target.port(), target.is_secure())
            != (&self.host, self.target.port(), self.target.is_secure())
        {
            self.headers.remove(header::AUTHORIZATION);
            self.headers.remove(header::COOKIE);
        }
        (self.target, self.host, self.judge_addresses) = (target, host, false);
    }

    pub fn destination<'a>(&'a self, connect_fields: &'a [(&'static str, HeaderValue)]) -> Destination<'a> {
        let upstream = &self.active.config.upstream;
        let route = self.route.as_deref().unwrap_or(&upstream.route);
        let is_direct = route.parents.is_empty() || upstream.no_proxy.contains(&self.host);
        let is_spoofed =
            is_direct && self.client.arrival.by_tproxy && self.active.config.transparent.spoof_clients;
        Destination {
            host: &self.host,
            port: self.target.port(),
            secure: self.target.is_secure() && self.method != Method::CONNECT,
            decrypted: upstream.decrypted_to_parents,
            parents: if is_direct { &[] } else { &route.parents },
            direct_fallback: route.direct_fallback,
            outgoing: if is_spoofed { std::slice::from_ref(&self.client.address) } else { &route.outgoing },
            guard: self,
            connect_fields,
        }
    }

    /// The fields of a CONNECT to a parent.
    pub fn connect_fields(&self) -> Vec<(&'static str, HeaderValue)> {
        // Any other tunnel is pooled, and so is not one client's.
        let names_client =
            self.method == Method::CONNECT && self.header_rules.0.iter().any(|rule| rule.forwarded_for);
        let names = [("Via", header::VIA), ("CDN-Loop", LOOP_FIELD)]
            .into_iter()
            .chain(names_client.then_some(("X-Forwarded-For", FORWARDED_FOR)));
        let mut fields = Vec::new();
        for (spelling, name) in names {
            fields.extend(self.headers.get_all(name).iter().map(|value| (spelling, value.clone())));
        }
        fields.push(match self.header_rules.hide_via() {
            true => ("CDN-Loop", self.active.loop_mark.clone()),
            false => ("Via", self.active.via(self.version).clone()),
        });
        fields
    }

    /// A GET for the whole response, whatever the client holds.
    pub fn is_plain_get(&self) -> bool {
        self.method == Method::GET && !conditional::is_narrowed(&self.headers)
    }

    /// `Max-Forwards`, for the two methods that heed it (RFC 9110 §7.6.2).
    pub fn hops_left(&self) -> Option<u64> {
        let heeded = matches!(self.method, Method::OPTIONS | Method::TRACE);
        heeded.then(|| fields::number(self.headers.get(header::MAX_FORWARDS)?.as_bytes()))?
    }

    /// Whether the origin knows this user by the connection, as with NTLM.
    pub fn has_connection_login(&self) -> bool {
        fields::logs_in_connection(&self.headers, header::AUTHORIZATION)
            || self.client.pinned.covers(&self.host, self.target.port(), self.target.is_secure())
    }

    /// Sends the request on, once `adjust` has had its way with the fields.
    pub async fn send(
        &self,
        purpose: FetchPurpose,
        body: &mut Upload,
        adjust: impl Fn(&mut HeaderMap) + Sync,
    ) -> Result<Reply, Error> {
        let head = |request: &mut Request<Upload>| {
            *request.extensions_mut() = self.extensions.clone();
            *request.headers_mut() = self.fields_to_send();
            adjust(request.headers_mut());
        };
        let for_client = purpose == FetchPurpose::Client;
        let connect_fields = if self.target.is_secure() { self.connect_fields() } else { Vec::new() };
        let outgoing = Outgoing {
            to: self.destination(&connect_fields),
            method: match purpose {
                FetchPurpose::Client => &self.method,
                FetchPurpose::Cache => &Method::GET,
                FetchPurpose::Head => &Method::HEAD,
            },
            target: &self.target,
            head: &head,
            expects_continue: fields::has_token(&self.headers, header::EXPECT, "100-continue"),
            accepts_trailers: self.accepts_trailers,
            upgrades: self.upgrade.is_some(),
            pinned: for_client.then_some(&self.client.pinned),
            private: for_client && self.has_connection_login(),
        };
        batch::enter(Stage::WriteToOrigin).await;
        let reply = self.active.upstream.send(&outgoing, body).await?;
        if reply.head.status == StatusCode::SWITCHING_PROTOCOLS && self.upgrade.is_none() {
            return Err(Malformed::Upgrade.into());
        }
        Ok(reply)
    }

    /// Whether a parent or a firewall could hand the request back to us.
    fn could_come_back(&self) -> bool {
        let to = self.destination(&[]);
        to.uses_parent() && !to.needs_tunnel() || self.client.original.is_some()
    }

    fn fields_to_send(&self) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(self.headers.keys_len() + 4);
        // `Host` comes from the target, so that the origin and the cache key cannot disagree.
        let stated = self.headers.get(header::HOST).filter(|host| *host == self.target.authority()).cloned();
        headers.extend(
            stated.or_else(|| self.target.authority().try_into().ok()).map(|host| (header::HOST, host)),
        );
        for (name, value) in
            self.headers.iter().filter(|(name, _)| *name != header::HOST && *name != RULES_FIELD)
        {
            headers.append(name, value.clone());
        }
        if !self.header_rules.hide_via() {
            headers.append(header::VIA, self.active.via(self.version).clone());
        } else if self.could_come_back() {
            headers.append(LOOP_FIELD, self.active.loop_mark.clone());
        }
        if let Some(hops) = self.hops_left() {
            headers.insert(header::MAX_FORWARDS, hops.saturating_sub(1).into());
        }
        if let Some(protocol) = &self.upgrade {
            headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
            headers.insert(header::UPGRADE, protocol.clone());
        }
        headers
    }
}

/// Not to HTTP/2 or TLS: the requests that followed would get past the rules and the log.
fn wanted_upgrade(headers: &HeaderMap) -> Option<HeaderValue> {
    let protocols =
        headers.get(header::UPGRADE).filter(|_| fields::has_token(headers, header::CONNECTION, "upgrade"))?;
    let carries_http = |protocol: &[u8]| {
        let name = protocol.split(|&c| c == b'/').next().unwrap_or_default();
        [&b"h2c"[..], b"h2", b"http", b"tls"].iter().any(|known| name.eq_ignore_ascii_case(known))
    };
    (!fields::members(protocols.as_bytes()).any(carries_http)).then(|| protocols.clone())
}
