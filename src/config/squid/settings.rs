//! The directives that are simply one of our keys.

use std::net::IpAddr;
use std::path::Path;

use super::conf::Line;
use super::importer::Importer;
use super::output::{string, strings};
use super::units::{duration, seconds, size};

pub fn carry(importer: &mut Importer) {
    carry_bandwidth(importer);
    let (conf, output) = (importer.conf, &mut importer.output);
    let visible_name = conf.last(&["visible_hostname"]);
    if let Some(line) = conf.last(&["unique_hostname"]).or(visible_name) {
        let name: String = line
            .word(0)
            .chars()
            .filter(|&c| c.is_ascii_alphanumeric() || "-_.".contains(c))
            .take(58)
            .collect();
        let prefix = if name.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "proxy-" };
        output.set("", "name", string(&format!("{prefix}{name}")));
    }
    for (names, keys) in [
        (&["connect_timeout"][..], &["connect"][..]),
        (&["request_timeout"], &["request"]),
        (&["read_timeout"], &["origin", "tunnel"]),
        (&["client_idle_pconn_timeout", "persistent_request_timeout"], &["client"]),
    ] {
        let Some(line) = conf.last(names) else { continue };
        match seconds(line.word(0), line.word(1)).filter(|&seconds| seconds > 0) {
            Some(seconds) => keys.iter().for_each(|key| output.set("timeouts", key, duration(seconds))),
            None => conf.lose(line, "this is not a time of a second or more"),
        }
    }
    let mut servers = Vec::new();
    for line in conf.take(&["dns_nameservers"]) {
        for word in &line.words {
            match word.replace("localhost", "127.0.0.1").parse::<IpAddr>() {
                Ok(address) => servers.push(address.to_string()),
                Err(_) => conf.lose(line, format!("{word} is not an IP address")),
            }
        }
    }
    if !servers.is_empty() {
        output.set("upstream", "dns_servers", strings(servers));
    }
    if let Some(line) =
        conf.last(&["hosts_file"]).filter(|line| !matches!(line.word(0), "" | "none" | "/etc/hosts"))
    {
        output.set("upstream", "hosts_file", string(&conf.needed_file(line, line.word(0))));
    }
    let by_address = conf.last(&["client_ip_max_connections"]).and_then(|line| line.word(0).parse().ok());
    if let Some(limit) =
        by_address.filter(|&limit| limit > 0).into_iter().chain(importer.connection_limit).min()
    {
        output.set("limits", "connections_per_client", limit);
    }
    if let Some(line) = conf.last(&["error_directory"]).filter(|line| !line.words.is_empty()) {
        let folder = conf.needed_file(line, line.word(0));
        if Path::new(&folder).starts_with("/usr/share/squid") {
            conf.note(line, "copy these pages elsewhere before you remove Squid's package");
        }
        output.set("pages", "dir", string(&folder));
    }
    if let Some(line) = conf.last(&["cache_mgr"]).filter(|line| !line.words.is_empty()) {
        output.set("pages", "contact", string(line.word(0)));
    }
}

/// One pool with a bucket for each client, and for all of them, is our `limits.bandwidth`.
fn carry_bandwidth(importer: &mut Importer) {
    let conf = importer.conf;
    let (classes, parameters, access) =
        (conf.take(&["delay_class"]), conf.take(&["delay_parameters"]), conf.take(&["delay_access"]));
    let rate = |line: &Line| {
        let (each, shared) = line.words_from(1).split_last()?;
        let is_unshared =
            !shared.is_empty() && shared.iter().all(|bucket| bucket.starts_with("-1") || bucket == "none");
        each.split('/').next()?.parse::<u32>().ok().filter(|&rate| is_unshared && rate > 0)
    };
    let is_for_all = importer.allowed(&access, 1, Some(false)).is(true);
    match (&classes[..], &parameters[..]) {
        ([class], [line])
            if matches!(class.word(1), "2" | "3")
                && is_for_all
                && let Some(rate) = rate(line) =>
        {
            importer.output.set("limits", "bandwidth", size(rate.into()));
        }
        _ => parameters
            .iter()
            .for_each(|line| conf.lose(line, "Reprise has one rate for every client: limits.bandwidth")),
    }
}
