//! `[tls]`, `[upstream]` and `[pac]`: how traffic reaches the proxy and leaves it.

use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::pki_types::CertificateDer;

use super::section::Section;
use super::values::{self, flag};
use crate::access::{Destinations, Domains, Pac, Parent};
use crate::sys;
use crate::text;
use crate::tls::{Authority, read_certificates};

#[derive(Clone, Debug)]
pub struct Tls {
    pub intercept: Domains,
    /// Always present if `intercept` is not empty.
    pub authority: Option<Arc<Authority>>,
    pub extra_roots: Vec<CertificateDer<'static>>,
}

#[derive(Clone, Debug)]
pub struct Upstream {
    /// In order of preference.
    pub parents: Vec<Parent>,
    pub no_proxy: Destinations,
    pub direct_fallback: bool,
    pub hosts_file: Option<PathBuf>,
    /// If empty, the system's.
    pub dns_servers: Vec<SocketAddr>,
}

impl Tls {
    pub(super) fn read(section: &Section) -> Result<Self> {
        let intercept: Domains = section.list("intercept")?.unwrap_or_default();
        let authority = section.file("ca_dir", Authority::load)?.map(Arc::new);
        if !intercept.is_empty() && authority.is_none() {
            return Err(
                section.error("intercept", "run `reprise ca init DIR`, then set tls.ca_dir to that folder")
            );
        }
        if let Some(days) =
            authority.as_ref().map(|authority| authority.days_left()).filter(|&days| days < 60)
        {
            section.warn(
                "ca_dir",
                format!("the authority expires in {days} days; make a new one and hand it out"),
            );
        }
        if let Some(key) = section.path("ca_dir")?.map(|dir| dir.join(Authority::KEY_FILE))
            && sys::everyone_can_read(&key)
        {
            section.warn("ca_dir", format!("every user can read {0}; run `chmod 600 {0}`", key.display()));
        }
        let base = section.base("extra_roots");
        let read_roots =
            |text: &str| read_certificates(&values::path(&base, text).map_err(anyhow::Error::msg)?);
        let extra_roots = section.each("extra_roots", read_roots)?.unwrap_or_default().concat();
        Ok(Self { intercept, authority, extra_roots })
    }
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
        Ok(proxy) if proxy.authorization.is_none() => Ok(proxy.to_string()),
        _ => Err("write each proxy as host:port"),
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
