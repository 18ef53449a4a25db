//! `reprise import`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::config::squid;

/// The TOML is usable, but some line was not carried over.
const INCOMPLETE: u8 = 3;

#[derive(clap::Args)]
#[command(
    after_help = "The TOML goes to stdout, and remarks to stderr. The exit status is 0 if all that affects \
    behaviour was carried over, 3 if some line was not, and 1 if the file cannot be read."
)]
pub struct Arguments {
    /// Squid's configuration file, such as /etc/squid/squid.conf
    squid_conf: PathBuf,
}

pub fn run(arguments: Arguments) -> Result<(String, ExitCode)> {
    let import = squid::import(&arguments.squid_conf)?;
    for remark in &import.remarks {
        eprintln!("{remark}");
    }
    Ok((import.toml, if import.is_whole { ExitCode::SUCCESS } else { INCOMPLETE.into() }))
}
