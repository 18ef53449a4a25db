//! Who is asking, and whether they may.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use http::Method;

use super::context::RequestContext;
use super::error::ProxyError;
use crate::access::{self, Denial, Host, Question, RuleSet, Verdict};
use crate::cache::CacheMeta;
use crate::semantics::Target;
use crate::upstream::{Guard, Veto};

/// The user whose login the request carries, or else the CONNECT that it came through.
pub async fn identify(context: &RequestContext) -> Option<Arc<str>> {
    let RequestContext { client, active, .. } = context;
    let authenticator = active.config.auth.as_ref()?;
    let login = match &client.intercepted {
        Some(intercepted) => intercepted.login.as_ref(),
        // It would be meant for another proxy.
        None if client.arrival.is_redirected => return None,
        None => context.login.as_ref(),
    };
    Box::pin(authenticator.verify(&context.for_rules(&context.host, None), login, &client.session)).await
}

/// Applies the access rules, as far as they go before an address is dialled.
pub async fn admit(context: &mut RequestContext) -> Result<(), ProxyError> {
    let (mut verdict, rule) = context.active.config.access.decide(&context.for_rules(&context.host, None));
    tracing::debug!("access {}", describe(&verdict, rule));
    if matches!(verdict, Verdict::NeedsAnswer(_) | Verdict::NeedsLookup) {
        verdict = Box::pin(find_out(context)).await;
        tracing::debug!("access {}", describe(&verdict, None));
    }
    match verdict {
        Verdict::Allow => {}
        Verdict::NeedsAddress => context.judge_addresses = true,
        Verdict::Deny(denial) => return Err(denial.into()),
        // Inside TLS a 407 would seem to come from the site, and browsers do not answer it.
        _ => match (&context.active.config.auth, &context.client.intercepted) {
            (Some(authenticator), None) if !context.client.arrival.is_redirected => {
                return Err(ProxyError::Login(authenticator.challenges()));
            }
            _ => return Err(denial("login", "This request needs a valid login.").into()),
        },
    }
    Ok(())
}

/// Asks the helpers, and the DNS if need be. Of several addresses, one that is allowed is enough: the
/// guard keeps the others from being dialled.
async fn find_out(context: &mut RequestContext) -> Verdict {
    let verdict = ask_helpers(context, None, true).await;
    if !matches!(verdict, Verdict::NeedsLookup) {
        return verdict;
    }
    let found = context.active.upstream.router.dialler.resolver.try_resolve(&context.host, true).await;
    let mut verdicts = Vec::new();
    for address in found.addresses.iter().copied().map(Some).chain(found.addresses.is_empty().then_some(None))
    {
        verdicts.push(ask_helpers(context, address, false).await);
    }
    if verdicts.iter().any(|verdict| matches!(verdict, Verdict::Allow)) {
        return Verdict::NeedsAddress;
    }
    verdicts.swap_remove(verdicts.iter().position(|verdict| matches!(verdict, Verdict::Login)).unwrap_or(0))
}

async fn ask_helpers(context: &mut RequestContext, address: Option<IpAddr>, can_resolve: bool) -> Verdict {
    loop {
        let request = access::Request { can_resolve, ..context.for_rules(&context.host, address) };
        match context.active.config.access.check(&request) {
            Verdict::NeedsAnswer(question) => match ask(&question).await {
                Ok(answer) => context.answers.push(answer),
                Err(denial) => return Verdict::Deny(denial),
            },
            verdict => return verdict,
        }
    }
}

async fn ask(question: &Question) -> Result<access::Answer, Denial> {
    question.ask().await.ok_or_else(|| helper_failed(&question.helper()))
}

pub fn helper_failed(key: &str) -> Denial {
    denial(key, "A program that judges requests has failed. Try again shortly.")
}

fn describe(verdict: &Verdict, rule: Option<&access::Rule>) -> String {
    let by = rule.map_or("default", |rule| &rule.name);
    match verdict {
        Verdict::Allow => format!("allowed by {by}"),
        Verdict::NeedsAddress => format!("allowed by {by}, if the rules allow the origin's address"),
        Verdict::Login => format!("needs a login, by {by}"),
        Verdict::Deny(denial) => format!("denied by {}", denial.rule),
        Verdict::NeedsLookup => format!("waits for the DNS, by {by}"),
        Verdict::NeedsAnswer(question) => format!("waits for {}, by {by}", question.helper()),
    }
}

pub fn denial(rule: &str, reason: &str) -> Denial {
    Denial::new(rule, reason.to_owned())
}

