//! Who is asking, and whether they may.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use http::header::{self, HeaderMap};

use super::active::ActiveConfig;
use super::client::Client;
use super::context::RequestContext;
use super::error::ProxyError;
use crate::access::{self, Denial, Host, Verdict};
use crate::cache::CacheMeta;
use crate::semantics::Target;
use crate::upstream::{Guard, Veto};

/// The user whose login the request carries, or else the CONNECT that it came through.
pub async fn identify(client: &Client, active: &ActiveConfig, headers: &HeaderMap) -> Option<Arc<str>> {
    let authenticator = active.config.auth.as_ref()?;
    let login = match &client.intercepted {
        Some(intercepted) => intercepted.login.as_ref()?,
        None => headers.get(header::PROXY_AUTHORIZATION)?,
    };
    Box::pin(authenticator.verify(client.address, login)).await
}

/// Applies the access rules as far as they go before an address is known.
pub fn admit(mut context: RequestContext) -> Result<RequestContext, ProxyError> {
    let (verdict, rule) = context.active.config.access.decide(&context.for_rules(&context.host, None));
    tracing::debug!("access {}", describe(&verdict, rule));
    match verdict {
        Verdict::Allow => {}
        Verdict::NeedsAddress => context.judge_addresses = true,
        Verdict::Deny(denial) => return Err(denial.into()),
        // Inside TLS a 407 would seem to come from the site, and browsers do not answer it.
        Verdict::Login => match (&context.active.config.auth, &context.client.intercepted) {
            (Some(authenticator), None) => return Err(ProxyError::Login(authenticator.challenge())),
            _ => return Err(denial("login", "This request needs a valid login.").into()),
        },
    }
    Ok(context)
}

fn describe(verdict: &Verdict, rule: Option<&access::Rule>) -> String {
    let by = rule.map_or("default", |rule| &rule.name);
    match verdict {
        Verdict::Allow => format!("allowed by {by}"),
        Verdict::NeedsAddress => format!("allowed by {by}, if the rules allow the origin's address"),
        Verdict::Login => format!("needs a login, by {by}"),
        Verdict::Deny(denial) => format!("denied by {}", denial.rule),
    }
}

pub fn denial(rule: &str, reason: &str) -> Denial {
    Denial { rule: rule.into(), reason: reason.to_owned() }
}

impl RequestContext {
    fn verdict(&self, host: &Host, address: Option<IpAddr>) -> Verdict {
        self.active.config.access.check(&self.for_rules(host, address))
    }

    fn for_rules<'a>(&'a self, host: &'a Host, address: Option<IpAddr>) -> access::Request<'a> {
        access::Request {
            client: self.client.address,
            user: self.user.as_deref(),
            method: &self.method,
            host,
            port: self.target.port(),
            address,
            now: UNIX_EPOCH + Duration::from_millis(self.started),
        }
    }

    /// Judges the name in a TLS handshake inside this tunnel. Many hosts share an address, and the name
    /// decides which of them answers.
    pub fn check_server_name(&self, name: &Host, address: Option<IpAddr>) -> Result<(), Denial> {
        match (*name != self.host).then(|| self.verdict(name, address)) {
            Some(Verdict::Deny(denial)) => Err(denial),
            Some(Verdict::Login) => Err(denial("login", "That name needs a login.")),
            _ => Ok(()),
        }
    }

    /// Rules apply to hits too: whether this request could have fetched `head` itself.
    pub async fn may_use(&self, head: &CacheMeta) -> bool {
        match head.origin {
            Some(_) if !self.judge_addresses => true,
            Some(address) => matches!(self.verdict(&self.host, Some(address)), Verdict::Allow),
            None => Box::pin(self.may_use_by_name()).await,
        }
    }

    /// Whether the rules let this client use the host that `head` was fetched from, which is not the one it asks.
    pub fn may_use_source(&self, head: &CacheMeta) -> bool {
        let source = head.urls().last().and_then(|url| Target::parse(url).ok());
        let host = source.and_then(|source| Host::parse(source.host()).ok());
        host.is_some_and(|host| {
            matches!(self.verdict(&host, head.origin), Verdict::Allow | Verdict::NeedsAddress)
        })
    }

    /// For a response that came through a parent, or from a name that a search domain completed. It
    /// does not say where it is from, so the rules judge what the name leads to now.
    async fn may_use_by_name(&self) -> bool {
        let (to, config) = (self.destination(&[]), &self.active.config);
        let may_be_searched = to.direct || config.upstream.direct_fallback;
        if !(self.judge_addresses || may_be_searched && config.access.has_domain_rules()) {
            return true;
        }
        self.active.upstream.router.check_addresses(to).await.is_ok_and(|resolved| resolved || !to.direct)
    }
}

impl Guard for RequestContext {
    fn check(&self, address: SocketAddr, full_name: Option<&Host>) -> Result<(), Veto> {
        let services = &self.active.services;
        for host in self.judge_addresses.then_some(&self.host).into_iter().chain(full_name) {
            match self.verdict(host, Some(address.ip())) {
                Verdict::Deny(denial) => return Err(Veto::Denied(denial)),
                Verdict::Login => {
                    let reason = format!("{host} needs a login; ask for it by that name.");
                    return Err(Veto::Denied(denial("login", &reason)));
                }
                Verdict::Allow | Verdict::NeedsAddress => {}
            }
        }
        if services.addresses.iter().any(|&listener| reaches(address, listener)) {
            return Err(Veto::OwnAddress);
        }
        let remote = !self.client.address.is_loopback();
        if remote && services.admin_address.is_some_and(|listener| reaches(address, listener)) {
            return Err(Veto::Denied(denial(
                "admin",
                "The admin pages cannot be reached through the proxy.",
            )));
        }
        Ok(())
    }

    fn applies_behind_parent(&self) -> bool {
        self.judge_addresses
    }

    fn needs_every_address(&self) -> bool {
        self.active.config.access.has_network_rules()
    }
}

/// Whether a connection to `address` would arrive at `listener`.
fn reaches(address: SocketAddr, listener: SocketAddr) -> bool {
    let (to, on) = (address.ip().to_canonical(), listener.ip().to_canonical());
    // Only an address of this host can be bound.
    let is_local = || to.is_loopback() || UdpSocket::bind((to, 0)).is_ok();
    let on_every_address = on.is_unspecified() && (on.is_ipv6() || to.is_ipv4());
    address.port() == listener.port()
        && (to == on || (to.is_unspecified() && on.is_loopback()) || (on_every_address && is_local()))
}
