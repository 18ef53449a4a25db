//! `http_access`, as `[access]` and its rules.
//!
//! Our simple keys are judged before any rule. Each takes over the lines that say just what it says, and
//! is otherwise opened wide, so that the rules alone decide, as in Squid.

use std::collections::HashSet;

use super::conditions::list;
use super::conf::Line;
use super::expr::{Expr, Value};
use super::importer::{Importer, Phase};
use super::output::{Fields, field, plain_name, string, strings};
use crate::access::{List, Ports};

const EVERY_PORT: &str = "1-65535";

struct Rule {
    origin: String,
    allows: bool,
    condition: Expr,
    /// The keys that say how it refuses.
    refusal: Fields,
    name: Option<String>,
}

impl Rule {
    fn new(origin: impl Into<String>, allows: bool, condition: Expr) -> Self {
        Self { origin: origin.into(), allows, condition, refusal: Fields::new(), name: None }
    }
}

pub fn carry(importer: &mut Importer) {
    let mut rules = other_denials(importer);
    rules.extend(read_rules(importer));
    let mut seen = Vec::new();
    rules.retain(|rule| {
        let is_new = !rule.condition.is(false) && !seen.contains(&rule.condition);
        seen.push(rule.condition.clone());
        is_new
    });
    rules
        .truncate(rules.iter().position(|rule| rule.condition.is(true)).map_or(rules.len(), |last| last + 1));

    let clients = take_clients(&mut rules);
    let (ports, connect_ports) = take_ports(&mut rules);
    let output = &mut importer.output;
    output.set("access", "clients", list(&clients));
    output.set("access", "ports", list(&ports));
    output.set("access", "connect_ports", list(&connect_ports));
    if !clients
        .iter()
        .all(|client| matches!(client, Value::Text(text) if text.starts_with("127.") || text == "::1"))
    {
        output.explain(
            "access",
            "As in Squid, only rules keep clients from this machine's loopback and link-local addresses.",
        );
        output.explain("access", "It is safer to delete this line.");
        output.set("access", "local_clients", strings(["0.0.0.0/0", "::/0"]));
    }
    // Squid refuses PURGE unless some ACL names it.
    let is_purge = |line: &Line| {
        line.name == "acl"
            && line.word(1) == "method"
            && line.words_from(2).iter().any(|word| word.eq_ignore_ascii_case("PURGE"))
    };
    let purges = importer.conf.lines().iter().any(is_purge);
    output.set("access", "purge_clients", list(if purges { &clients } else { &[] }));
    carry_balancers(importer);
    write_rules(importer, rules);
}

fn other_denials(importer: &mut Importer) -> Vec<Rule> {
    let conf = importer.conf;
    for (names, loss) in [
        (
            &["adapted_http_access", "http_access2"][..],
            "these lines are judged before a URL is rewritten too",
        ),
        (&["miss_access"], "those whom these lines deny get no hits either"),
    ] {
        let lines = conf.take(names);
        let denied = importer.allowed(&lines, 0, None).not();
        if let Some(line) = lines.last().filter(|_| !denied.is(false)) {
            conf.lose(line, loss);
            importer.denials.push((line, denied));
        }
    }
    // Squid would judge the client that such a request names, and we would judge its sender.
    let lines = conf.take(&["follow_x_forwarded_for"]);
    let is_followed = importer.allowed(&lines, 0, Some(false));
    if let Some(line) = lines.iter().find(|line| line.word(0) != "deny") {
        conf.lose(
            line,
            "rules judge the address that connects; have the proxy in front send the PROXY protocol",
        );
        if conf.says("acl_uses_indirect_client", "off").is_none() {
            let names_client = Expr::texts(line.id, "headers.X-Forwarded-For", &["^"]);
            importer.denials.push((line, Expr::all([is_followed, names_client])));
        }
    }
    let denials = std::mem::take(&mut importer.denials);
    denials
        .iter()
        .map(|(line, denied)| Rule::new(line.quote(), false, importer.settle(denied, Phase::Access, true)))
        .collect()
}

