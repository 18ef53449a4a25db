use std::time::SystemTime;

use http::HeaderMap;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::access::lists::{Days, Hours};
use crate::access::{Host, List, Patterns, Urls, Users};

const LAN: &str = "192.0.2.7";

type Rules = Vec<(Condition, Rule)>;

fn lan_policy(rules: Rules) -> Policy {
    let rules = RuleSet::new(rules, TimeZone::fixed(jiff::tz::offset(10)));
    Policy { clients: Networks::of(&["127.0.0.0/8", "192.0.2.0/24"]), ..Policy::with_rules(rules) }
}

fn deny(name: &str, condition: Condition) -> (Condition, Rule) {
    (condition, Rule { name: name.into(), action: Action::Deny { message: None, refusal: None } })
}

fn allow(login: bool, condition: Condition) -> (Condition, Rule) {
    (condition, Rule { name: "allowed".into(), action: Action::Allow { login } })
}

fn on_domain(domain: &str) -> Condition {
    Condition::Domains(Domains::of(&[domain]).into())
}

fn on_network(network: &str) -> Condition {
    Condition::Networks(Networks::of(&[network]))
}

fn on_user(name: &str) -> Condition {
    Condition::Users { names: Users::of(&[name]), exactly: false }
}

/// Judges `GET http://host/` from a LAN client, after `change`. A denial is shown as its rule.
fn judge(policy: &Policy, host: &str, change: impl FnOnce(&mut Request)) -> String {
    let (host, headers) = (Host::parse(host).unwrap(), HeaderMap::new());
    let (client, now) = (LAN.parse().unwrap(), SystemTime::UNIX_EPOCH);
    let mut request = Request { client, now, ..Request::get(&host, &headers) };
    change(&mut request);
    match policy.check(&request) {
        Verdict::Deny(denial) => denial.rule.to_string(),
        verdict => format!("{verdict:?}"),
    }
}

fn at(address: &str) -> impl FnOnce(&mut Request) {
    move |request| request.address = address.parse().ok()
}

#[test]
fn defaults_admit_only_loopback_clients_and_web_ports() {
    let policy = Policy::default();
    assert_eq!(judge(&policy, "a.example", |_| ()), "access.clients");
    for (method, port, expected) in [
        (&Method::GET, 80, "Allow"),
        (&Method::GET, 8080, "Allow"),
        (&Method::GET, 22, "access.ports"),
        (&Method::POST, 25, "access.ports"),
        (&Method::CONNECT, 443, "Allow"),
        (&Method::CONNECT, 8080, "access.connect_ports"),
    ] {
        let client = "::ffff:127.0.0.1".parse().unwrap();
        let verdict = judge(&policy, "a.example", |r| (r.client, r.method, r.port) = (client, method, port));
        assert_eq!(verdict, expected, "{method} {port}");
    }
}

#[test]
fn a_remote_client_is_kept_from_local_addresses_whatever_the_rules_allow() {
    let policy = lan_policy(vec![allow(true, Condition::ALWAYS)]);
    assert_eq!(judge(&policy, "a.example", |_| ()), "NeedsAddress");
    assert_eq!(judge(&policy, "a.example", at("198.51.100.1")), "Allow");
    for address in
        ["127.9.9.9", "0.0.0.0", "169.254.1.1", "::1", "::", "fe80::1", "::ffff:127.0.0.1", "64:ff9b::7f00:1"]
    {
        assert_eq!(judge(&policy, "a.example", at(address)), "access.local_clients", "{address}");
        assert_eq!(judge(&policy, address, |_| ()), "access.local_clients", "{address}");
    }
}

#[test]
fn a_network_rule_waits_for_the_address_and_knows_its_aliases() {
    let rules = vec![deny("lab", on_network("198.51.100.0/24")), deny("self", on_network("127.0.0.1"))];
    let policy = Policy { local_clients: Networks::of(&[LAN]), ..lan_policy(rules) };
    assert_eq!(judge(&policy, "a.example", |_| ()), "NeedsAddress");
    assert_eq!(judge(&policy, "a.example", at("203.0.113.1")), "Allow");
    assert_eq!(judge(&policy, "a.example", at("64:ff9b::198.51.100.1")), "lab");
    assert_eq!(judge(&policy, "0", |_| ()), "self");
}

#[test]
fn logins_and_denials_by_name_need_no_address() {
    let rules = vec![
        deny("lab", on_network("198.51.100.0/24")),
        deny("games", on_domain("games.example")),
        allow(false, on_domain("updates.example")),
    ];
    let policy = Policy { login: true, ..lan_policy(rules) };
    assert_eq!(judge(&policy, "a.example", |_| ()), "Login");
    assert_eq!(judge(&policy, "games.example", |_| ()), "games");
    assert_eq!(judge(&policy, "updates.example", at("203.0.113.1")), "Allow");
    assert_eq!(judge(&policy, "updates.example", at("198.51.100.1")), "lab");
}

#[test]
fn a_rule_on_users_asks_for_a_login_before_later_rules_deny() {
    let staff = on_user("ann");
    let policy =
        Policy { login: true, ..lan_policy(vec![allow(true, staff), deny("rest", Condition::ALWAYS)]) };
    assert_eq!(judge(&policy, "203.0.113.1", |_| ()), "Login");
    assert_eq!(judge(&policy, "203.0.113.1", |r| r.user = Some("Ann")), "Allow");
    assert_eq!(judge(&policy, "203.0.113.1", |r| r.user = Some("bob")), "rest");
}

