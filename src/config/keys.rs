//! Every key there is, by section, and what to suggest for one that is not.

pub const SECTIONS: &[(&str, &[&str])] = &[
    ("", &["listen", "name", "threads"]),
    (
        "cache",
        &[
            "dir",
            "memory",
            "disk",
            "min_free",
            "max_object",
            "max_memory_object",
            "uncacheable",
            "max_heuristic",
            "admission",
            "objective",
            "write_budget",
            "policy",
            "memory_policy",
            "disk_policy",
            "url_cache",
            "url_cache_policy",
            "overhead",
            "advice",
            "charge_rates",
            "presets",
            "apt_cacher_urls",
        ],
    ),
    ("cache.folder", &["dir", "size"]),
    (
        "cache.rule",
        &[
            "name",
            "url",
            "cache",
            "key",
            "max_object",
            "admission",
            "lifetime",
            "min_lifetime",
            "lifetime_percent",
            "max_lifetime",
            "if_explicit_lifetime",
            "ignore",
            "revalidate_no_cache",
            "revalidate_conditional",
            "error_lifetime",
            "stale_if_error",
            "digest",
            "check_access",
            "digest_header",
        ],
    ),
    (
        "access",
        &[
            "clients",
            "ports",
            "connect_ports",
            "deny_domains",
            "allow_domains",
            "local_clients",
            "purge_clients",
            "proxy_protocol_from",
            "check_sni",
            "timezone",
        ],
    ),
    ("access.rule", &["name", "action", "login", "message", "page", "redirect", "status"]),
    ("acl", &[]),
    ("reply", &[]),
    ("reply.rule", &["name", "action", "max_size", "message", "page", "redirect", "status"]),
    ("header", &[]),
    ("header.rule", &["set", "add", "remove", "keep", "forwarded_for", "response"]),
    (
        "auth",
        &[
            "htpasswd",
            "helper",
            "negotiate",
            "helper_processes",
            "helper_timeout",
            "helper_channels",
            "helper_extras",
            "letter_case",
            "realm",
            "remember",
        ],
    ),
    ("external", &[]),
    ("rewrite", &["command", "format", "processes", "timeout", "channels", "remember", "when"]),
    ("transparent", &["listen", "tproxy", "spoof_clients"]),
    ("pages", &["dir", "contact"]),
    (
        "tls",
        &[
            "intercept",
            "except",
            "tunnel_after_refusals",
            "when",
            "ca_dir",
            "ca_key",
            "extra_roots",
            "http2",
            "listen",
            "certificate",
            "key",
        ],
    ),
    ("pac", &["file", "proxies", "direct", "direct_fallback"]),
    (
        "upstream",
        &[
            "parents",
            "no_proxy",
            "direct_fallback",
            "decrypted_to_parents",
            "outgoing_address",
            "hosts_file",
            "dns_servers",
        ],
    ),
    ("upstream.rule", &["parents", "direct_fallback", "outgoing_address"]),
    ("timeouts", &["connect", "request", "client", "origin", "tunnel"]),
    ("limits", &["connections", "connections_per_client", "bandwidth", "download_memory"]),
    ("log", &["access", "format", "queries", "level"]),
    ("log.exclude", &[]),
    ("log.extra", &["access", "format"]),
    ("admin", &["listen", "token", "token_file"]),
];

/// The keys of `{ file = "…" }`, which stands for the file's entries in a list.
pub const LIST_FILE: &[&str] = &["file", "subdomains", "ignore_case", "squid"];
/// The keys of `[external.NAME]`.
pub const EXTERNAL: &[&str] =
    &["command", "format", "processes", "timeout", "channels", "remember", "remember_refusals"];
/// The keys of a header rule's `response`.
pub const EDITS: &[&str] = &["set", "add", "remove", "keep"];

/// In the order in which they are judged. The cheap come first, and `users` late, so that a login is asked
/// for only where it matters. `networks` is last, since it can take a look-up in the DNS.
pub const CONDITIONS: &[&str] = &[
    "clients",
    "listen_addresses",
    "listen_ports",
    "ports",
    "methods",
    "statuses",
    "next_hop",
    "domains",
    "urls",
    "days",
    "hours",
    "host_regex",
    "url_regex",
    "path_regex",
    "headers",
    "response_headers",
    "any",
    "acl",
    "users",
    "user_regex",
    "external",
    "networks",
    "not",
];
const WITH_CONDITIONS: [&str; 6] =
    ["access.rule", "reply.rule", "header.rule", "upstream.rule", "log.exclude", "log.extra"];

/// The keys of `not`.
pub fn negatable() -> Vec<&'static str> {
    CONDITIONS.iter().copied().filter(|&key| key != "not").collect()
}

pub fn join(section: &str, key: &str) -> String {
    if section.is_empty() { key.into() } else { format!("{section}.{key}") }
}

/// The keys of `section`, with the names of the sections directly inside it.
pub fn of(section: &str) -> Vec<&'static str> {
    let own = SECTIONS.iter().filter(|(name, _)| *name == section).flat_map(|(_, keys)| keys.iter().copied());
    let inner = SECTIONS.iter().filter_map(|(name, _)| {
        let (outer, last) = name.rsplit_once('.').unwrap_or(("", name));
        (outer == section && !last.is_empty()).then_some(last)
    });
    let conditions = CONDITIONS.iter().copied().filter(|_| WITH_CONDITIONS.contains(&section));
    own.chain(inner).chain(conditions).collect()
}

/// Each environment variable with its section and key. Rules come from the file alone.
pub fn variables() -> impl Iterator<Item = (String, &'static str, &'static str)> {
    SECTIONS.iter().filter(|(section, _)| !section.contains('.')).flat_map(|&(section, keys)| {
        keys.iter().map(move |&key| {
            (format!("REPRISE_{}", join(section, key).replace('.', "_").to_uppercase()), section, key)
        })
    })
}

/// What to do about `key`, which is not among the `known` keys of its table.
pub fn advice(key: &str, known: &[&str]) -> String {
    let key = key.to_lowercase();
    let closeness = |candidate: &&str| strsim::jaro_winkler(&key, candidate);
    let nearest = known.iter().max_by(|a, b| closeness(a).total_cmp(&closeness(b))).unwrap_or(&"");
    let is_home = |(section, keys): &&(&str, &[&str])| {
        keys.contains(&key.as_str()) || *section == "access.rule" && CONDITIONS.contains(&key.as_str())
    };
    let homes: Vec<String> = (SECTIONS.iter().filter(is_home))
        .map(|(section, _)| match *section {
            "" => "above the first section".into(),
            section if section.contains('.') => format!("under [[{section}]]"),
            section => format!("under [{section}]"),
        })
        .collect();
    if homes.is_empty() || *nearest == key {
        format!("the nearest is `{nearest}`")
    } else {
        format!("it belongs {}, and the nearest here is `{nearest}`", homes.join(" or "))
    }
}