/// The last of them always matches.
fn read_rules(importer: &mut Importer) -> Vec<Rule> {
    let (conf, mut rules) = (importer.conf, Vec::<Rule>::new());
    let lines = conf.take(&["http_access", "include"]);
    conf.take(&["deny_info"]);
    for line in &lines {
        if rules.last().is_some_and(|rule| rule.condition.is(true)) {
            if line.words != ["deny", "all"] && line.name != "include" {
                conf.note(line, "this line is never reached, so it is left out");
            }
        } else if line.name == "include" {
            let origin =
                format!("{}, which could not be read. Replace this rule with its own.", line.quote());
            rules.push(Rule::new(origin, false, Expr::Const(true)));
        } else if !carry_connection_limit(importer, line) {
            rules.push(read_rule(importer, line));
        }
    }
    let last = lines.last().filter(|line| line.name == "http_access");
    let allows = last.is_some_and(|line| line.word(0).eq_ignore_ascii_case("deny"));
    let mut rule =
        Rule::new("Where no line matches, Squid does the opposite of the last.", allows, Expr::Const(true));
    if let Some(last) = last.filter(|_| !allows && !rules.last().is_some_and(|rule| rule.condition.is(true)))
    {
        let (refusal, acls) = (refusal(importer, last), last.words_from(1));
        // The refusal is that of the ACL that failed, which is the last only if the others held.
        match acls.split_last().filter(|(_, others)| !others.is_empty() && !refusal.is_empty()) {
            Some((_, others)) => {
                let others = importer.acls.all(last, others);
                rules.push(Rule {
                    refusal,
                    ..Rule::new(&rule.origin, false, importer.settle(&others, Phase::Access, true))
                });
            }
            None => rule.refusal = refusal,
        }
    }
    rules.push(rule);
    rules
}

fn read_rule(importer: &mut Importer, line: &Line) -> Rule {
    let (allows, condition) = importer.rule(line, 0);
    let needs_login =
        |term: &Expr| !importer.acls.logins.are_on && term.has_test(&|key| key.starts_with("user"));
    if let Some(first) = condition.terms().iter().position(needs_login) {
        // Squid stops whoever gets this far without a login, and here that is everybody.
        importer.settle(&condition.terms()[first], Phase::Access, true);
        let reached = importer.settle(&Expr::all(condition.terms()[..first].to_vec()), Phase::Access, true);
        return Rule::new(format!("{}, but nobody can log in", line.quote()), false, reached);
    }
    // An allow rule that is lost must still ask for the logins that it asked for.
    let is_lost =
        |term: &Expr| allows && importer.settle(term, Phase::Access, false).is(false) && !term.is(false);
    let (lost, kept): (Vec<_>, Vec<_>) = condition.terms().iter().cloned().partition(is_lost);
    let condition = importer.settle(&Expr::all(kept.into_iter().chain(lost)), Phase::Access, !allows);
    if allows {
        return Rule::new(line.quote(), true, condition);
    }
    let name = line.words_from(1).last().map(|word| plain_name(&word.replace('!', "not-")));
    Rule { refusal: refusal(importer, line), name, ..Rule::new(line.quote(), false, condition) }
}

