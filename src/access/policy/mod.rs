//! The access decision. The simple keys are judged first and no rule overrides them; then the first
//! matching rule decides; a request that no rule matches is allowed.

#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::SystemTime;

use http::Method;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Days, Domains, Host, Hours, Networks, Ports, Users};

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
    pub rules: Vec<Rule>,
    pub timezone: TimeZone,
    /// Whether logins are switched on.
    pub login: bool,
}

/// One `[[access.rule]]`.
#[derive(Clone, Debug)]
pub struct Rule {
    pub name: Arc<str>,
    pub action: Action,
    pub conditions: Conditions,
}

#[derive(Clone, Debug)]
pub enum Action {
    /// A rule that waives the login must not depend on `users` or `networks`.
    Allow {
        login: bool,
    },
    Deny {
        message: Option<String>,
    },
}

/// Every condition that is set must hold.
#[derive(Clone, Debug, Default)]
pub struct Conditions {
    pub clients: Option<Networks>,
    pub users: Option<Users>,
    pub domains: Option<Domains>,
    pub networks: Option<Networks>,
    pub ports: Option<Ports>,
    pub methods: Option<Vec<Method>>,
    pub days: Option<Days>,
    pub hours: Option<Hours>,
}

#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub client: IpAddr,
    pub user: Option<&'a str>,
    pub method: &'a Method,
    pub host: &'a Host,
    pub port: u16,
    /// The address that is about to be dialled, or that a cached object came from.
    pub address: Option<IpAddr>,
    pub now: SystemTime,
}

#[derive(Clone, Debug)]
pub enum Verdict {
    Allow,
    Deny(Denial),
    /// Ask for credentials. Never follows `NeedsAddress` for the same request.
    Login,
    /// Ask again with each address before using it.
    NeedsAddress,
}

#[derive(Clone, Debug)]
pub struct Denial {
    /// The key or rule that decided, with no spaces.
    pub rule: Arc<str>,
    /// A sentence for the error page.
    pub reason: String,
}

impl Denial {
    fn new(rule: &str, reason: String) -> Self {
        Self { rule: rule.into(), reason }
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            clients: Networks::loopback(),
            local_clients: Networks::loopback(),
            ports: Ports(vec![80..=80, 443..=443, 1025..=65535]),
            connect_ports: Ports(vec![443..=443]),
            deny_domains: Domains::default(),
            allow_domains: None,
            rules: Vec::new(),
            timezone: TimeZone::UTC,
            login: false,
        }
    }
}

impl Policy {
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
        self.rules.iter().any(|rule| rule.conditions.networks.is_some())
    }

    pub fn has_domain_rules(&self) -> bool {
        !self.deny_domains.is_empty()
            || self.allow_domains.is_some()
            || self.rules.iter().any(|rule| rule.conditions.domains.is_some())
    }

    pub fn check(&self, request: &Request) -> Verdict {
        self.decide(request).0
    }

    /// The verdict, and the ordered rule that gave it.
    pub fn decide(&self, request: &Request) -> (Verdict, Option<&Rule>) {
        let address = request.address.or(request.host.address()).map(|address| address.to_canonical());
        let guarded = !self.local_clients.contains(request.client);
        if let Err(denial) = self.check_simple_keys(request, address.filter(|_| guarded)) {
            return (Verdict::Deny(denial), None);
        }
        let anonymous = self.login && request.user.is_none();
        // While set, a denial or a login can still be settled without a look-up in the DNS.
        let mut may_yet_deny = guarded && address.is_none();
        let allow = |may_yet_deny| if may_yet_deny { Verdict::NeedsAddress } else { Verdict::Allow };
        for rule in
            self.rules.iter().filter(|rule| rule.conditions.may_hold(request, address, &self.timezone))
        {
            let undecided = rule.conditions.networks.is_some() && address.is_none();
            let verdict = match &rule.action {
                _ if rule.conditions.users.is_some() && request.user.is_none() => Verdict::Login,
                Action::Allow { login: true } if anonymous => Verdict::Login,
                Action::Allow { .. } => allow(may_yet_deny || undecided),
                Action::Deny { .. } if undecided => {
                    may_yet_deny = true;
                    continue;
                }
                Action::Deny { message } => Verdict::Deny(Denial {
                    rule: rule.name.clone(),
                    reason: message
                        .clone()
                        .unwrap_or_else(|| format!("A rule forbids this request to {}.", request.host)),
                }),
            };
            return (verdict, Some(rule));
        }
        (if anonymous { Verdict::Login } else { allow(may_yet_deny) }, None)
    }

    fn check_simple_keys(&self, request: &Request, guarded_address: Option<IpAddr>) -> Result<(), Denial> {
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
        if guarded_address.is_some_and(|address| aliases(address).any(is_local)) {
            let reason = format!("{host} leads to a loopback or link-local address of the proxy's host.");
            return Err(Denial::new("access.local_clients", reason));
        }
        Ok(())
    }
}

impl Conditions {
    /// Whether no condition fails. One on a user or an address that is not known yet does not fail.
    fn may_hold(&self, request: &Request, address: Option<IpAddr>, timezone: &TimeZone) -> bool {
        let local_time = || timezone.to_datetime(Timestamp::try_from(request.now).unwrap_or_default());
        // Some origins take `post` for `POST`.
        let is_method = |method: &Method| method.as_str().eq_ignore_ascii_case(request.method.as_str());
        self.clients.as_ref().is_none_or(|clients| clients.contains(request.client))
            && self.ports.as_ref().is_none_or(|ports| ports.contains(request.port))
            && self.methods.as_ref().is_none_or(|methods| methods.iter().any(is_method))
            && self.domains.as_ref().is_none_or(|domains| domains.contains(request.host))
            && self.users.as_ref().zip(request.user).is_none_or(|(users, user)| users.contains(user))
            && (self.networks.as_ref().zip(address))
                .is_none_or(|(networks, address)| aliases(address).any(|alias| networks.contains(alias)))
            && self.days.as_ref().is_none_or(|days| days.contains(local_time().weekday()))
            && self.hours.as_ref().is_none_or(|hours| hours.contains(local_time().time()))
    }
}

/// The address, and the one that a connection to it really reaches, if that is another.
fn aliases(address: IpAddr) -> impl Iterator<Item = IpAddr> {
    let reached = match address {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Some(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(v6) if v6.is_unspecified() => Some(std::net::Ipv6Addr::LOCALHOST.into()),
        // NAT64's well-known prefix (RFC 6052, section 2.1).
        IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
            Some(Ipv4Addr::from_bits(v6.to_bits() as u32).into())
        }
        _ => None,
    };
    std::iter::once(address).chain(reached)
}

fn is_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_loopback() || v4.is_link_local() || v4.octets()[0] == 0,
        IpAddr::V6(v6) => v6.is_loopback() || v6.is_unicast_link_local(),
    }
}
