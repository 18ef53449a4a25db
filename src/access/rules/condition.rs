//! A condition, and whether it holds.
//!
//! The parts of a condition are tried in order, and no further than needed, as Squid tries the ACLs of
//! a line. The order shows in just one way: a part on the user that is reached asks for a login.
//!
//! The destination's address is usually not known yet, since looking it up could be wasted. A part on it
//! is then [`Truth::Maybe`]. Only if that decides whether a login or a helper is needed does the
//! evaluation stop for the address.

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::facts::{Facts, Subject};
use crate::access::helper::{External, Question};
use crate::access::lists::{Days, Domains, Hours, Networks, Patterns, Ports, Statuses, Urls, Users};

#[derive(Clone, Debug)]
pub enum Condition {
    Clients(Networks),
    ListenAddresses(Networks),
    ListenPorts(Ports),
    Users {
        names: Users,
        exactly: bool,
    },
    Domains(Box<Domains>),
    Urls(Urls),
    Networks(Networks),
    Ports(Ports),
    Methods(Vec<Method>),
    Days(Days),
    Hours(Hours),
    Regex(Subject, Patterns),
    Header(HeaderName, Patterns),
    ResponseHeader(HeaderName, Patterns),
    Statuses(Statuses),
    NextHops(Vec<&'static str>),
    /// With the arguments that end the question.
    External(Arc<External>, Vec<String>),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
    /// One that several rules share.
    Named(Arc<Self>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Truth {
    Yes,
    No,
    /// It depends on the address.
    Maybe,
}

/// What must be known before a condition can be judged.
#[derive(Debug)]
pub enum Need {
    Login,
    Address,
    Answer(Question),
}

impl Condition {
    pub const ALWAYS: Self = Self::All(Vec::new());

    pub(in crate::access) fn test(&self, facts: &Facts) -> Result<Truth, Need> {
        let request = facts.request;
        let holds = match self {
            Self::Users { .. } | Self::Regex(Subject::User, _)
                if request.user.is_none() && request.can_log_in =>
            {
                return Err(Need::Login);
            }
            Self::Users { names, exactly } => request.user.is_some_and(|user| names.contains(user, *exactly)),
            Self::Clients(networks) => networks.contains(request.client),
            Self::ListenAddresses(networks) => networks.contains(request.listener.ip()),
            Self::ListenPorts(ports) => ports.contains(request.listener.port()),
            Self::Domains(domains) => domains.contains(request.host),
            Self::Urls(urls) => urls.contains(request.host, request.path),
            Self::Networks(_) if request.awaits_address() => return Ok(Truth::Maybe),
            Self::Networks(networks) => request.addresses().any(|address| networks.contains(address)),
            Self::Ports(ports) => ports.contains(request.port),
            // Some origins take `post` for `POST`.
            Self::Methods(methods) => {
                methods.iter().any(|method| method.as_str().eq_ignore_ascii_case(request.method.as_str()))
            }
            Self::Days(days) => days.contains(facts.local_time().weekday()),
            Self::Hours(hours) => hours.contains(facts.local_time().time()),
            Self::Regex(subject, patterns) => {
                facts.text(*subject).is_some_and(|text| patterns.is_match(text))
            }
            Self::Header(name, patterns) => has_field(request.headers, name, patterns),
            Self::ResponseHeader(name, patterns) => {
                request.response.is_some_and(|response| has_field(response.headers, name, patterns))
            }
            Self::Statuses(statuses) => {
                request.response.is_some_and(|response| statuses.contains(response.status))
            }
            Self::NextHops(hops) => {
                request.response.is_some_and(|response| hops.contains(&response.next_hop))
            }
            Self::External(helper, _) if helper.needs_user() && request.user.is_none() => {
                return if request.can_log_in { Err(Need::Login) } else { Ok(Truth::No) };
            }
            Self::External(helper, arguments) => {
                helper.answer_in(request, arguments).map_err(Need::Answer)?
            }
            Self::Not(inner) => match inner.test(facts)? {
                Truth::Maybe => return Ok(Truth::Maybe),
                truth => truth == Truth::No,
            },
            Self::All(parts) => return test_until(parts, facts, Truth::No, Truth::Yes),
            Self::Any(parts) => return test_until(parts, facts, Truth::Yes, Truth::No),
            Self::Named(inner) => return inner.test(facts),
        };
        Ok(if holds { Truth::Yes } else { Truth::No })
    }

    /// Whether `is_wanted` is true of this or of any part of it.
    pub fn has(&self, is_wanted: &dyn Fn(&Self) -> bool) -> bool {
        is_wanted(self) || self.parts().iter().any(|part| part.has(is_wanted))
    }

    /// The number of its parts, at every depth.
    pub fn size(&self) -> usize {
        1 + self.parts().iter().map(Self::size).sum::<usize>()
    }

    /// Whether judging it can ask for a login, or ask a helper.
    pub fn asks(&self) -> bool {
        self.has(&|part| {
            matches!(part, Self::Users { .. } | Self::Regex(Subject::User, _) | Self::External(..))
        })
    }

    /// The conditions that must all hold, in order.
    pub(super) fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::All(_) | Self::Named(_) => self.parts().iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self],
        }
    }

    fn parts(&self) -> &[Self] {
        match self {
            Self::Not(inner) => std::slice::from_ref(inner),
            Self::Named(inner) => std::slice::from_ref(inner),
            Self::All(parts) | Self::Any(parts) => parts,
            _ => &[],
        }
    }
}

fn test_until(parts: &[Condition], facts: &Facts, decisive: Truth, otherwise: Truth) -> Result<Truth, Need> {
    let mut so_far = otherwise;
    for part in parts {
        match part.test(facts) {
            Ok(Truth::Maybe) => so_far = Truth::Maybe,
            Ok(truth) if truth == decisive => return Ok(truth),
            Ok(_) => {}
            Err(_) if so_far == Truth::Maybe => return Err(Need::Address),
            Err(need) => return Err(need),
        }
    }
    Ok(so_far)
}

/// A repeated field means the same as one with its values joined (RFC 9110 §5.3), so both forms are tried.
fn has_field(headers: &HeaderMap, name: &HeaderName, patterns: &Patterns) -> bool {
    let values = || headers.get_all(name).iter().map(HeaderValue::as_bytes);
    values().any(|value| patterns.is_match(value))
        || values().nth(1).is_some() && patterns.is_match(&Vec::from_iter(values()).join(&b", "[..]))
}