/// Squid goes by the last ACL of the line.
fn refusal(importer: &Importer, line: &Line) -> Fields {
    let (conf, last) = (importer.conf, line.words.last().map_or("", |word| word.trim_start_matches('!')));
    let infos = conf.take(&["deny_info"]);
    let Some(info) =
        infos.iter().find(|info| info.words_from(1).iter().any(|name| name.eq_ignore_ascii_case(last)))
    else {
        let asks_again = importer.acls.logins.are_on && names_users(importer, last);
        return Vec::from_iter(asks_again.then(|| field("login", true)));
    };
    let with_status = info
        .word(0)
        .split_once(':')
        .and_then(|(status, rest)| Some((Some(status.parse::<u16>().ok()?), rest)));
    let (status, page) = with_status.unwrap_or((None, info.word(0)));
    let (mut fields, statuses) = match page {
        "TCP_RESET" => {
            conf.note(info, "Reprise answers 403 where Squid resets the connection");
            return Fields::new();
        }
        _ if page.contains(':') => (vec![field("redirect", string(page))], 300..400),
        _ => {
            let folder = conf
                .last(&["error_directory"])
                .map_or("/usr/share/squid/errors/templates", |line| line.word(0));
            let path = if page.starts_with('/') {
                page.to_owned()
            } else {
                format!("{}/{page}", folder.trim_end_matches('/'))
            };
            (vec![field("page", string(&conf.needed_file(info, &path)))], 400..600)
        }
    };
    match status {
        Some(status) if statuses.contains(&status) && status != 407 => fields.push(field("status", status)),
        Some(status) => conf.lose(info, format!("this refusal cannot have the status {status}")),
        None => {}
    }
    fields
}

/// Whether the ACL tells one user from another, so that a second login could change the verdict.
fn names_users(importer: &Importer, name: &str) -> bool {
    importer.acls.lines_of(name).first().is_some_and(|line| match line.word(1) {
        "proxy_auth" | "proxy_auth_regex" => !line.has("REQUIRED"),
        "external" => importer.acls.externals.get(line.word(2)).is_some_and(|(_, needs_login)| *needs_login),
        _ => false,
    })
}

/// Whether `line` denies by `maxconn`, and has become the limit for every client.
fn carry_connection_limit(importer: &mut Importer, line: &Line) -> bool {
    let limit_of = |word: &String| {
        let acl = importer
            .acls
            .lines_of(word)
            .first()
            .filter(|acl| acl.word(1) == "maxconn" && !word.starts_with('!'))?;
        acl.word(2).parse::<u32>().ok().filter(|&limit| limit > 0)
    };
    let Some(limit) = line.words_from(1).iter().find_map(limit_of).filter(|_| line.word(0) == "deny") else {
        return false;
    };
    if line.words_from(1).iter().filter(|word| *word != "all").count() > 1 {
        importer.conf.lose(line, "the limit on connections holds for every client and request");
    }
    importer.connection_limit = Some(importer.connection_limit.map_or(limit, |other| other.min(limit)));
    true
}

/// The clients whom some rule allows. If the last rules only allow just those, they become one.
fn take_clients(rules: &mut Vec<Rule>) -> Vec<Value> {
    let clients_of = |rule: &Rule| {
        rule.condition.terms().iter().find_map(|term| term.values_of("clients")).map(<[_]>::to_vec)
    };
    let of_each: Option<Vec<_>> = rules.iter().filter(|rule| rule.allows).map(clients_of).collect();
    let has_own_pages = rules.iter().flat_map(|rule| &rule.refusal).any(|(key, _)| key != "login");
    let Some(mut clients) = of_each.filter(|_| !has_own_pages).map(|lists| lists.concat()) else {
        return ["0.0.0.0/0", "::/0"].map(|network| Value::Text(network.into())).into();
    };
    let mut seen = HashSet::new();
    clients.retain(|client| seen.insert(client.clone()));
    // With `access.clients`, this has nothing left to deny.
    let denies_others = |rule: &Rule| {
        rule.condition.negated().and_then(|inner| inner.values_of("clients")) == Some(&clients[..])
    };
    rules.retain(|rule| rule.allows || !denies_others(rule));
    let is_by_client = |rule: &&Rule| rule.allows && rule.condition.values_of("clients").is_some();
    let last: Vec<_> = rules.iter().rev().skip(1).take_while(is_by_client).filter_map(clients_of).collect();
    if !last.is_empty() && last.iter().flatten().collect::<HashSet<_>>().len() == clients.len() {
        rules.truncate(rules.len() - 1 - last.len());
        rules.push(Rule::new("All other requests of access.clients.", true, Expr::Const(true)));
    }
    clients
}