impl RequestContext {
    fn verdict(&self, host: &Host, address: Option<IpAddr>) -> Verdict {
        self.active.config.access.check(&self.for_rules(host, address))
    }

    pub(super) fn for_rules<'a>(&'a self, host: &'a Host, address: Option<IpAddr>) -> access::Request<'a> {
        access::Request {
            client: self.client.address,
            listener: self.client.arrival.listener,
            user: self.user.as_deref(),
            can_log_in: !self.client.arrival.is_redirected,
            method: &self.method,
            secure: self.target.is_secure(),
            host,
            port: self.target.port(),
            path: if self.method == Method::CONNECT { "" } else { self.target.path_and_query() },
            headers: self.received_headers.as_deref().unwrap_or(&self.headers),
            address,
            can_resolve: true,
            response: None,
            answers: &self.answers,
            now: UNIX_EPOCH + Duration::from_millis(self.started),
        }
    }

    /// The rules of another kind than access that match, once the helpers that they name have answered.
    pub(super) async fn matching<'a, T>(
        &self,
        rules: &'a RuleSet<T>,
        response: Option<access::Response<'_>>,
    ) -> Result<Vec<&'a T>, Denial> {
        let mut answers = Vec::new();
        loop {
            match rules.matching(&access::Request {
                response,
                answers: &answers,
                ..self.for_rules(&self.host, None)
            }) {
                Ok(matching) => return Ok(matching),
                Err(question) => answers.push(Box::pin(ask(&question)).await?),
            }
        }
    }

    /// For a CONNECT.
    pub(super) async fn is_to_be_intercepted(&self) -> Result<bool, Denial> {
        let (settings, refusals) = (&self.active.config.tls, &self.active.services.metrics.refusals);
        if !settings.intercepts(&self.host) || self.matching(&settings.when, None).await?.is_empty() {
            return Ok(false);
        }
        let keeps_refusing =
            settings.tunnel_after_refusals && refusals.is_persistent(self.client.address, &self.host);
        if keeps_refusing {
            tracing::debug!("tunnelled, since the client keeps refusing our certificate");
        }
        Ok(!keeps_refusing)
    }

    /// Judges the name in a TLS handshake inside this tunnel. Many hosts share an address, and the name
    /// decides which of them answers.
    pub fn check_server_name(&self, name: &Host, address: Option<IpAddr>) -> Result<(), Denial> {
        if *name == self.host {
            return Ok(());
        }
        // Behind a parent the address stays unknown, and has been judged as far as it can be.
        match self.verdict(name, address) {
            Verdict::NeedsLookup => self.check_at_once(name, None),
            Verdict::NeedsAddress => Ok(()),
            verdict => final_word(name, verdict),
        }
    }

    /// Where nothing can be waited for. Without an address, `host` is in no network.
    fn check_at_once(&self, host: &Host, address: Option<IpAddr>) -> Result<(), Denial> {
        let request = access::Request { can_resolve: false, ..self.for_rules(host, address) };
        final_word(host, self.active.config.access.check(&request))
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
        let may_be_searched = !to.uses_parent() || to.direct_fallback;
        if !(self.judge_addresses || may_be_searched && config.access.has_domain_rules()) {
            return true;
        }
        self.active
            .upstream
            .router
            .check_addresses(to)
            .await
            .is_ok_and(|resolved| resolved || to.uses_parent())
    }
}

impl Guard for RequestContext {
    fn check(&self, address: SocketAddr, full_name: Option<&Host>) -> Result<(), Veto> {
        let services = &self.active.services;
        for host in self.judge_addresses.then_some(&self.host).into_iter().chain(full_name) {
            self.check_at_once(host, Some(address.ip())).map_err(Veto::Denied)?;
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

    fn check_unresolved(&self) -> Result<(), Veto> {
        if self.judge_addresses { self.check_at_once(&self.host, None).map_err(Veto::Denied) } else { Ok(()) }
    }

    fn applies_behind_parent(&self) -> bool {
        self.judge_addresses
    }

    fn needs_every_address(&self) -> bool {
        self.active.config.access.has_network_rules()
    }
}

fn final_word(host: &Host, verdict: Verdict) -> Result<(), Denial> {
    let needs =
        |rule: &str, what| Err(denial(rule, &format!("{host} needs {what}; ask for it by that name.")));
    match verdict {
        Verdict::Allow => Ok(()),
        Verdict::Deny(denial) => Err(denial),
        Verdict::NeedsAnswer(question) => needs(&question.helper(), "a check of its own"),
        _ => needs("login", "a login"),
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
