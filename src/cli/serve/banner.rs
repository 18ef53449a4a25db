//! What the proxy says when it starts.

use std::io::Write;
use std::net::SocketAddr;

use crate::cache::Stats;
use crate::cli::manage::reachable;
use crate::config::Config;
use crate::units::format_size;

/// To stderr, at any log level: stdout may be the access log.
pub fn print(config: &Config, addresses: &[SocketAddr], admin: Option<SocketAddr>, cache: &Stats) {
    let Some(example) = addresses.first().copied().map(reachable) else { return };
    let listening = addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(" and ");
    let disk = match cache.disk_budget {
        0 => "no disk".to_owned(),
        budget => format!("{} of disk in {}", format_size(budget), config.cache.places()),
    };
    let scheme = if config.listen.is_empty() { "https" } else { "http" };
    let mut lines = vec![
        format!("Reprise {} is listening on {listening}", env!("CARGO_PKG_VERSION")),
        format!("  Cache:     {} of RAM, {disk}", format_size(cache.memory_budget)),
        format!("  Browser:   set the HTTP and HTTPS proxy to {}, port {}", example.ip(), example.port()),
        format!("  curl:      curl -x {scheme}://{example} http://example.com/"),
    ];
    let (explicit, transparent) = addresses.split_at(addresses.len() - config.transparent.listeners().len());
    if explicit.is_empty() {
        lines.truncate(2);
    }
    lines.extend(
        transparent.iter().map(|address| format!("  Firewall:  redirect to port {}", address.port())),
    );
    let secure = explicit.iter().skip(config.listen.len());
    lines.extend(secure.map(|&address| format!("  In TLS:    https://{}", reachable(address))));
    lines.extend(admin.map(|admin| format!("  Dashboard: http://{}/", reachable(admin))));
    let _ = std::io::stderr().write_all((lines.join("\n") + "\n").as_bytes());
}
