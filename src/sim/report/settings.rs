//! The lines of a configuration file that give the proxy what was simulated.

use crate::engine::{Admission, Settings};

/// What all the combinations had in common, apart from the engine's settings.
#[derive(Default)]
pub struct Conditions {
    /// The file whose settings were the starting point.
    pub config: Option<String>,
    pub max_object: u64,
    /// `None` leaves it as it is by default, or in the file.
    pub uncacheable: Option<Vec<String>>,
    /// Whether more than bodies was charged.
    pub overhead: bool,
    /// Relative to the price of any other host.
    pub charge_rates: Vec<(String, f64)>,
}

impl Conditions {
    pub fn to_toml(&self, settings: &Settings) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let mut lines = String::new();
        if let Some(file) = &self.config {
            lines += &format!("# Set these in {}, and keep its other keys and rules.\n", file.escape_debug());
        }
        lines += "[cache]\n";
        let mut set = |key: &str, value: String| lines += &format!("{key} = {value}\n");
        set("memory", size(settings.memory));
        set("disk", size(settings.disk));
        set("admission", format!("\"{}\"", settings.admission));
        if settings.admission == Admission::Adaptive {
            set("objective", format!("\"{}\"", settings.objective));
        }
        // A file may have settings of its own, which only a line for each can replace.
        let (usual, replace) = (Settings::default(), self.config.is_some());
        if replace || settings.memory_policy != settings.disk_policy {
            set("memory_policy", format!("\"{}\"", settings.memory_policy));
            set("disk_policy", format!("\"{}\"", settings.disk_policy));
        } else {
            set("policy", format!("\"{}\"", settings.disk_policy));
        }
        set("max_object", size(self.max_object));
        if let Some(fragments) = &self.uncacheable {
            set("uncacheable", toml::Value::from(fragments.clone()).to_string());
        }
        if replace || settings.max_memory_object != usual.max_memory_object {
            set("max_memory_object", size(settings.max_memory_object));
        }
        if let Some(budget) = settings.write_budget {
            set("write_budget", size(budget));
        }
        if replace
            || (settings.url_cache, settings.url_cache_policy) != (usual.url_cache, usual.url_cache_policy)
        {
            set("url_cache", settings.url_cache.min(u32::MAX as usize).to_string());
            set("url_cache_policy", format!("\"{}\"", settings.url_cache_policy));
        }
        if !self.charge_rates.is_empty() {
            let rates = self.charge_rates.iter().map(|(host, rate)| format!("{} = {rate:?}", quoted(host)));
            set("charge_rates", format!("{{ {} }}", rates.collect::<Vec<_>>().join(", ")));
        }
        if !self.overhead {
            set(
                "overhead",
                "false  # as simulated; leave this out to count headers and disk blocks too".into(),
            );
        }
        lines
    }
}

/// Exact, and in the largest unit that allows that.
fn size(bytes: u64) -> String {
    let units =
        [(1 << 30, "GiB"), (1 << 20, "MiB"), (1_000_000_000, "GB"), (1_000_000, "MB"), (1 << 10, "KiB")];
    match units.into_iter().find(|&(unit, _)| bytes > 0 && bytes.is_multiple_of(unit)) {
        Some((unit, name)) => format!("\"{}{name}\"", bytes / unit),
        None => format!("\"{bytes}\""),
    }
}
