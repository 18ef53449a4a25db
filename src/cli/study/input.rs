//! The arguments that name traces and say what in them is cacheable.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::config::Config;
use crate::rules::{Rules, Uncacheable};
use crate::sim::{Catalog, ChargeRates, Feed};
use crate::trace::{Columns, Format, Source};
use crate::units::parse_size;

#[derive(clap::Args)]
pub struct Input {
    /// Logs of Reprise, Squid, Apache, nginx or HAProxy; JSON lines, CSV and other traces; plain, gzip or zstd; - for stdin
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,

    /// Squid's store.log, for the true sizes of objects
    #[arg(long, value_name = "FILE")]
    store_log: Vec<PathBuf>,

    /// A table's columns in order, as in -,time,url,size; or some by name or number, as in url=link,size=4,host=-
    #[arg(long, value_name = "COLUMN,...", allow_hyphen_values = true)]
    columns: Option<Columns>,

    /// Start from this configuration's cache settings, rules and presets; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Larger objects are uncacheable [default: 1MiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_object: Option<u64>,

    /// URLs that contain any of these are uncacheable; '' for none [default: ?,cgi]
    #[arg(long, value_name = "TEXT,...", value_delimiter = ',')]
    uncacheable: Option<Vec<String>>,
}

impl Input {
    pub fn config(&self) -> anyhow::Result<Option<Config>> {
        self.config.as_deref().map(|path| Config::load(Some(path))).transpose()
    }

    pub fn uncacheable(&self) -> Option<Vec<String>> {
        let given = self.uncacheable.as_ref()?;
        Some(given.iter().filter(|fragment| !fragment.is_empty()).cloned().collect())
    }

    pub fn rules(&self, config: Option<&Config>) -> Rules {
        let mut rules = config.map(|config| config.cache.rules.clone()).unwrap_or_default();
        rules.max_object = self.max_object.unwrap_or(rules.max_object);
        if let Some(fragments) = self.uncacheable() {
            rules.uncacheable = Uncacheable::new(&fragments);
        }
        rules
    }

    /// For the commands that put no price on a request.
    pub fn open(&self) -> anyhow::Result<(Feed, ProgressBar)> {
        self.open_with(Catalog::new(self.rules(self.config()?.as_ref()), ChargeRates::default()))
    }

    /// The bar follows the bytes read. It shows only on a terminal, and clears itself when dropped.
    pub fn open_with(&self, catalog: Catalog) -> anyhow::Result<(Feed, ProgressBar)> {
        let paths = || self.store_log.iter().chain(&self.traces);
        ensure!(paths().filter(|path| is_stdin(path)).count() <= 1, "stdin (-) can be read only once");
        let file_size =
            |path: &PathBuf| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        let bar = progress_bar(paths().map(file_size).sum())?;
        let mut sources = Vec::new();
        for (number, path) in paths().enumerate() {
            let name = path.display().to_string();
            let columns = self.columns.clone().filter(|_| number >= self.store_log.len()).unwrap_or_default();
            let source = if is_stdin(path) {
                Source::open("stdin".into(), bar.wrap_read(std::io::stdin()), &columns)?
            } else {
                let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
                Source::open(name.clone(), bar.wrap_read(file), &columns)?
            };
            match source {
                Some(source) => {
                    let format = source.format;
                    ensure!(
                        number >= self.store_log.len() || format == Format::SquidStore,
                        "{name} is no store.log: it is {format}"
                    );
                    sources.push(source);
                }
                None => bar.suspend(|| eprintln!("{name}: empty")),
            }
        }
        bar.enable_steady_tick(Duration::from_millis(200));
        Ok((Feed { sources, catalog }, bar))
    }

    /// Whether `path` is one of the files to be read.
    pub fn reads(&self, path: &Path) -> bool {
        let same =
            |other: &PathBuf| matches!((other.canonicalize(), path.canonicalize()), (Ok(a), Ok(b)) if a == b);
        self.traces.iter().chain(&self.store_log).chain(&self.config).any(same)
    }
}

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn progress_bar(total: Option<u64>) -> anyhow::Result<ProgressBar> {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{bar:40} {percent}% read, {elapsed}  {msg}"),
        None => (ProgressBar::no_length(), "{spinner} {bytes} read, {elapsed}  {msg}"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear))
}
