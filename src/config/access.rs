//! `[access]` and its rules, and `[[reply.rule]]`.

use std::sync::Arc;

use anyhow::Result;
use http::{Method, StatusCode};

use super::conditions::{Conditions, Phase};
use super::section::Section;
use super::values::{self, count, flag, is_off};
use crate::access::{Action, Condition, Denial, Policy, Ports, Refusal, ReplyRule, Rule, RuleSet, Template};
use crate::policy::parse_choice;
use crate::units::{format_size, parse_size};

const REFUSAL_KEYS: [&str; 4] = ["message", "page", "redirect", "status"];

pub fn read(section: &Section, conditions: &Conditions) -> Result<Policy> {
    let tables = section.sections("rule")?;
    let mut policy = Policy::with_rules(conditions.rules(&tables, Phase::Request, read_rule)?);
    policy.login = conditions.logins_are_on();
    for (key, networks) in [("clients", &mut policy.clients), ("local_clients", &mut policy.local_clients)] {
        *networks = section.list(key)?.unwrap_or_else(|| networks.clone());
    }
    for (key, ports) in [("ports", &mut policy.ports), ("connect_ports", &mut policy.connect_ports)] {
        *ports = section.list(key)?.unwrap_or_else(|| ports.clone());
    }
    policy.deny_domains = section.list("deny_domains")?.unwrap_or_default();
    // An empty file must allow nothing, where `[]` switches the list off.
    policy.allow_domains = section.list("allow_domains")?.filter(|_| section.has_items("allow_domains"));
    if policy.clients.has_everyone() && !policy.login {
        section.warn(
            "clients",
            "anyone who can reach the proxy may use it; list your networks, or set up [auth]",
        );
    }
    warn_of_idle_rules(&policy, &tables);
    Ok(policy)
}

fn read_rule(table: &Section, number: usize) -> Result<Rule> {
    let (allows, login) = (table.require("action", allows)?, table.get("login", flag)?);
    let refusal_key = REFUSAL_KEYS.into_iter().find(|key| table.has(key));
    let action = match (allows, login, refusal_key) {
        (true, _, Some(key)) => return Err(table.error(key, "only a deny rule can have this")),
        (true, Some(false), _) if table.has("users") => {
            return Err(table.error("login", "a rule on `users` needs the login; use clients or domains"));
        }
        (true, login, _) => Action::Allow { login: login.unwrap_or(true) },
        (false, Some(false), _) => return Err(table.error("login", "only an allow rule can waive the login")),
        (false, Some(true), Some(key)) => {
            return Err(table.error(key, "this rule answers with a request to log in"));
        }
        (false, Some(true), None) => Action::Challenge,
        (false, None, _) => {
            Action::Deny { message: table.get("message", values::text)?, refusal: read_refusal(table)? }
        }
    };
    let name = table.get("name", values::token)?.unwrap_or_else(|| format!("rule-{number}"));
    Ok(Rule { name: name.into(), action })
}

fn allows(text: &str) -> Result<bool, String> {
    parse_choice(text, "an action", ["allow", "deny"]).map(|action| action == "allow")
}

fn read_refusal(table: &Section) -> Result<Option<Arc<Refusal>>> {
    let url = |text: &str| match text.contains(':') && !text.contains(char::is_control) {
        true => Ok(Template::new(text)),
        false => Err("write a whole URL, such as https://intranet.example/blocked?url=%u"),
    };
    let (page, redirect) = (table.file("page", Template::load)?, table.get("redirect", url)?);
    if page.is_some() && redirect.is_some() {
        return Err(table.error("page", "a rule that redirects shows no page"));
    }
    let allowed = if redirect.is_some() { 300..=399 } else { 400..=599 };
    let status = |text: &str| {
        let status = count(text).ok().filter(|status| allowed.contains(status) && *status != 407);
        let wanted =
            || format!("write a status from {} to {}, other than 407", allowed.start(), allowed.end());
        status.and_then(|status| StatusCode::from_u16(status).ok()).ok_or_else(wanted)
    };
    let status = table.get("status", status)?;
    Ok((page.is_some() || redirect.is_some() || status.is_some())
        .then(|| Refusal { status, page, redirect }.into()))
}

