//! `reprise check`.

use std::path::PathBuf;

use anyhow::Result;

use super::Report;
use crate::config::Config;
use crate::units::format_size;

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration file [default: $REPRISE_CONFIG, or the built-in defaults]
    file: Option<PathBuf>,
    /// The same as FILE
    #[arg(short, long, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Result<String> {
    let config = Config::load(arguments.file.or(arguments.config).as_deref())?;
    for warning in &config.warnings {
        eprintln!("reprise: warning: {warning}");
    }
    let mut report = Report(match &config.path {
        Some(path) => format!("{} is valid.\n", path.display()),
        None => "No file was given; the defaults and the environment are valid.\n".into(),
    });
    let (engine, access) = (&config.cache.engine, &config.access);
    report.line("Listen", join(&config.listeners()));
    report.line("Memory", format_size(engine.memory));
    match engine.disk {
        0 => report.line("Disk", "off"),
        size => report.line("Disk", format!("{} in {}", format_size(size), config.cache.places())),
    }
    report.line("Admission", engine.admission);
    if !config.cache.presets.is_empty() {
        report.line(
            "Presets",
            Vec::from_iter(config.cache.presets.iter().map(|preset| preset.name)).join(", "),
        );
    }
    report.line(
        "Rules",
        format!("{} for caching, {} for access", config.cache.rules.list().len(), access.rules().len()),
    );
    let allowed = access.allow_domains.as_ref().map(|domains| format!(", only {} allowed", domains.len()));
    let (denied, intercepted) = (access.deny_domains.len(), config.tls.intercept.len());
    report.line(
        "Domains",
        format!("{denied} denied{}, {intercepted} intercepted", allowed.unwrap_or_default()),
    );
    report.line("Logins", if access.login { "on" } else { "off" });
    if !config.upstream.parents.is_empty() {
        report.line("Parents", join(&config.upstream.parents));
    }
    Ok(report.0)
}

fn join(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
