//! `reprise init`: a configuration and an authority to start from.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::ca;
use crate::rules::presets;
use crate::tls::Authority;

const CONFIG: &str = "reprise.toml";
const HOSTS: &str = "package-hosts.txt";
const CA_DIR: &str = "ca";

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder to write to; nothing in it is overwritten
    dir: PathBuf,
    /// What the proxy is for
    #[arg(long = "for", value_enum, default_value = "browser", value_name = "USE")]
    purpose: Purpose,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Purpose {
    /// One browser on this machine
    Browser,
    /// Packages, images and models for a LAN
    Packages,
    /// Many people, with logins and rules
    Campus,
}

impl Purpose {
    fn files(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Browser => &[(CONFIG, include_str!("browser.toml"))],
            Self::Packages => &[(CONFIG, include_str!("packages.toml"))],
            Self::Campus => &[
                (CONFIG, include_str!("campus.toml")),
                ("users", "# One name:hash a line, as htpasswd writes them.\n"),
                ("blocked.txt", "# One domain a line. \".example.com\" covers all below it.\n"),
            ],
        }
    }

    fn steps(self, dir: &Path) -> Vec<String> {
        let path = |name: &str| quoted(&dir.join(name));
        let start = format!("Start the proxy:\n     reprise serve --config {}", path(CONFIG));
        let certificate = quoted(&dir.join(CA_DIR).join(Authority::CERTIFICATE_FILE));
        let on_clients = "To cache HTTPS, have each client trust the authority. On Debian or Ubuntu, as root:\n     \
             curl -o /usr/local/share/ca-certificates/reprise.crt http://THIS-HOST:3128/ca.pem\n     \
             update-ca-certificates";
        match self {
            Self::Browser => vec![
                format!("Have your browser trust the authority: under its certificate settings, import\n     {certificate}"),
                start,
                "Set the browser's HTTP and HTTPS proxy to 127.0.0.1, port 3128.".into(),
            ],
            Self::Packages => vec![
                start,
                on_clients.into(),
                "On each client:\n     export http_proxy=http://THIS-HOST:3128 https_proxy=http://THIS-HOST:3128".into(),
            ],
            Self::Campus => vec![
                format!("Put your networks into {}, and add a user:\n     htpasswd -B {} NAME", path(CONFIG), path("users")),
                start,
                "Give browsers the script at http://THIS-HOST:3128/proxy.pac.".into(),
                on_clients.into(),
            ],
        }
    }
}

pub fn run(Arguments { dir, purpose }: Arguments) -> Result<String> {
    let dir = std::path::absolute(dir)?;
    for path in purpose.files().iter().map(|(name, _)| *name).chain([HOSTS]).map(|name| dir.join(name)) {
        ensure!(
            path.symlink_metadata().is_err(),
            "{} already exists and is never overwritten; choose another folder",
            path.display()
        );
    }
    let authority = ca::create(&dir.join(CA_DIR), ca::DEFAULT_NAME, &[])?;
    for (name, content) in purpose.files() {
        write_new(&dir.join(name), content)?;
    }
    if !matches!(purpose, Purpose::Browser) {
        let hosts = presets::hosts(&presets::named("all").map_err(anyhow::Error::msg)?).join("\n");
        write_new(&dir.join(HOSTS), &format!("# From `reprise presets --hosts`.\n{hosts}\n"))?;
    }
    let steps = purpose.steps(&dir).into_iter().zip(1..).map(|(step, number)| format!("{number}. {step}\n"));
    Ok(format!(
        "Wrote {}.\n{authority}\nNothing trusts the authority yet. Next:\n\n{}\nThe dashboard is at http://localhost:3129/.\n",
        dir.join(CONFIG).display(),
        steps.collect::<String>(),
    ))
}

fn write_new(path: &Path, content: &str) -> Result<()> {
    let written = File::create_new(path).and_then(|mut file| file.write_all(content.as_bytes()));
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// As a shell wants it.
fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    match text.chars().all(|c| c.is_alphanumeric() || "/._-:".contains(c) || cfg!(windows) && c == '\\') {
        true => text,
        false if cfg!(windows) => format!("\"{text}\""),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
