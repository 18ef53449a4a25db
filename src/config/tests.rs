use std::fs;
use std::time::Duration;

use super::*;
use crate::access::Host;
use crate::policy::PolicyName;
use crate::telemetry::Destination;

const REFERENCE: &str = include_str!("../../config/reprise.toml");

fn load_with(toml: &str, environment: &[(&str, &str)]) -> Result<Config> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("r.toml");
    fs::write(&path, toml)?;
    fs::write(dir.path().join("empty.txt"), "")?;
    let environment: Vec<_> = environment.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    Config::load_with(Some(path), &environment)
}

fn load(toml: &str) -> Config {
    load_with(toml, &[]).unwrap()
}

#[test]
fn the_reference_file_equals_the_defaults() {
    let reference = Config { path: None, ..load(REFERENCE) };
    assert_eq!(format!("{reference:#?}"), format!("{:#?}", Config::load_with(None, &[]).unwrap()));
}

#[test]
fn the_reference_file_and_the_manual_name_every_key() {
    let manual = include_str!("../../docs/configuration.md");
    for key in keys::SECTIONS.iter().flat_map(|(_, keys)| *keys).chain(keys::CONDITIONS).chain(keys::EXTERNAL)
    {
        let is_set = |line: &str| line.trim_start_matches("# ").starts_with(&format!("{key} = "));
        assert!(REFERENCE.lines().any(is_set), "{key} is not in config/reprise.toml");
        assert!(manual.contains(&format!("`{key}`")), "{key} is not in docs/configuration.md");
    }
}

#[test]
fn an_error_gives_the_line_and_the_cause() {
    for (toml, expected) in [
        ("[cache]\n\nmemroy = 1", ":3: unknown key `cache.memroy`; the nearest is `memory`"),
        ("memory = 1", ":1: unknown key `memory`; it belongs under [cache]"),
        ("[acess]", ":1: unknown key `acess`; the nearest is `access`"),
        ("[cache]\nmemory = 'lots'", ":2: cache.memory: \"lots\" is not a size"),
        ("[cache]\nmemory = 128MB", "text goes in quotes"),
        ("[cache]\npolicy = 'opt'", ":2: cache.policy: "),
        ("[cache.rule]\nurl = 'a'", "in double brackets"),
        ("\n[[cache.rule]]\ncache = false", ":2: cache.rule.url: this key is required"),
        ("[[cache.rule]]\nurl = '('", ":2: cache.rule.url: '(' is not a regular expression: unclosed group"),
        ("[access]\nclients = [\n'::1',\n'lan']", ":4: access.clients: \"lan\" is not a network"),
        ("[access]\ndeny_domains = { file = 'none' }", ":2: access.deny_domains: cannot read"),
        ("[access]\ndeny_domains = '/etc/list'", "write { file = \"/etc/list\" }"),
        ("[[access.rule]]\naction = 'deny'\nusers = ['ann']", ":3: access.rule.users: nobody can log in"),
        ("[auth]\nhelper = './empty.txt'", ":2: auth.helper: \"./empty.txt\" is not a program"),
        ("[tls]\nintercept = ['a.example']", ":2: tls.intercept: run `reprise ca init DIR`"),
        ("[tls]\nextra_roots = ['empty.txt']", "is not a certificate"),
        ("[timeouts]\nconnect = 10", ":2: timeouts.connect: \"10\" is not a duration"),
        ("[admin]\nlisten = '0.0.0.0:1'", ":2: admin.listen: an address off loopback needs admin.token"),
        ("[[access.rule]]\naction = 'deny'\nacl = 'lan'", ":3: access.rule.acl: [acl] has no \"lan\""),
        ("[acl]\na.acl = 'a'", ":2: acl.a.acl: [acl] has no \"a\""),
        ("[[access.rule]]\naction = 'deny'\nnot.domain = 'a'", "the nearest is `domains`"),
        ("[[access.rule]]\naction = 'deny'\nstatuses = 404", "the response is not known yet"),
        (
            "[[access.rule]]\naction = 'deny'\npath_regex = '/('",
            "is not a regular expression: unclosed group",
        ),
        ("[[header.rule]]\nremove = 'content-length'", "no rule can change it"),
        ("[[header.rule]]\nresponse.set = { Vary = '' }", "no rule can change it"),
        ("[[header.rule]]\nset = { Range = 'bytes=0-1' }", "can be removed, but not set"),
        ("[log]\nformat = '%>a %icap::tt'", "%icap::tt is not a code"),
        ("listen = 8080", "write 127.0.0.1:8080 for this machine alone"),
    ] {
        let error = format!("{:#}", load_with(toml, &[]).unwrap_err());
        assert!(error.contains("r.toml:") && error.contains(expected), "{toml}: {error}");
    }
}

