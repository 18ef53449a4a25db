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
    (
        "access.rule",
        &[
            "name", "action", "message", "login", "clients", "users", "domains", "networks", "ports",
            "methods", "days", "hours",
        ],
    ),
    ("auth", &["htpasswd", "helper", "helper_processes", "helper_timeout", "realm", "remember"]),
    (
        "tls",
        &[
            "intercept",
            "except",
            "tunnel_after_refusals",
            "ca_dir",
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
        &["parents", "no_proxy", "direct_fallback", "decrypted_to_parents", "hosts_file", "dns_servers"],
    ),
    ("timeouts", &["connect", "request", "client", "origin", "tunnel"]),
    ("limits", &["connections", "connections_per_client", "bandwidth", "download_memory"]),
    ("log", &["access", "format", "level"]),
    ("admin", &["listen", "token", "token_file"]),
];

/// The keys of `{ file = "…" }`, which stands for the file's entries in a list.
pub const LIST_FILE: &[&str] = &["file", "subdomains"];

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
    own.chain(inner).collect()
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
    let homes: Vec<String> = (SECTIONS.iter().filter(|(_, keys)| keys.contains(&key.as_str())))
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