fn warn_of_idle_rules(policy: &Policy, tables: &[Section]) {
    let rules: Vec<_> = policy.rules().iter().collect();
    let stopped_by_keys = stopped_by_keys(policy);
    for (place, ((condition, _), table)) in rules.iter().zip(tables).enumerate() {
        // A client that cannot log in goes on past an allow rule that wants a login.
        let is_final = |earlier: &Rule| {
            !policy.login || !matches!(earlier.action, Action::Allow { login: true }) || !table.has("login")
        };
        let earlier = rules[..place].iter().find(|(other, rule)| is_final(rule) && condition.implies(other));
        let cause = if let Some((_, earlier)) = earlier {
            format!("{} comes before it and matches every request that it does", earlier.name)
        } else if condition.contradicts_itself() {
            "its conditions cannot all hold at once".into()
        } else if let Some((key, _)) = stopped_by_keys.iter().find(|(_, stopped)| condition.implies(stopped))
        {
            format!("{key} denies every request that it matches")
        } else {
            continue;
        };
        table.warn("action", format!("this rule is never reached, because {cause}"));
    }
    let has_catch_all = rules.iter().any(|(condition, _)| Condition::ALWAYS.implies(condition));
    if let Some(((_, Rule { action: Action::Allow { login: true }, .. }), table)) =
        rules.last().zip(tables.last())
        && !has_catch_all
    {
        table.warn(
            "action",
            "a request that no rule matches is allowed too, unlike in Squid; to allow only what is listed, end \
             with a rule that has just action = \"deny\"",
        );
    }
}

/// What the simple keys deny before any rule is tried.
fn stopped_by_keys(policy: &Policy) -> Vec<(&'static str, Condition)> {
    /// A longer list is not worth a copy.
    const MAX_COPIED: usize = 10_000;
    let not = |condition| Condition::Not(Box::new(condition));
    let any_port = Ports([policy.ports.0.clone(), policy.connect_ports.0.clone()].concat());
    let tunnel =
        [Condition::Methods(vec![Method::CONNECT]), not(Condition::Ports(policy.connect_ports.clone()))];
    let mut stopped = vec![
        ("access.clients", not(Condition::Clients(policy.clients.clone()))),
        ("access.ports", not(Condition::Ports(any_port))),
        ("access.connect_ports", Condition::All(tunnel.into())),
    ];
    let denied = Some(&policy.deny_domains).filter(|domains| (1..=MAX_COPIED).contains(&domains.len()));
    stopped.extend(denied.map(|domains| ("access.deny_domains", Condition::Domains(domains.clone().into()))));
    stopped
}

pub fn read_replies(section: &Section, conditions: &Conditions) -> Result<RuleSet<ReplyRule>> {
    conditions.rules(&section.sections("rule")?, Phase::Response, |table, number| {
        let size = |text: &str| if is_off(text) { Ok(None) } else { parse_size(text).map(Some) };
        let (is_allowed, max_size) = (table.get("action", allows)?, table.get("max_size", size)?);
        let reason = match (is_allowed, max_size) {
            (None, None) => return Err(table.error("action", "a reply rule needs an action or a max_size")),
            (None | Some(true), Some(Some(size))) => {
                format!("The response is larger than {}.", format_size(size))
            }
            _ => "A rule forbids this response.".into(),
        };
        let name = table.get("name", values::token)?.unwrap_or_else(|| format!("reply-{number}"));
        let reason = table.get("message", values::text)?.unwrap_or(reason);
        Ok(ReplyRule {
            denial: Denial { refusal: read_refusal(table)?, ..Denial::new(&name, reason) },
            is_allowed,
            max_size,
        })
    })
}