#[test]
fn times_are_those_of_the_policys_zone() {
    let (days, hours) =
        (Condition::Days(Days::of(&["mon-fri"])), Condition::Hours(Hours::of(&["08:00-17:00"])));
    let policy = lan_policy(vec![deny("lessons", Condition::All(vec![days, hours]))]);
    for (time, expected) in [
        ("2024-01-07T22:00:00Z", "lessons"),
        ("2024-01-07T21:59:59Z", "Allow"),
        ("2024-01-05T22:00:00Z", "Allow"),
    ] {
        let now = time.parse::<Timestamp>().unwrap().try_into().unwrap();
        assert_eq!(judge(&policy, "203.0.113.1", |r| r.now = now), expected, "{time}");
    }
}

#[test]
fn a_login_that_depends_on_the_address_waits_for_it() {
    let for_ann = Condition::All(vec![on_network("198.51.100.0/24"), on_user("ann")]);
    let policy =
        Policy { login: true, ..lan_policy(vec![allow(true, for_ann), allow(false, Condition::ALWAYS)]) };
    assert_eq!(judge(&policy, "a.example", |_| ()), "NeedsLookup");
    assert_eq!(judge(&policy, "a.example", at("198.51.100.1")), "Login");
    assert_eq!(judge(&policy, "a.example", at("203.0.113.1")), "Allow");
}

#[test]
fn a_name_without_an_address_is_in_no_network() {
    let policy =
        lan_policy(vec![allow(true, on_network("198.51.100.0/24")), deny("rest", Condition::ALWAYS)]);
    assert_eq!(judge(&policy, "a.example", |r| r.can_resolve = false), "rest");
}

#[test]
fn a_client_that_cannot_log_in_passes_only_rules_that_waive_the_login() {
    let rules = vec![
        deny("bob", on_user("bob")),
        allow(true, Condition::ALWAYS),
        allow(false, on_domain("203.0.113.1")),
    ];
    let policy = Policy { login: true, ..lan_policy(rules) };
    assert_eq!(judge(&policy, "203.0.113.1", |r| r.can_log_in = false), "Allow");
    assert_eq!(judge(&policy, "203.0.113.2", |r| r.can_log_in = false), "Login");
}

fn random_condition(random: &mut StdRng, depth: usize) -> Condition {
    let n = random.random_range(0..6);
    let kind = random.random_range(0..if depth == 0 { 9 } else { 12 });
    let mut parts = || (0..2).map(|_| random_condition(random, depth - 1)).collect();
    match kind {
        0 => on_domain(&format!(".h{n}.example")),
        1 => on_network(&format!("198.51.100.{n}/{}", 32 - n % 3)),
        2 => Condition::Clients(Networks::of(&[&format!("192.0.2.{n}-192.0.2.{}", n + n % 2), "::/0"])),
        3 => on_user(&format!("U{n}")),
        4 => Condition::Ports(Ports::of(&[&format!("800{n}")])),
        5 => Condition::Urls(Urls::of(&[&format!("h{n}.example/p")])),
        6 => Condition::Regex(Subject::Url, Patterns::of(&[&format!("h{n}.*p{n}"), "never"])),
        7 => Condition::Regex(Subject::Path, Patterns::of(&[&format!("p{n}$")])),
        8 => on_domain(&format!("198.51.100.{n}")),
        9 => Condition::Not(Condition::Any(parts()).into()),
        10 => Condition::Any(parts()),
        _ => Condition::Named(Condition::All(parts()).into()),
    }
}

#[test]
fn the_index_changes_no_verdict() {
    const USERS: [Option<&str>; 4] = [None, Some("u0"), Some("U1"), Some("u2")];
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..30 {
        let rules: Rules = (0..70)
            .map(|number| {
                let parts = (0..3).map(|_| random_condition(&mut random, 1)).collect();
                deny(&format!("rule-{number}"), Condition::All(parts))
            })
            .collect();
        // The index cannot see through a double negation.
        let hide = |(condition, rule)| (Condition::Not(Condition::Not(Box::new(condition)).into()), rule);
        let (plain, indexed) = (lan_policy(rules.iter().cloned().map(hide).collect()), lan_policy(rules));
        for _ in 0..200 {
            let [a, b, c, d, e]: [u8; 5] = std::array::from_fn(|_| random.random_range(0..6));
            let hosts = [format!("h{a}.example"), format!("www.h{a}.example"), format!("198.51.100.{a}")];
            let (host, user) = (hosts.choose(&mut random).unwrap(), *USERS.choose(&mut random).unwrap());
            let change = |request: &mut Request| {
                (request.client, request.port) = ([192, 0, 2, b].into(), 8000 + u16::from(c));
                (request.user, request.can_log_in) = (user, d % 2 == 0);
                request.path = ["/", "/p0", "/p1", "/p2", "/%703", "/p4"][usize::from(d)];
                request.address = (e < 4).then(|| [198, 51, 100, e].into());
            };
            assert_eq!(judge(&indexed, host, change), judge(&plain, host, change));
        }
    }
}
