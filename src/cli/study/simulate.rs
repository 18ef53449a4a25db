//! `reprise simulate`

use std::path::PathBuf;

use anyhow::{Context, ensure};

use super::input::Input;
use super::{parse_count, parse_up_to};
use crate::access::Host;
use crate::config::Config;
use crate::engine::{Admission, Objective, PolicyName, Settings, UrlCachePolicy};
use crate::sim::report::{self, Conditions, Recommendation};
use crate::sim::{Catalog, ChargeRates, Charges, Plan};
use crate::trace::LARGEST_SIZE;
use crate::units::parse_size;

/// Near what the proxy charges, where `cache.overhead` is on.
const OVERHEAD: Charges = Charges { per_object: 1024, disk_block: 4096 };

#[derive(clap::Args)]
#[command(
    after_help = "Without --policy, --admission, --memory and --disk, the likely candidates are tried at sizes that suit the trace."
)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = parse_policies, help = policy_help())]
    policy: Vec<Policies>,

    /// delayed, always or adaptive [default: delayed]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    admission: Vec<Admission>,

    /// Sizes of the RAM tier; a bare number is bytes [default: 128MiB]
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',', value_parser = parse_size)]
    memory: Vec<u64>,

    /// Sizes of the disk tier [default: 10GiB]
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',', value_parser = parse_size)]
    disk: Vec<u64>,

    /// What adaptive admission and the recommendation aim for: requests or bytes [default: requests]
    #[arg(long)]
    objective: Option<Objective>,

    /// Leave this many requests at the start out of the figures
    #[arg(long, value_name = "REQUESTS", default_value = "0", value_parser = parse_count)]
    warmup: u64,

    /// Print a JSON array with one object for each combination
    #[arg(long)]
    json: bool,

    /// Also write a page with plots and a recommendation
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten, next_help_heading = "Finer settings")]
    finer: Finer,
}

#[derive(clap::Args)]
struct Finer {
    /// The RAM tier's policy [default: that of --policy, or else the proxy's]
    #[arg(long, value_name = "NAME")]
    memory_policy: Option<PolicyName>,

    /// Larger objects live on disk alone [default: 4MiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_memory_object: Option<u64>,

    /// How many evicted URLs are remembered [default: 400000]
    #[arg(long, value_name = "ENTRIES", value_parser = parse_count)]
    url_cache: Option<u64>,

    /// lru or lfu [default: lru]
    #[arg(long, value_name = "NAME")]
    url_cache_policy: Option<UrlCachePolicy>,

    /// The most that may be written to disk in a day of the trace's time
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    write_budget: Option<u64>,

    /// Charge each object this much more, for headers and bookkeeping [default: 0]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    object_overhead: Option<u64>,

    /// Charge whole blocks of this size on disk [default: 1]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    block_size: Option<u64>,

    /// The price of a gigabyte, from every host, one host or a .domain; a CSV's cost column comes first [default: 1]
    #[arg(long, value_name = "[HOST=]PRICE,...", value_delimiter = ',', value_parser = parse_rate)]
    charge_rate: Vec<(Option<String>, f64)>,

    /// For the policies that draw lots
    #[arg(long, default_value_t = 0)]
    seed: u64,

    /// Print each combination's speed on stderr, reading aside
    #[arg(long)]
    timing: bool,
}

/// One name, or `all`.
#[derive(Clone)]
struct Policies(Vec<PolicyName>);