#[test]
fn the_environment_overrides_the_file() {
    let environment = [
        ("REPRISE_LISTEN", "[::1]:1, 127.0.0.1:2"),
        ("REPRISE_CACHE_MEMORY", "1.5G"),
        ("REPRISE_CACHE_DISK", ""),
        ("REPRISE_CACHE_UNCACHEABLE", "[]"),
        ("REPRISE_ADMIN_TOKEN", "0123"),
        ("REPRISE_CACHE_MEMROY", "1"),
        ("REPRISE_SERVICE_HOST", "x"),
    ];
    let config = load_with("[cache]\nmemory = 1\ndisk = '5 mb'", &environment).unwrap();
    assert_eq!(format!("{:?}", config.listen), "[[::1]:1, 127.0.0.1:2]");
    assert_eq!((config.cache.engine.memory, config.cache.engine.disk), (1_500_000_000, 5_000_000));
    assert!(!config.cache.rules.uncacheable.matches(b"?"));
    assert_eq!(config.admin.token.as_deref(), Some("0123"));
    assert!(matches!(&config.warnings[..], [only] if only.ends_with("the nearest is REPRISE_CACHE_MEMORY")));
    let error = load_with("", &[("REPRISE_CACHE_DISK", "big")]).unwrap_err().to_string();
    assert!(error.starts_with("REPRISE_CACHE_DISK: cache.disk: "), "{error}");
}

#[test]
fn paths_are_relative_to_the_file() {
    let config = load("[cache]\ndir = 'store'\n[log]\naccess = 'access.log'");
    let path = config.path.unwrap();
    assert_eq!(config.cache.dir, path.with_file_name("store"));
    assert_eq!(config.log.files[0].destination, Destination::File(path.with_file_name("access.log")));
}

#[test]
fn an_empty_allow_list_file_allows_nothing() {
    assert!(load("[access]\nallow_domains = [{ file = 'empty.txt' }]").access.allow_domains.is_some());
    assert!(load("[access]\nallow_domains = []").access.allow_domains.is_none());
}

#[test]
fn a_tier_can_have_a_policy_of_its_own() {
    let engine = load("[cache]\npolicy = 'LRU'\ndisk_policy = 'lfuda'").cache.engine;
    assert_eq!((engine.memory_policy, engine.disk_policy), (PolicyName::LRU, PolicyName::LFUDA));
    let adaptive = load("cache.admission = 'adaptive'").cache.engine;
    assert_eq!((adaptive.memory_policy, adaptive.disk_policy), (PolicyName::GDSF, PolicyName::GDSF));
}

#[test]
fn the_most_specific_charge_rate_wins() {
    let rates = load("[cache.charge_rates]\n'*' = 2\n'.a.example' = 0.5\n'a.example' = 0").cache.charge_rates;
    let found =
        ["a.example", "www.a.example", "b.example"].map(|host| rates.rate(&Host::parse(host).unwrap()));
    assert_eq!(found, [0.0, 0.5, 2.0]);
}

#[test]
fn rates_and_durations_are_read_as_typed() {
    for text in ["2000000", "2MB", "2 mb/s", "2MB/s", "16Mbit", "16 Mbps", "16Mb/s"] {
        assert_eq!(values::rate(text), Ok(Some(2_000_000)), "{text}");
    }
    for text in ["90s", "1m 30s", "1.5M", "90 seconds", "90000ms"] {
        assert_eq!(values::duration(text), Ok(Duration::from_secs(90)), "{text}");
    }
}

#[test]
fn likely_mistakes_get_a_warning() {
    for (toml, expected) in [
        ("listen = '0.0.0.0:1'", "other machines will be refused"),
        ("[cache]\nmemory = 256", "a bare number is bytes"),
        ("[access]\nclients = '0.0.0.0/0'", "anyone who can reach"),
        ("[access]\ndeny_domains = 'empty.txt'", "is taken as a domain"),
        ("[[access.rule]]\naction = 'deny'\n[[access.rule]]\naction = 'allow'", ":4: access.rule.action"),
        ("access.rule = [{ action = 'allow', domains = 'a.example' }]", "is allowed too, unlike in Squid"),
        (
            "access.rule = [{ action = 'deny', domains = '.a.example' }, { action = 'deny', domains = 'b.a.example', ports = 80 }]",
            "rule-1 comes before it",
        ),
        ("access.rule = [{ action = 'deny', ports = 80, not.ports = '1-99' }]", "cannot all hold"),
        ("access.rule = [{ action = 'deny', methods = 'CONNECT', path_regex = 'a' }]", "cannot all hold"),
        (
            "access.rule = [{ action = 'deny', clients = '10.0.0.0/8' }]",
            "access.clients denies every request",
        ),
        (
            "access.rule = [{ action = 'deny', methods = 'CONNECT', ports = 8443 }]",
            "access.connect_ports denies",
        ),
        ("[[cache.rule]]\nurl = '/pool/(.*)'\nkey = '$1'", "any site can store"),
    ] {
        let warnings = load(toml).warnings;
        assert!(matches!(&warnings[..], [only] if only.contains(expected)), "{toml}: {warnings:?}");
    }
}

#[test]
fn only_some_keys_need_a_restart() {
    let old = load("");
    assert!(load("[cache]\nmemory = '1GB'\ndisk = '1GB'").needs_restart(&old).is_empty());
    assert_eq!(load("listen = '[::1]:1'\n[cache]\ndisk = 0").needs_restart(&old), ["listen", "cache.disk"]);
}
