//! `[upstream]` and `[pac]`: how traffic reaches the proxy and leaves it.

use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::section::Section;
use super::values::flag;
use crate::access::{Destinations, Pac, Parent};
use crate::text;

#[derive(Clone, Debug)]
pub struct Upstream {
    /// In order of preference.
    pub parents: Vec<Parent>,
    pub no_proxy: Destinations,
    pub direct_fallback: bool,
    pub decrypted_to_parents: bool,
    pub hosts_file: Option<PathBuf>,
    /// If empty, the system's.
    pub dns_servers: Vec<SocketAddr>,
}

impl Upstream {
    pub(super) fn read(section: &Section) -> Result<Self> {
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
        Ok(Self {
            parents: section.each("parents", str::parse)?.unwrap_or_default(),
            no_proxy: section.list("no_proxy")?.unwrap_or_default(),
            direct_fallback: section.get("direct_fallback", flag)?.unwrap_or(false),
            decrypted_to_parents: section.get("decrypted_to_parents", flag)?.unwrap_or(false),
            hosts_file: section.file("hosts_file", readable)?,
            dns_servers: section.each("dns_servers", dns_server)?.unwrap_or_default(),
        })
    }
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
        direct: section.list("direct")?.unwrap_or_default(),
        direct_fallback: section.get("direct_fallback", flag)?.unwrap_or(false),
    })
}

fn read_script(path: &Path) -> Result<String> {
    let script = text::read_file(path).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(script.contains("FindProxyForURL"), "{} does not define FindProxyForURL", path.display());
    Ok(script)
}
