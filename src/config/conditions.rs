//! The conditions that every kind of rule has, and the named ones of `[acl]`.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use http::Method;
use jiff::tz::TimeZone;

use super::keys::{self, CONDITIONS};
use super::section::Section;
use super::{helpers, values};
use crate::access::{Authenticator, Condition, External, LetterCase, Patterns, RuleSet, Subject};
use crate::policy::parse_choice;

/// In parts. Names that use each other could otherwise multiply the work for a request without bound.
const MAX_NAMED_SIZE: usize = 2000;

/// What the conditions of one configuration can refer to.
pub struct Conditions {
    named: HashMap<String, Arc<Condition>>,
    externals: HashMap<String, Arc<External>>,
    /// `None` if logins are off.
    letter_case: Option<LetterCase>,
    timezone: TimeZone,
}

/// Whether the response is known when a condition is judged.
#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Request,
    Response,
}

impl Conditions {
    pub fn new(root: &Section, auth: Option<&Authenticator>) -> Result<Self> {
        let mut conditions = Self {
            named: HashMap::new(),
            externals: helpers::read_externals(&root.map("external")?, auth.is_some())?,
            letter_case: auth.map(Authenticator::letter_case),
            timezone: root.section("access")?.get("timezone", timezone)?.unwrap_or_else(TimeZone::system),
        };
        let acls = root.map("acl")?;
        for name in acls.keys() {
            let condition = conditions.read(&acls.table_of(name, CONDITIONS)?, Phase::Response)?;
            if condition.size() > MAX_NAMED_SIZE {
                return Err(acls.error(
                    name,
                    format!("it has over {MAX_NAMED_SIZE} parts; put alternatives in one list"),
                ));
            }
            conditions.named.insert(name.into(), condition.into());
        }
        Ok(conditions)
    }

    pub fn logins_are_on(&self) -> bool {
        self.letter_case.is_some()
    }

    /// `read` gives what a rule does, from its table and its number.
    pub fn rules<T>(
        &self,
        tables: &[Section],
        phase: Phase,
        mut read: impl FnMut(&Section, usize) -> Result<T>,
    ) -> Result<RuleSet<T>> {
        let rules = tables
            .iter()
            .zip(1..)
            .map(|(table, number)| Ok((self.read(table, phase)?, read(table, number)?)));
        Ok(self.rule_set(rules.collect::<Result<_>>()?))
    }

    pub fn rule_set<T>(&self, rules: Vec<(Condition, T)>) -> RuleSet<T> {
        RuleSet::new(rules, self.timezone.clone())
    }

    /// The table `when` of a section, as one rule.
    pub fn when(&self, section: &Section) -> Result<RuleSet<()>> {
        self.rules(&[section.table_of("when", CONDITIONS)?], Phase::Request, |_, _| Ok(()))
    }

