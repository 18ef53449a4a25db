//! `[cache]`.

use std::path::PathBuf;

use anyhow::Result;

use super::cache_rules;
use super::section::Section;
use super::values::{self, count, flag, is_off};
use crate::access::{Domains, Host, List};
use crate::engine;
use crate::policy::PolicyName;
use crate::rules::Rules;
use crate::rules::presets::{self, Preset};
use crate::store::MAX_FOLDERS;
use crate::units::{format_size, parse_size};

#[derive(Clone, Debug)]
pub struct Cache {
    pub dir: PathBuf,
    /// Each with its size, which is never zero: `dir`, and those of `[[cache.folder]]`.
    pub folders: Vec<(PathBuf, u64)>,
    /// Its `disk` is the sum of the folders. Its `seed` is left for the caller to pick.
    pub engine: engine::Settings,
    pub rules: Rules,
    /// Their rules are among `rules`. [`presets::hosts`] gives the hosts that they cover.
    pub presets: Vec<&'static Preset>,
    pub apt_cacher_urls: bool,
    pub min_free: u64,
    /// Whether budgets count headers, bookkeeping and whole blocks, as well as bodies.
    pub overhead: bool,
    pub advice: bool,
    pub charge_rates: ChargeRates,
}

/// The price of fetching a byte from each host, the most specific entry first.
#[derive(Clone, Debug, Default)]
pub struct ChargeRates(Vec<(Domains, f32)>);

impl ChargeRates {
    pub fn rate(&self, host: &Host) -> f32 {
        self.0.iter().find(|(domains, _)| domains.contains(host)).map_or(1.0, |&(_, rate)| rate)
    }

    fn read(table: &Section) -> Result<Self> {
        let mut names: Vec<&str> = table.keys().collect();
        names.sort_by_key(|name| (name.starts_with(['.', '*']), std::cmp::Reverse(name.len())));
        let rates = names.into_iter().map(|name| {
            table.require(name, |text| {
                let mut domains = Domains::default();
                domains.add(name)?;
                let rate = text.parse().ok().filter(|rate: &f32| rate.is_finite() && *rate >= 0.0);
                rate.map(|rate| (domains, rate)).ok_or(format!("{text:?} is not a number of zero or more"))
            })
        });
        rates.collect::<Result<_>>().map(Self)
    }
}

impl Cache {
    /// The folders, for a message.
    pub fn places(&self) -> String {
        Vec::from_iter(self.folders.iter().map(|(dir, _)| dir.display().to_string())).join(" and ")
    }

    pub(super) fn read(section: &Section) -> Result<Self> {
        let mut engine = read_engine(section)?;
        let default_dir = || dirs::cache_dir().unwrap_or_else(|| "/var/cache".into()).join("reprise");
        let dir = section.path("dir")?.unwrap_or_else(default_dir);
        let folders = read_folders(section, (dir.clone(), engine.disk))?;
        engine.disk = folders.iter().map(|(_, size)| size).sum();
        let presets =
            presets::in_order(&section.each("presets", presets::named)?.unwrap_or_default().concat());
        Ok(Self {
            dir,
            folders,
            engine,
            rules: cache_rules::read(section, &presets)?,
            presets,
            apt_cacher_urls: section.get("apt_cacher_urls", flag)?.unwrap_or(false),
            min_free: section.get("min_free", parse_size)?.unwrap_or(64 << 20),
            overhead: section.get("overhead", flag)?.unwrap_or(true),
            advice: section.get("advice", flag)?.unwrap_or(true),
            charge_rates: ChargeRates::read(&section.map("charge_rates")?)?,
        })
    }
}

fn read_folders(section: &Section, first: (PathBuf, u64)) -> Result<Vec<(PathBuf, u64)>> {
    let mut folders = vec![first];
    folders.retain(|(_, size)| *size > 0);
    for table in section.sections("folder")? {
        let dir = table.path("dir")?.ok_or_else(|| table.error("dir", "this key is required"))?;
        let size = table.require("size", values::above_zero(parse_size))?;
        if folders.iter().any(|(other, _)| *other == dir) {
            return Err(table.error("dir", format!("{} is a cache folder already", dir.display())));
        } else if folders.len() == MAX_FOLDERS {
            return Err(table.error("dir", format!("there can be at most {MAX_FOLDERS} cache folders")));
        } else if folders.iter().try_fold(size, |sum, (_, other)| sum.checked_add(*other)).is_none() {
            return Err(table.error("size", "the sizes of the folders add up to more than 16 EiB"));
        }
        folders.push((dir, size));
    }
    Ok(folders)
}

fn read_engine(section: &Section) -> Result<engine::Settings> {
    let defaults = engine::Settings::default();
    let admission = section.get("admission", str::parse)?.unwrap_or(defaults.admission);
    let objective = section.get("objective", str::parse)?.unwrap_or(defaults.objective);
    let policy = section.get("policy", online_policy)?;
    let tier_policy =
        |key, default| section.get(key, online_policy).map(|own| own.or(policy).unwrap_or(default));
    let budget = |text: &str| if is_off(text) { Ok(None) } else { parse_size(text).map(Some) };
    let settings = engine::Settings {
        memory: section.get("memory", parse_size)?.unwrap_or(defaults.memory),
        disk: section.get("disk", parse_size)?.unwrap_or(defaults.disk),
        max_memory_object: section
            .get("max_memory_object", parse_size)?
            .unwrap_or(defaults.max_memory_object),
        admission,
        objective,
        write_budget: section.get("write_budget", budget)?.flatten(),
        memory_policy: tier_policy("memory_policy", PolicyName::default_for(admission, objective))?,
        disk_policy: tier_policy("disk_policy", PolicyName::default_for(admission, objective))?,
        url_cache: section
            .get("url_cache", count::<u32>)?
            .map_or(defaults.url_cache, |entries| entries as usize),
        url_cache_policy: section.get("url_cache_policy", str::parse)?.unwrap_or(defaults.url_cache_policy),
        ..defaults
    };
    // Squid counts these two in megabytes.
    for (key, bytes) in [("memory", settings.memory), ("disk", settings.disk)] {
        if (1..4096).contains(&bytes) {
            section
                .warn(key, format!("{} holds next to nothing; a bare number is bytes", format_size(bytes)));
        }
    }
    Ok(settings)
}

fn online_policy(text: &str) -> Result<PolicyName, String> {
    match text.parse::<PolicyName>()? {
        name if name.is_offline() => {
            Err(format!("{name} needs to know the future, so only `reprise simulate` has it"))
        }
        name => Ok(name),
    }
}
