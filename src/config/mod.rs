//! From a TOML file and the environment to validated settings. Every file that the config names is read
//! here too, so a config that loads can be put to use whole.

mod access;
mod auth;
mod cache;
mod cache_rules;
mod conditions;
mod document;
mod headers;
mod helpers;
mod keys;
mod network;
mod operation;
mod section;
pub mod squid;
#[cfg(test)]
mod tests;
mod tls;
mod values;

use std::cell::RefCell;
use std::env;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};

pub use self::cache::Cache;
use self::conditions::Conditions;
pub use self::network::{Transparent, Upstream};
pub use self::operation::{Admin, Limits, Log, Timeouts};
use self::section::Section;
pub use self::tls::Tls;
use crate::access::{Authenticator, HeaderRule, Networks, Pac, Pages, Policy, ReplyRule, Rewriter, RuleSet};
use crate::text;

#[derive(Clone, Debug)]
pub struct Config {
    /// The file that was read, if any.
    pub path: Option<PathBuf>,
    pub listen: Vec<SocketAddr>,
    pub transparent: Transparent,
    pub name: Option<String>,
    /// How many serve requests. `None` is one for each core.
    pub threads: Option<usize>,
    pub cache: Cache,
    pub access: Policy,
    pub purge_clients: Networks,
    pub proxy_protocol: Networks,
    pub check_sni: bool,
    pub auth: Option<Arc<Authenticator>>,
    pub rewriter: Option<Arc<Rewriter>>,
    pub rewrite_when: RuleSet<()>,
    pub headers: RuleSet<Arc<HeaderRule>>,
    pub replies: RuleSet<ReplyRule>,
    pub pages: Pages,
    pub tls: Tls,
    pub pac: Pac,
    pub upstream: Upstream,
    pub timeouts: Timeouts,
    pub limits: Limits,
    pub log: Log,
    pub admin: Admin,
    /// What is valid but probably not meant.
    pub warnings: Vec<String>,
}

impl Config {
    /// Reads `path`, or else the file named by `REPRISE_CONFIG`, and lets the environment override it.
    /// A long list takes a while, so keep this off the request threads.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let from_environment =
            || env::var_os("REPRISE_CONFIG").filter(|path| !path.is_empty()).map(PathBuf::from);
        let environment: Vec<_> = env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned()))
            .filter(|(name, _)| name.starts_with("REPRISE_"))
            .collect();
        Self::load_with(path.map(PathBuf::from).or_else(from_environment), &environment)
    }

    fn load_with(path: Option<PathBuf>, environment: &[(String, String)]) -> Result<Self> {
        let mut table = Vec::new();
        if let Some(path) = &path {
            let text = text::read_file(path).with_context(|| format!("cannot read {}", path.display()))?;
            table = document::parse(path, &text)?;
        }
        let warnings = RefCell::new(document::overlay(&mut table, environment));
        let config = Self::read(&Section::root(&table, &warnings)?)?;
        Ok(Self { path, warnings: warnings.take(), ..config })
    }

    fn read(root: &Section) -> Result<Self> {
        let auth = auth::read(&root.section("auth")?)?.map(Arc::new);
        let access = root.section("access")?;
        let rewrite = root.section("rewrite")?;
        let conditions = Conditions::new(root, auth.as_deref())?;
        let default_listen = || vec![(Ipv4Addr::LOCALHOST, 3128).into()];
        let config = Self {
            path: None,
            listen: root.each("listen", values::listen_address)?.unwrap_or_else(default_listen),
            threads: root.get("threads", values::threads)?.flatten(),
            transparent: Transparent::read(&root.section("transparent")?)?,
            name: root.get("name", values::token)?,
            cache: Cache::read(&root.section("cache")?)?,
            access: access::read(&access, &conditions)?,
            purge_clients: access.list("purge_clients")?.unwrap_or_else(Networks::loopback),
            proxy_protocol: access.list("proxy_protocol_from")?.unwrap_or_default(),
            check_sni: access.get("check_sni", values::flag)?.unwrap_or(true),
            auth,
            rewriter: helpers::read_rewriter(&rewrite)?,
            rewrite_when: conditions.when(&rewrite)?,
            headers: headers::read(&root.section("header")?, &conditions)?,
            replies: access::read_replies(&root.section("reply")?, &conditions)?,
            pages: network::read_pages(&root.section("pages")?)?,
            tls: Tls::read(&root.section("tls")?, &conditions)?,
            pac: network::read_pac(&root.section("pac")?)?,
            upstream: Upstream::read(&root.section("upstream")?, &conditions)?,
            timeouts: Timeouts::read(&root.section("timeouts")?)?,
            limits: Limits::read(&root.section("limits")?)?,
            log: Log::read(&root.section("log")?, &conditions)?,
            admin: Admin::read(&root.section("admin")?)?,
            warnings: Vec::new(),
        };
        config.check_listeners(root)?;
        Ok(config)
    }

    /// Every address that the proxy listens on: plain, in TLS, and for redirected connections.
    pub fn listeners(&self) -> Vec<SocketAddr> {
        [&self.listen[..], &self.tls.listen, &self.transparent.listeners()].concat()
    }

    fn check_listeners(&self, root: &Section) -> Result<()> {
        let all = self.listeners();
        if all.is_empty() {
            return Err(root.error("listen", "name at least one address, such as 127.0.0.1:3128"));
        }
        for (index, address) in all.iter().enumerate().filter(|(_, address)| address.port() != 0) {
            if all[..index].contains(address) {
                return Err(root.error("listen", format!("{address} is listed twice")));
            }
            if self.admin.listen == Some(*address) {
                return Err(root.error("listen", format!("{address} is also admin.listen; move one of them")));
            }
        }
        if self.access.clients.is_only_loopback() && all.iter().any(|address| !address.ip().is_loopback()) {
            root.warn("listen", "other machines will be refused until their networks are in access.clients");
        }
        Ok(())
    }

    /// The keys that differ from `old` and that a reload cannot apply.
    pub fn needs_restart(&self, old: &Self) -> Vec<&'static str> {
        let further_dirs = |config: &Self| {
            Vec::from_iter(
                config
                    .cache
                    .folders
                    .iter()
                    .map(|(dir, _)| dir.clone())
                    .filter(|dir| *dir != config.cache.dir),
            )
        };
        let uses_dir = |config: &Self| config.cache.folders.iter().any(|(dir, _)| *dir == config.cache.dir);
        let changes = [
            ("listen", self.listen != old.listen),
            ("threads", self.threads != old.threads),
            ("tls.listen", self.tls.listen != old.tls.listen),
            ("transparent.listen", self.transparent.listen != old.transparent.listen),
            ("transparent.tproxy", self.transparent.tproxy != old.transparent.tproxy),
            ("cache.dir", self.cache.dir != old.cache.dir),
            ("cache.disk", uses_dir(self) != uses_dir(old)),
            ("cache.folder", further_dirs(self) != further_dirs(old)),
            ("cache.overhead", self.cache.overhead != old.cache.overhead),
            ("admin.listen", self.admin.listen != old.admin.listen),
        ];
        changes.into_iter().filter_map(|(key, changed)| changed.then_some(key)).collect()
    }
}
