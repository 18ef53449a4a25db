//! `reprise presets`.

use anyhow::{Error, Result};

use crate::rules::presets::{self, Preset};

#[derive(clap::Args)]
pub struct Arguments {
    /// The presets to print
    #[arg(value_name = "NAME", default_value = "all")]
    names: Vec<String>,
    /// Print only the hosts worth intercepting, one to a line, as a list file for tls.intercept
    #[arg(long)]
    hosts: bool,
}

pub fn run(arguments: Arguments) -> Result<String> {
    let named = arguments.names.iter().map(|name| presets::named(name)).collect::<Result<Vec<_>, _>>();
    let chosen = presets::in_order(&named.map_err(Error::msg)?.concat());
    if arguments.hosts {
        return Ok(presets::hosts(&chosen).iter().map(|host| format!("{host}\n")).collect());
    }
    let describe = |preset: &&Preset| {
        let hosts = if preset.hosts.is_empty() { "none".into() } else { preset.hosts.join(" ") };
        format!("# Preset: {}\n# Hosts worth intercepting: {hosts}\n\n{}", preset.name, preset.to_toml())
    };
    Ok(chosen.iter().map(describe).collect())
}
