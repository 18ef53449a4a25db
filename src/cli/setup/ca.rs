//! `reprise ca`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ring::digest::{SHA256, digest};

use super::Report;
use crate::access::Host;
use crate::tls::{Authority, read_certificates};

pub const DEFAULT_NAME: &str = "Reprise proxy authority";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a new authority: ca.pem for clients, and its secret ca.key
    Init {
        /// The folder to write to; an authority that is already there is never overwritten
        dir: PathBuf,
        /// The name that clients show for the authority
        #[arg(long, default_value = DEFAULT_NAME)]
        name: String,
        /// Make it good only for these domains and the names below them, so that a stolen key is of little use
        #[arg(long, visible_alias = "domain", value_name = "DOMAIN,...", value_delimiter = ',', value_parser = domain)]
        domains: Vec<String>,
    },
}

fn domain(text: &str) -> Result<String, String> {
    match Host::parse(text.trim().trim_start_matches("*.").trim_start_matches('.'))? {
        Host::Name(name) => Ok(name.into()),
        Host::Ip(_) => Err("give a domain, not an address".into()),
    }
}

pub fn run(Command::Init { dir, name, domains }: Command) -> Result<String> {
    ensure!((1..=64).contains(&name.chars().count()), "--name must have 1 to 64 characters");
    let dir = std::path::absolute(dir)?;
    let report = create(&dir, &name, &domains)?;
    let examples = if domains.is_empty() { vec!["example.com".into()] } else { domains };
    let intercept = toml::Value::from(Vec::from_iter(examples.iter().map(|domain| format!(".{domain}"))));
    let dir = toml::Value::from(dir.to_string_lossy().as_ref());
    Ok(format!("{report}\nAdd to the configuration:\n\n[tls]\nca_dir = {dir}\nintercept = {intercept}\n"))
}

/// Makes the authority, and describes it.
pub fn create(dir: &Path, name: &str, domains: &[String]) -> Result<String> {
    Authority::create(dir, name, domains)?;
    let certificate = dir.join(Authority::CERTIFICATE_FILE);
    let fingerprint = digest(&SHA256, &read_certificates(&certificate)?[0]);
    let fingerprint: Vec<_> = fingerprint.as_ref().iter().map(|byte| format!("{byte:02X}")).collect();

    let mut report = Report::default();
    report.line(
        "Authority",
        format!("{} (install it on clients; the proxy serves it at /ca.pem)", certificate.display()),
    );
    report.line("Key", format!("{} (keep it secret)", dir.join(Authority::KEY_FILE).display()));
    report.line("SHA-256", fingerprint.join(":"));
    Ok(report.0)
}
