//! The access decision. The simple keys are judged first and no rule overrides them; then the first
//! matching rule decides; a request that no rule matches is allowed, to those who have logged in if
//! logins are on.

#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::sync::Arc;

use http::Method;

use super::helper::Question;
use super::lists::{Domains, Networks, Ports};
use super::pages::Refusal;
use super::request::Request;
use super::rules::{Condition, Facts, Need, RuleSet, Selection, Subject, Truth};

#[derive(Clone, Debug)]
pub struct Policy {
    pub clients: Networks,
    /// Clients that may reach the proxy host's own loopback and link-local addresses.
    pub local_clients: Networks,
    pub ports: Ports,
    pub connect_ports: Ports,
    pub deny_domains: Domains,
    /// If set, nothing else is allowed.
    pub allow_domains: Option<Domains>,
    /// Whether logins are switched on.
    pub login: bool,
    rules: RuleSet<Rule>,
    /// The deny rules that cannot match before the address is known.
    denials_by_address: Selection,
    has_network_rules: bool,
    has_host_rules: bool,
    /// Whether a rule can ask a helper, or ask a user who has logged in to do so again.
    can_ask: bool,
}

/// One `[[access.rule]]`, without its conditions.
#[derive(Clone, Debug)]
pub struct Rule {
    pub name: Arc<str>,
    pub action: Action,
}

#[derive(Clone, Debug)]
pub enum Action {
    Allow {
        login: bool,
    },
    Deny {
        message: Option<String>,
        refusal: Option<Arc<Refusal>>,
    },
    /// Deny, and ask for another user's login.
    Challenge,
}

#[derive(Clone, Debug)]
pub enum Verdict {
    Allow,
    Deny(Denial),
    /// Ask for credentials.
    Login,
    /// Ask again with each address before using it. The verdict will then be `Allow` or `Deny`.
    NeedsAddress,
    /// Look the host up now, and ask again with each address: a login or a helper depends on it.
    NeedsLookup,
    /// Ask again with the helper's answer.
    NeedsAnswer(Question),
}

#[derive(Clone, Debug)]
pub struct Denial {
    /// The key or rule that decided, with no spaces.
    pub rule: Arc<str>,
    /// A sentence for the error page.
    pub reason: String,
    /// What the rule sends in place of the usual page.
    pub refusal: Option<Arc<Refusal>>,
}

impl Denial {
    pub fn new(rule: &str, reason: String) -> Self {
        Self { rule: rule.into(), reason, refusal: None }
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::with_rules(RuleSet::default())
    }
}

impl Policy {
    /// With the simple keys at their defaults.
    pub fn with_rules(rules: RuleSet<Rule>) -> Self {
        let has =
            |is_wanted: fn(&Condition) -> bool| rules.iter().any(|(condition, _)| condition.has(&is_wanted));
        Self {
            clients: Networks::loopback(),
            local_clients: Networks::loopback(),
            ports: Ports(vec![80..=80, 443..=443, 1025..=65535]),
            connect_ports: Ports(vec![443..=443]),
            deny_domains: Domains::default(),
            allow_domains: None,
            login: false,
            denials_by_address: rules.select(|parts, rule| {
                matches!(rule.action, Action::Deny { .. })
                    && parts.iter().any(|part| matches!(part, Condition::Networks(_)))
                    && !parts.iter().any(|part| part.asks())
            }),
            has_network_rules: has(|part| matches!(part, Condition::Networks(_))),
            has_host_rules: has(|part| {
                matches!(
                    part,
                    Condition::Domains(_)
                        | Condition::Urls(_)
                        | Condition::Regex(Subject::Host | Subject::Url, _)
                )
            }),
            can_ask: has(|part| matches!(part, Condition::External(..)))
                || rules.iter().any(|(_, rule)| matches!(rule.action, Action::Challenge)),
            rules,
        }
    }

    pub fn rules(&self) -> &RuleSet<Rule> {
        &self.rules
    }

    pub fn admits_client(&self, client: IpAddr) -> Result<(), Denial> {
        if self.clients.contains(client) {
            return Ok(());
        }
        Err(Denial::new(
            "access.clients",
            format!("The address {} may not use this proxy.", client.to_canonical()),
        ))
    }

