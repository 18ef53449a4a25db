//! Squid's sizes and times, as ours.

use super::output::string;

/// From a number and a unit.
pub fn bytes(number: &str, unit: &str) -> Option<u64> {
    let shift = match unit.to_lowercase().as_str() {
        "" | "byte" | "bytes" => 0,
        "kb" => 10,
        "mb" => 20,
        "gb" => 30,
        _ => return None,
    };
    scaled(number, 1 << shift).filter(|&bytes| bytes < 1 << 60)
}

pub fn size(bytes: u64) -> String {
    let units = [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];
    let unit = units.into_iter().find(|(unit, _)| bytes > 0 && bytes.is_multiple_of(*unit));
    unit.map_or(bytes.to_string(), |(unit, name)| string(&format!("{}{name}", bytes / unit)))
}

/// From a number and a unit.
pub fn seconds(number: &str, unit: &str) -> Option<u64> {
    let unit = match unit.to_lowercase().trim_end_matches('s') {
        "" | "second" => 1,
        "minute" => 60,
        "hour" => 3600,
        "day" => 86_400,
        "week" => 7 * 86_400,
        "fortnight" => 14 * 86_400,
        "month" => 30 * 86_400,
        "year" => 365 * 86_400,
        _ => return None,
    };
    scaled(number, unit)
}

pub fn duration(seconds: u64) -> String {
    let seconds = seconds.min(3650 * 86_400);
    let units = [(86_400, "d"), (3600, "h"), (60, "m")];
    let (unit, name) =
        units.into_iter().find(|(unit, _)| seconds > 0 && seconds.is_multiple_of(*unit)).unwrap_or((1, "s"));
    string(&format!("{}{name}", seconds / unit))
}

fn scaled(number: &str, unit: u64) -> Option<u64> {
    let number = number.parse::<f64>().ok().filter(|number| number.is_finite() && *number >= 0.0)?;
    Some((number * unit as f64) as u64)
}
