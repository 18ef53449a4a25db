//! `[tls]`.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;

use super::conditions::Conditions;
use super::section::Section;
use super::values::{self, flag};
use crate::access::{Domains, Host, RuleSet};
use crate::sys;
use crate::tls::{Authority, read_certificates, read_identity, server_config};

#[derive(Clone, Debug)]
pub struct Tls {
    pub intercept: Domains,
    pub except: Domains,
    /// What else must hold for a CONNECT to be intercepted.
    pub when: RuleSet<()>,
    pub tunnel_after_refusals: bool,
    /// Always present if `intercept` is not empty.
    pub authority: Option<Arc<Authority>>,
    pub extra_roots: Vec<CertificateDer<'static>>,
    pub http2: bool,
    /// Where the proxy itself is spoken to in TLS.
    pub listen: Vec<SocketAddr>,
    /// Always present if `listen` is not empty.
    pub listener: Option<Arc<ServerConfig>>,
}

impl Tls {
    /// Whether a CONNECT to `host` is decrypted.
    pub fn intercepts(&self, host: &Host) -> bool {
        self.intercept.contains(host)
            && !self.except.contains(host)
            && self.authority.as_ref().is_some_and(|authority| authority.covers(host))
    }

    pub(super) fn read(section: &Section, conditions: &Conditions) -> Result<Self> {
        let http2 = section.get("http2", flag)?.unwrap_or(true);
        let base = section.base("extra_roots");
        let read_roots =
            |text: &str| read_certificates(&values::path(&base, text).map_err(anyhow::Error::msg)?);
        let tls = Self {
            intercept: section.list("intercept")?.unwrap_or_default(),
            except: section.list("except")?.unwrap_or_default(),
            when: conditions.when(section)?,
            tunnel_after_refusals: section.get("tunnel_after_refusals", flag)?.unwrap_or(false),
            authority: read_authority(section, http2)?,
            extra_roots: section.each("extra_roots", read_roots)?.unwrap_or_default().concat(),
            http2,
            listen: section.each("listen", values::listen_address)?.unwrap_or_default(),
            listener: read_listener(section, http2)?,
        };
        if !tls.intercept.is_empty() && tls.authority.is_none() {
            return Err(
                section.error("intercept", "run `reprise ca init DIR`, then set tls.ca_dir to that folder")
            );
        }
        if !tls.listen.is_empty() && tls.listener.is_none() {
            return Err(section.error("listen", "set tls.certificate and tls.key to the proxy's own"));
        }
        Ok(tls)
    }
}

fn read_authority(section: &Section, http2: bool) -> Result<Option<Arc<Authority>>> {
    let own_key = section.path("ca_key")?;
    let load = |path: &Path| {
        let key = own_key.clone().unwrap_or_else(|| Authority::files(path).1);
        Authority::load(path, own_key.as_deref(), http2).map(|authority| (authority, key))
    };
    let Some((authority, key)) = section.file("ca_dir", load)? else { return Ok(None) };
    if let days @ ..60 = authority.days_left() {
        section
            .warn("ca_dir", format!("the authority expires in {days} days; make a new one and hand it out"));
    }
    warn_if_exposed(section, "ca_dir", &key);
    Ok(Some(Arc::new(authority)))
}

fn read_listener(section: &Section, http2: bool) -> Result<Option<Arc<ServerConfig>>> {
    let key = section.path("key")?;
    let load = |certificate: &Path| {
        let key = key.as_deref().unwrap_or(certificate);
        let identity = read_identity(certificate, key)?;
        warn_if_exposed(section, "certificate", key);
        anyhow::Ok(server_config(identity, http2)?)
    };
    section.file("certificate", load)
}

fn warn_if_exposed(section: &Section, setting: &str, key: &Path) {
    if sys::everyone_can_read(key) {
        section.warn(setting, format!("every user can read {0}; run `chmod 600 {0}`", key.display()));
    }
}