    pub fn has_network_rules(&self) -> bool {
        self.has_network_rules
    }

    pub fn has_domain_rules(&self) -> bool {
        self.has_host_rules || !self.deny_domains.is_empty() || self.allow_domains.is_some()
    }

    pub fn check(&self, request: &Request) -> Verdict {
        self.decide(request).0
    }

    /// The verdict, and the ordered rule that gave it.
    pub fn decide(&self, request: &Request) -> (Verdict, Option<&Rule>) {
        let guarded = !self.local_clients.contains(request.client);
        if let Err(denial) = self.check_simple_keys(request, guarded) {
            return (Verdict::Deny(denial), None);
        }
        let anonymous = self.login && request.user.is_none();
        // While set, a denial or a login can still be settled without a look-up in the DNS.
        let mut may_yet_deny = guarded && request.awaits_address();
        let allow = |may_yet_deny| if may_yet_deny { Verdict::NeedsAddress } else { Verdict::Allow };
        let facts = Facts::new(request, self.rules.timezone());
        let mut candidates = self.rules.candidates(&facts);
        while let Some((condition, rule)) = candidates.next() {
            let verdict = match (condition.test(&facts), &rule.action) {
                (Ok(Truth::No), _) => continue,
                (Err(Need::Login), _) => Verdict::Login,
                (Err(Need::Answer(question)), _) => Verdict::NeedsAnswer(question),
                (Err(Need::Address), _) | (Ok(Truth::Maybe), Action::Challenge) => Verdict::NeedsLookup,
                (Ok(_), Action::Allow { login: true }) if anonymous && !request.can_log_in => continue,
                (Ok(_), Action::Allow { login: true }) if anonymous => Verdict::Login,
                (Ok(Truth::Yes), Action::Allow { .. }) => allow(may_yet_deny),
                (Ok(Truth::Maybe), Action::Allow { .. }) if anonymous || self.can_ask => Verdict::NeedsLookup,
                (Ok(Truth::Maybe), Action::Allow { .. }) => Verdict::NeedsAddress,
                (Ok(Truth::Maybe), Action::Deny { .. }) => {
                    may_yet_deny = true;
                    candidates.pass_over(&self.denials_by_address);
                    continue;
                }
                (Ok(Truth::Yes), Action::Challenge) => Verdict::Login,
                (Ok(Truth::Yes), Action::Deny { message, refusal }) => Verdict::Deny(Denial {
                    rule: rule.name.clone(),
                    reason: message
                        .clone()
                        .unwrap_or_else(|| format!("A rule forbids this request to {}.", request.host)),
                    refusal: refusal.clone(),
                }),
            };
            return (verdict, Some(rule));
        }
        (if anonymous { Verdict::Login } else { allow(may_yet_deny) }, None)
    }

    fn check_simple_keys(&self, request: &Request, guarded: bool) -> Result<(), Denial> {
        let Request { host, port, .. } = *request;
        self.admits_client(request.client)?;
        if request.method == Method::CONNECT {
            if !self.connect_ports.contains(port) {
                return Err(Denial::new(
                    "access.connect_ports",
                    format!("Tunnels to port {port} are not allowed."),
                ));
            }
        } else if !self.ports.contains(port) {
            return Err(Denial::new("access.ports", format!("Requests to port {port} are not allowed.")));
        }
        if self.deny_domains.contains(host) {
            return Err(Denial::new(
                "access.deny_domains",
                format!("{host} is on the list of blocked domains."),
            ));
        }
        if self.allow_domains.as_ref().is_some_and(|allowed| !allowed.contains(host)) {
            return Err(Denial::new(
                "access.allow_domains",
                format!("{host} is not on the list of allowed domains."),
            ));
        }
        if guarded && request.addresses().any(is_local) {
            let reason = format!("{host} leads to a loopback or link-local address of the proxy's host.");
            return Err(Denial::new("access.local_clients", reason));
        }
        Ok(())
    }
}

fn is_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_loopback() || v4.is_link_local() || v4.octets()[0] == 0,
        IpAddr::V6(v6) => v6.is_loopback() || v6.is_unicast_link_local(),
    }
}
