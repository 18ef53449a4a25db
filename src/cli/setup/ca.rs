//! `reprise ca`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use ring::digest::{SHA256, digest};

use super::Report;
use crate::tls::{Authority, read_certificates};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a new authority: ca.pem for clients, and its secret ca.key
    Init {
        /// The folder to write to; an authority that is already there is never overwritten
        dir: PathBuf,
        /// The name that clients show for the authority
        #[arg(long, default_value = "Reprise proxy authority")]
        name: String,
    },
}

pub fn run(Command::Init { dir, name }: Command) -> Result<String> {
    ensure!((1..=64).contains(&name.chars().count()), "--name must have 1 to 64 characters");
    Authority::create(&dir, &name)?;
    let dir = std::path::absolute(dir)?;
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
    let dir = toml::Value::from(dir.to_string_lossy().as_ref());
    Ok(format!(
        "{}\nAdd to the configuration:\n\n[tls]\nca_dir = {dir}\nintercept = [\".example.com\"]\n",
        report.0
    ))
}