/// Takes over `deny !Safe_ports` and `deny CONNECT !SSL_ports`, if nothing is allowed before them.
fn take_ports(rules: &mut Vec<Rule>) -> (Vec<Value>, Vec<Value>) {
    let mut take = |is_for_tunnels: bool| {
        let mut leading = rules
            .iter()
            .take_while(|rule| !rule.allows && !rule.condition.asks() && rule.refusal.is_empty())
            .enumerate();
        let (place, ports) = leading.find_map(|(place, rule)| {
            let ports = match rule.condition.terms() {
                [ports] if !is_for_tunnels => ports,
                [method, ports] if is_for_tunnels && method.texts_of("methods")? == ["CONNECT"] => ports,
                _ => return None,
            };
            Some((place, port_set(&ports.negated()?.texts_of("ports")?)))
        })?;
        rules.remove(place);
        Some(ports)
    };
    let (plain, tunnels) = (take(false), take(true));
    let plain = plain.unwrap_or_else(|| port_set(&[EVERY_PORT]));
    let mut common = Vec::new();
    for range in &tunnels.unwrap_or_else(|| port_set(&[EVERY_PORT])).0 {
        common.extend(
            plain.0.iter().map(|other| *range.start().max(other.start())..=*range.end().min(other.end())),
        );
    }
    (port_values(plain), port_values(Ports(common)))
}

fn port_set(entries: &[&str]) -> Ports {
    let mut ports = Ports::default();
    entries.iter().for_each(|entry| drop(ports.add(entry)));
    ports
}

/// Sorted, and without what another range has.
fn port_values(Ports(mut ranges): Ports) -> Vec<Value> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| (*range.start(), std::cmp::Reverse(*range.end())));
    ranges.dedup_by(|later, earlier| later.end() <= earlier.end());
    let spell = |(first, last)| if first == last { format!("{first}") } else { format!("{first}-{last}") };
    ranges.into_iter().map(|range| Value::Text(spell(range.into_inner()))).collect()
}

fn carry_balancers(importer: &mut Importer) {
    let lines = importer.conf.take(&["proxy_protocol_access"]);
    let expects_header = importer
        .conf
        .lines()
        .iter()
        .any(|line| line.name.ends_with("_port") && line.has("require-proxy-header"));
    let Some(last) = lines.last().filter(|_| expects_header) else { return };
    let trusted = importer.allowed(&lines, 0, Some(false));
    let alternatives = if let Expr::Any(parts) = &trusted { parts } else { std::slice::from_ref(&trusted) };
    match alternatives.iter().map(|part| part.values_of("clients")).collect::<Option<Vec<_>>>() {
        Some(lists) => importer.output.set("access", "proxy_protocol_from", list(&lists.concat())),
        None => importer.conf.lose(last, "list the balancers' addresses in access.proxy_protocol_from"),
    }
}

fn write_rules(importer: &mut Importer, mut rules: Vec<Rule>) {
    let logins_are_on = importer.acls.logins.are_on;
    if !logins_are_on && !rules.iter().any(|rule| rule.condition.asks()) {
        // We allow what no rule matches.
        while rules.pop_if(|rule| rule.allows).is_some() {}
    }
    for rule in rules {
        let mut fields = Vec::from_iter(rule.name.map(|name| field("name", string(&name))));
        fields.push(field("action", string(if rule.allows { "allow" } else { "deny" })));
        let has_user = |term: &Expr| term.values_of("users").or(term.values_of("user_regex")).is_some();
        let waives_login = logins_are_on && rule.allows && !rule.condition.terms().iter().any(has_user);
        fields.extend(waives_login.then(|| field("login", false)));
        fields.extend(importer.write(&rule.condition).into_iter().chain(rule.refusal));
        importer.output.add_rule("access.rule", &rule.origin, fields);
    }
}
