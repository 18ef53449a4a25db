//! Commands that prepare and examine a configuration.

mod ca;
mod check;
mod explain;
mod import;
mod init;
mod presets;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a configuration and a certificate authority to start from
    Init(init::Arguments),
    /// Translate a squid.conf, and say which lines do not carry over
    Import(import::Arguments),
    /// Validate a configuration and every file that it names
    Check(check::Arguments),
    /// Say whether a request would be allowed, and how its response would be cached
    Explain(explain::Arguments),
    /// Print the built-in cache rules, and the hosts worth intercepting for them
    Presets(presets::Arguments),
    /// Manage the certificate authority for HTTPS caching
    #[command(subcommand)]
    Ca(ca::Command),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let mut status = ExitCode::SUCCESS;
        let report = match self {
            Self::Import(arguments) => {
                let toml;
                (toml, status) = import::run(arguments)?;
                toml
            }
            Self::Init(arguments) => init::run(arguments)?,
            Self::Check(arguments) => check::run(arguments)?,
            Self::Explain(arguments) => explain::run(arguments)?,
            Self::Presets(arguments) => presets::run(arguments)?,
            Self::Ca(command) => ca::run(command)?,
        };
        // `print!` would panic when a pager has closed the pipe.
        match std::io::Write::write_all(&mut std::io::stdout(), report.as_bytes()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(status),
        }
    }
}

/// Lines of a label and a text, with the texts aligned.
#[derive(Default)]
struct Report(String);

impl Report {
    fn line(&mut self, label: &str, text: impl std::fmt::Display) {
        self.0 += &format!("{:<12}{text}\n", format!("{label}:"));
    }
}