    /// The parts are put in the order of [`CONDITIONS`].
    pub fn read(&self, table: &Section, phase: Phase) -> Result<Condition> {
        let (negated, mut parts) = (table.table_of("not", &keys::negatable())?, Vec::new());
        let not = |condition| Condition::Not(Box::new(condition));
        for &key in CONDITIONS.iter().filter(|&&key| key != "not") {
            if table.has(key) && !table.has_items(key) && key != "acl" {
                table.warn(key, "an empty list matches nothing, so this rule never applies");
            }
            parts.extend(self.read_key(table, key, phase)?);
            match key {
                "days" => {}
                // Outside these days and hours, not outside each.
                "hours" if negated.has("days") || negated.has("hours") => {
                    let time =
                        [self.read_key(&negated, "days", phase)?, self.read_key(&negated, key, phase)?];
                    parts.push(not(Condition::All(time.concat())));
                }
                _ => parts.extend(self.read_key(&negated, key, phase)?.into_iter().map(not)),
            }
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Condition::All(parts) })
    }

    fn read_key(&self, table: &Section, key: &str, phase: Phase) -> Result<Vec<Condition>> {
        if !table.has(key) {
            return Ok(Vec::new());
        }
        let regex = |subject| {
            Ok::<_, anyhow::Error>(table.list(key)?.map(|patterns| Condition::Regex(subject, patterns)))
        };
        let condition = match key {
            "users" | "user_regex" if !self.logins_are_on() => {
                return Err(table.error(key, "nobody can log in; set auth.htpasswd or auth.helper"));
            }
            "statuses" | "next_hop" | "response_headers" if phase == Phase::Request => {
                return Err(too_early(table, key));
            }
            "clients" => table.list(key)?.map(Condition::Clients),
            "listen_addresses" => table.list(key)?.map(Condition::ListenAddresses),
            "listen_ports" => table.list(key)?.map(Condition::ListenPorts),
            "ports" => table.list(key)?.map(Condition::Ports),
            "methods" => table.each(key, method)?.map(Condition::Methods),
            "domains" => table.list(key)?.map(|domains| Condition::Domains(Box::new(domains))),
            "urls" => table.list(key)?.map(Condition::Urls),
            "networks" => table.list(key)?.map(Condition::Networks),
            "days" => table.list(key)?.map(Condition::Days),
            "hours" => table.list(key)?.map(Condition::Hours),
            "statuses" => table.list(key)?.map(Condition::Statuses),
            "next_hop" => table
                .each(key, |text| parse_choice(text, "a next hop", ["origin", "parent", "none"]))?
                .map(Condition::NextHops),
            "host_regex" => regex(Subject::Host)?,
            "url_regex" => regex(Subject::Url)?,
            "path_regex" => regex(Subject::Path)?,
            "user_regex" => regex(Subject::User)?,
            "users" => {
                let exactly = self.letter_case == Some(LetterCase::Exact);
                table.list(key)?.map(|names| Condition::Users { names, exactly })
            }
            "any" => {
                let tables = table.tables_of(key, CONDITIONS)?;
                Some(Condition::Any(tables.iter().map(|one| self.read(one, phase)).collect::<Result<_>>()?))
            }
            "headers" => return read_headers(&table.map(key)?, Condition::Header),
            "response_headers" => return read_headers(&table.map(key)?, Condition::ResponseHeader),
            "external" => return self.read_externals(&table.map(key)?),
            "acl" => return self.read_names(table, phase),
            _ => unreachable!("{key} is listed as a condition"),
        };
        Ok(Vec::from_iter(condition))
    }

    fn read_names(&self, table: &Section, phase: Phase) -> Result<Vec<Condition>> {
        let find = |text: &str| {
            let name = text.strip_prefix('!').unwrap_or(text);
            let named = self
                .named
                .get(name)
                .ok_or(format!("[acl] has no {name:?}, or not before it is used there"))?;
            let named = Condition::Named(named.clone());
            Ok::<_, String>(if name.len() < text.len() { Condition::Not(named.into()) } else { named })
        };
        let conditions = table.each("acl", find)?.unwrap_or_default();
        let is_on_response = |part: &Condition| {
            matches!(part, Condition::Statuses(_) | Condition::NextHops(_) | Condition::ResponseHeader(..))
        };
        if phase == Phase::Request && conditions.iter().any(|condition| condition.has(&is_on_response)) {
            return Err(too_early(table, "acl"));
        }
        Ok(conditions)
    }

    fn read_externals(&self, table: &Section) -> Result<Vec<Condition>> {
        let read = |name| {
            let helper = self
                .externals
                .get(name)
                .ok_or_else(|| table.error(name, format!("there is no [external.{name}]")))?;
            Ok(Condition::External(helper.clone(), table.each(name, values::text)?.unwrap_or_default()))
        };
        table.keys().map(read).collect()
    }
}

fn read_headers(
    table: &Section,
    condition: fn(http::HeaderName, Patterns) -> Condition,
) -> Result<Vec<Condition>> {
    let read = |name| {
        let header = values::header_name(name).map_err(|cause| table.error(name, cause))?;
        Ok(condition(header, table.list(name)?.unwrap_or_default()))
    };
    table.keys().map(read).collect()
}

fn too_early(table: &Section, key: &str) -> anyhow::Error {
    table.error(key, "the response is not known yet; only reply and log rules can judge it")
}

fn method(text: &str) -> Result<Method, String> {
    Method::try_from(text.to_uppercase().as_str()).map_err(|_| format!("{text:?} is not an HTTP method"))
}

fn timezone(text: &str) -> Result<TimeZone, String> {
    if text.eq_ignore_ascii_case("system") {
        return Ok(TimeZone::system());
    }
    TimeZone::get(text)
        .map_err(|_| format!("{text:?} is not in this machine's tzdata; write a name such as Europe/Oslo"))
}
