//! `[transparent]`, `[upstream]`, `[pac]` and `[pages]`: how traffic reaches the proxy and leaves it.

use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::conditions::{Conditions, Phase};
use super::section::Section;
use super::values::{self, flag};
use crate::access::{Destinations, Pac, Pages, Parent, RouteChoice, RouteRule, RuleSet};
use crate::{sys, text};

#[derive(Clone, Debug)]
pub struct Upstream {
    /// Those of the rules too. Routes name them by their places.
    pub parents: Vec<Parent>,
    /// Where no rule says otherwise.
    pub route: RouteChoice,
    pub rules: RuleSet<RouteRule>,
    pub no_proxy: Destinations,
    pub decrypted_to_parents: bool,
    pub hosts_file: Option<PathBuf>,
    /// If empty, the system's.
    pub dns_servers: Vec<SocketAddr>,
}

/// `[transparent]`.
#[derive(Clone, Debug)]
pub struct Transparent {
    /// For connections that the firewall redirects by changing their destination.
    pub listen: Vec<SocketAddr>,
    /// For those that it diverts unchanged.
    pub tproxy: Vec<SocketAddr>,
    /// Whether origins see the address of a client that came by `tproxy`.
    pub spoof_clients: bool,
}

impl Transparent {
    pub(super) fn read(section: &Section) -> Result<Self> {
        let addresses = |key| match section.has_items(key) && !sys::CAN_REDIRECT {
            true => Err(section.error(key, "transparent mode works only on Linux")),
            false => Ok(section.each(key, values::listen_address)?.unwrap_or_default()),
        };
        let spoof_clients = section.get("spoof_clients", flag)?.unwrap_or(false);
        Ok(Self { listen: addresses("listen")?, tproxy: addresses("tproxy")?, spoof_clients })
    }

    pub fn listeners(&self) -> Vec<SocketAddr> {
        [&self.listen[..], &self.tproxy].concat()
    }
}

impl Upstream {
    pub(super) fn read(section: &Section, conditions: &Conditions) -> Result<Self> {
        let readable = |path: &Path| {
            File::open(path)
                .map(|_| path.to_owned())
                .with_context(|| format!("cannot read {}", path.display()))
        };
        let dns_server = |text: &str| {
            let bare = text.parse::<IpAddr>().map(|address| SocketAddr::new(address, 53));
            bare.or(text.parse())
                .map_err(|_| format!("{text:?} is not an IP address, with or without a port"))
        };
        let mut parents = Vec::new();
        let route = RouteChoice::default().refine(&[&read_route(section, &mut parents)?]);
        let rules = conditions
            .rules(&section.sections("rule")?, Phase::Request, |table, _| read_route(table, &mut parents))?;
        Ok(Self {
            parents,
            route,
            rules,
            no_proxy: section.list("no_proxy")?.unwrap_or_default(),
            decrypted_to_parents: section.get("decrypted_to_parents", flag)?.unwrap_or(false),
            hosts_file: section.file("hosts_file", readable)?,
            dns_servers: section.each("dns_servers", dns_server)?.unwrap_or_default(),
        })
    }
}

/// Adds the parents that are new to `all`.
fn read_route(table: &Section, all: &mut Vec<Parent>) -> Result<RouteRule> {
    let place = |parent: Parent| {
        all.iter().position(|known| *known == parent).unwrap_or_else(|| {
            all.push(parent);
            all.len() - 1
        })
    };
    let address = |text: &str| text.parse::<IpAddr>().map_err(|_| format!("{text:?} is not an IP address"));
    let outgoing = table.each("outgoing_address", address)?;
    if let Some([first, second, rest @ ..]) = outgoing.as_deref()
        && (first.is_ipv4() == second.is_ipv4() || !rest.is_empty())
    {
        return Err(table.error("outgoing_address", "give at most one IPv4 and one IPv6 address"));
    }
    for address in
        outgoing.iter().flatten().filter(|&&address| std::net::UdpSocket::bind((address, 0)).is_err())
    {
        table.warn("outgoing_address", format!("{address} is not an address of this machine"));
    }
    Ok(RouteRule {
        parents: table.each("parents", str::parse)?.map(|parents| parents.into_iter().map(place).collect()),
        direct_fallback: table.get("direct_fallback", flag)?,
        outgoing: outgoing.map(Arc::from),
    })
}

pub fn read_pages(section: &Section) -> Result<Pages> {
    let mut pages = section.file("dir", Pages::load)?.unwrap_or_default();
    if section.has("dir") && pages.is_empty() {
        section.warn("dir", "the folder has no error.html, and no file such as ERR_ACCESS_DENIED");
    }
    pages.contact = section.get("contact", values::text)?.unwrap_or_default();
    Ok(pages)
}

pub fn read_pac(section: &Section) -> Result<Pac> {
    if let Some(script) = section.file("file", read_script)? {
        return match section.keys().find(|&key| key != "file") {
            Some(key) => Err(section.error(key, "this shapes the generated script, which pac.file replaces")),
            None => Ok(Pac::File(script)),
        };
    }
    let proxy = |text: &str| match text.parse::<Parent>() {
        Ok(proxy) if proxy.authorization.is_none() => Ok(proxy),
        _ => Err("write each proxy as host:port or https://host:port"),
    };
    Ok(Pac::Generated {
        proxies: section.each("proxies", proxy)?.unwrap_or_default(),
        direct: Box::new(section.list("direct")?.unwrap_or_default()),
        direct_fallback: section.get("direct_fallback", flag)?.unwrap_or(false),
    })
}

fn read_script(path: &Path) -> Result<String> {
    let script = text::read_file(path).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(script.contains("FindProxyForURL"), "{} does not define FindProxyForURL", path.display());
    Ok(script)
}
