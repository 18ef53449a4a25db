//! From a `squid.conf` to our TOML.
//!
//! Each part below takes the lines that it knows from [`conf::Conf`], and `rest` answers for those that
//! are left. So every line is carried over, known to need no counterpart, or reported. Where a condition
//! cannot be carried over, it is settled in the way that allows less: see [`expr::Expr::Unknown`].

mod access;
mod acl;
mod bump;
mod cache;
mod conditions;
mod conf;
mod expr;
mod headers;
mod helpers;
mod importer;
mod listen;
mod logs;
mod output;
mod replies;
mod rest;
mod settings;
#[cfg(test)]
mod tests;
mod units;
mod upstream;

use std::path::Path;

use anyhow::{Context, Result};

use self::conf::Conf;
use self::importer::Importer;
use crate::text;

pub struct Import {
    pub toml: String,
    /// Each with its file and line.
    pub remarks: Vec<String>,
    /// Whether all that affects behaviour was carried over.
    pub is_whole: bool,
}

pub fn import(path: &Path) -> Result<Import> {
    let text = text::read_file(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(convert(&Conf::parse(path, &text, true)))
}

/// Follows no `include`, and opens no list.
#[cfg(any(test, fuzzing))]
pub fn import_text(text: &str) -> Import {
    convert(&Conf::parse(Path::new("squid.conf"), text, false))
}

fn convert(conf: &Conf) -> Import {
    let mut importer = Importer::new(conf);
    let ports = listen::carry(&mut importer);
    helpers::carry(&mut importer);
    bump::carry(&mut importer, &ports);
    upstream::carry(&mut importer);
    // After those, which may add denials.
    access::carry(&mut importer);
    replies::carry(&mut importer);
    headers::carry(&mut importer);
    cache::carry(&mut importer);
    logs::carry(&mut importer);
    settings::carry(&mut importer);
    rest::report(conf);

    let remarks = conf.remarks();
    let losses: Vec<_> = remarks.iter().filter(|remark| remark.is_loss).map(|remark| &remark.text).collect();
    let mut toml = output::comment(&format!("Made by `reprise import` from {}.", conf.path.display()));
    toml.extend(losses.iter().map(|loss| output::comment(loss)));
    toml += &importer.output.to_string();
    Import {
        toml,
        is_whole: losses.is_empty(),
        remarks: remarks.into_iter().map(|remark| remark.text).collect(),
    }
}