impl Arguments {
    pub fn run(self) -> anyhow::Result<()> {
        let config = self.input.config()?;
        let plan = self.plan(config.as_ref())?;
        if let Some(path) = &self.report {
            // Said now, not after a long run.
            ensure!(!self.input.reads(path), "the report would overwrite the trace {}", path.display());
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            ensure!(
                folder.is_none_or(|folder| folder.is_dir()),
                "cannot write {}: no such folder",
                path.display()
            );
        }
        let rules = self.input.rules(config.as_ref());
        let conditions = self.conditions(config.as_ref(), rules.max_object, plan.charges);
        let (feed, bar) = self.input.open_with(Catalog::new(rules, self.charge_rates(config.as_ref())))?;
        let mut results = plan.run(feed, |played| bar.set_message(format!("{played} requests simulated")))?;
        bar.finish_and_clear();

        let mut text = report::table(&results.metrics);
        let (verdict, chosen) = match Recommendation::of(&results) {
            Ok(advice) => {
                let (settings, reasons) = (&advice.choice.settings, advice.reasons().join("\n"));
                let lines = conditions.to_toml(settings);
                (format!("{}\n{reasons}\n\n{lines}", advice.headline()), Some(settings.clone()))
            }
            Err(objections) => (format!("No recommendation.\n{}\n", objections.join("\n")), None),
        };
        if results.metrics.len() > 1 {
            text += &format!("\n{verdict}");
            results
                .metrics
                .iter_mut()
                .for_each(|row| row.recommended = chosen.as_ref() == Some(&row.settings));
        }
        let page = self.report.as_ref().map(|path| (path, report::page(&results, &conditions)));
        for (row, spent) in results.metrics.iter().zip(&results.timings).filter(|_| self.finer.timing) {
            let speed = (row.requests + self.warmup) as f64 / spent.as_secs_f64();
            results
                .survey
                .sentences
                .push(format!("{} + {}: {speed:.0} requests a processor second", row.admission, row.policy));
        }
        super::show(&results.survey.sentences, self.json.then_some(&results.metrics), &text)?;
        if let Some((path, page)) = page {
            std::fs::write(path, page?).with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    fn plan(&self, config: Option<&Config>) -> anyhow::Result<Plan> {
        let finer = &self.finer;
        let usual = match config {
            Some(config) if config.cache.overhead => OVERHEAD,
            _ => Charges { per_object: 0, disk_block: 1 },
        };
        let charges = Charges {
            per_object: finer.object_overhead.unwrap_or(usual.per_object),
            disk_block: finer.block_size.unwrap_or(usual.disk_block),
        };
        ensure!((1..=LARGEST_SIZE).contains(&charges.disk_block), "--block-size must be from 1 byte to 1TiB");
        ensure!(charges.per_object <= LARGEST_SIZE, "--object-overhead can be at most 1TiB");

        let given = config.map(|config| config.cache.engine.clone()).unwrap_or_default();
        let base = Settings {
            objective: self.objective.unwrap_or(given.objective),
            max_memory_object: finer.max_memory_object.unwrap_or(given.max_memory_object),
            write_budget: finer.write_budget.or(given.write_budget),
            url_cache: finer
                .url_cache
                .map_or(given.url_cache, |entries| entries.try_into().unwrap_or(usize::MAX)),
            url_cache_policy: finer.url_cache_policy.unwrap_or(given.url_cache_policy),
            seed: finer.seed,
            ..given
        };
        let names_none = self.policy.is_empty()
            && self.admission.is_empty()
            && self.memory.is_empty()
            && self.disk.is_empty()
            && finer.memory_policy.is_none();
        let combinations = if names_none { Vec::new() } else { self.combinations(&base, given.objective) };
        Ok(Plan { base, combinations, has_rules: config.is_some(), charges, warmup: self.warmup })
    }

    /// `given_objective` is the one that the policies of `base` went with.
    fn combinations(&self, base: &Settings, given_objective: Objective) -> Vec<Settings> {
        fn or_else<T: Copy>(list: &[T], otherwise: T) -> Vec<T> {
            if list.is_empty() { vec![otherwise] } else { list.into() }
        }
        let named: Vec<_> =
            self.policy.iter().flat_map(|policies| &policies.0).map(|&name| (name, name)).collect();
        let unset = PolicyName::default_for(base.admission, given_objective);
        let methods = or_else(&self.admission, base.admission).into_iter().flat_map(|admission| {
            let own = PolicyName::default_for(admission, base.objective);
            let [memory, disk] =
                [base.memory_policy, base.disk_policy].map(|set| if set == unset { own } else { set });
            or_else(&named, (memory, disk)).into_iter().map(move |policies| (admission, policies))
        });
        let mut combinations = Vec::new();
        for memory in or_else(&self.memory, base.memory) {
            for disk in or_else(&self.disk, base.disk) {
                for (admission, (memory_policy, disk_policy)) in methods.clone() {
                    let memory_policy = self.finer.memory_policy.unwrap_or(memory_policy);
                    let settings =
                        Settings { memory, disk, admission, memory_policy, disk_policy, ..base.clone() };
                    if !combinations.contains(&settings) {
                        combinations.push(settings);
                    }
                }
            }
        }
        combinations
    }

    fn conditions(&self, config: Option<&Config>, max_object: u64, charges: Charges) -> Conditions {
        let ChargeRates { flat, by_host, .. } = self.charge_rates(None);
        // The proxy has no flat rate, but only the ratios between rates matter to it.
        let flat = flat.unwrap_or(1.0).max(1e-9);
        let mut charge_rates: Vec<_> = by_host.into_iter().map(|(host, rate)| (host, rate / flat)).collect();
        charge_rates.sort_by(|a, b| a.0.cmp(&b.0));
        Conditions {
            config: config.and_then(|config| Some(config.path.as_ref()?.display().to_string())),
            max_object,
            uncacheable: self.input.uncacheable(),
            overhead: charges.per_object > 0 || charges.disk_block > 1,
            charge_rates,
        }
    }

    fn charge_rates(&self, config: Option<&Config>) -> ChargeRates {
        let mut rates = ChargeRates::default();
        if let Some(listed) = config.map(|config| config.cache.charge_rates.clone()) {
            let rate = move |host: &str| Host::parse(host).map_or(1.0, |host| listed.rate(&host).into());
            rates.configured = Some(Box::new(rate));
        }
        for (host, price) in &self.finer.charge_rate {
            match host {
                Some(host) => rates.by_host.extend([(host.clone(), *price)]),
                None => rates.flat = Some(*price),
            }
        }
        rates
    }
}

fn policy_help() -> String {
    let names: Vec<_> = PolicyName::all().map(|name| name.to_string()).collect();
    format!("{}, or all (which leaves out opt) [default: the proxy's]", names.join(", "))
}

fn parse_policies(text: &str) -> Result<Policies, String> {
    if text.trim().eq_ignore_ascii_case("all") {
        return Ok(Policies(PolicyName::all().filter(|name| !name.is_offline()).collect()));
    }
    text.parse().map(|name| Policies(vec![name]))
}

fn parse_rate(text: &str) -> Result<(Option<String>, f64), String> {
    let (host, price) = text.split_once('=').map_or((None, text), |(host, price)| (Some(host), price));
    Ok((host.map(|host| host.trim().to_lowercase()), parse_up_to(1e9)(price)?))
}
