//! Built-in sets of rules. They are spelled out as TOML and read as the file's own rules are, so what
//! `reprise presets` prints is what applies.

mod catalog;
mod preset;

use self::catalog::PRESETS;
pub use self::preset::Preset;

/// The preset called `name`, or every one for `all`.
pub fn named(name: &str) -> Result<Vec<&'static Preset>, String> {
    let found = Vec::from_iter(PRESETS.iter().filter(|preset| name == "all" || name == preset.name));
    if found.is_empty() {
        let names = Vec::from_iter(PRESETS.iter().map(|preset| preset.name)).join(", ");
        return Err(format!("{name:?} is not a preset; choose all, or from {names}"));
    }
    Ok(found)
}

/// Each of `chosen` once, in the order in which their rules apply.
pub fn in_order(chosen: &[&'static Preset]) -> Vec<&'static Preset> {
    PRESETS.iter().filter(|preset| chosen.iter().any(|it| it.name == preset.name)).collect()
}

/// The HTTPS hosts that `presets` have rules for, as entries of `tls.intercept`.
pub fn hosts(presets: &[&'static Preset]) -> Vec<&'static str> {
    presets.iter().flat_map(|preset| preset.hosts).copied().collect()
}
