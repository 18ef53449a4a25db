//! Numbers as programs and spreadsheets write them.

use super::LARGEST_SIZE;

/// Digits alone.
pub fn whole(field: &[u8]) -> Option<u64> {
    let digit = |byte: &u8| byte.is_ascii_digit().then(|| u64::from(byte - b'0'));
    let first = digit(field.first()?)?;
    field[1..].iter().try_fold(first, |sum, byte| sum.checked_mul(10)?.checked_add(digit(byte)?))
}

pub fn size(field: &[u8]) -> Option<u64> {
    whole(field).filter(|&size| size <= LARGEST_SIZE)
}

/// A finite number that is not negative, with a point for decimals.
pub fn real(field: &[u8]) -> Option<f64> {
    std::str::from_utf8(field).ok()?.parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0)
}

/// [`time_ms`] of a field.
pub fn time(field: &[u8]) -> Option<u64> {
    match whole(field) {
        Some(seconds @ ..100_000_000_000) => Some(seconds * 1000),
        _ => real(field).map(time_ms),
    }
}

/// A Unix time or a counter, as milliseconds. One too large to be seconds is in a finer unit.
pub fn time_ms(time: f64) -> u64 {
    let milliseconds = match time {
        ..1e11 => time * 1e3,
        ..1e14 => time,
        ..1e17 => time / 1e3,
        _ => time / 1e6,
    };
    milliseconds.round() as u64
}

/// Reads a spreadsheet's cell, such as `1,234.5`, `1 234,5` or `$0.02`. In `1,234` and `1.234` the mark
/// groups thousands if it is one of `grouping`, and marks decimals if not.
pub fn cell(text: &str, grouping: &[char]) -> Option<f64> {
    if let Some(value) = whole(text.as_bytes()) {
        return Some(value as f64);
    }
    let text = text.replace(|c: char| c.is_whitespace() || "'\u{2019}$€£¥".contains(c), "");
    let Some(at) = text.rfind(['.', ',']) else { return real(text.as_bytes()) };
    let (before, mark, after) = (&text[..at], char::from(text.as_bytes()[at]), &text[at + 1..]);
    let could_group = after.len() == 3 && (1..=3).contains(&before.len()) && !before.starts_with('0');
    let groups = before.contains(mark) || (could_group && grouping.contains(&mark));
    if before.split(['.', ',']).skip(1).any(|group| group.len() != 3) || (groups && after.len() != 3) {
        return None;
    }
    real(format!("{}{}{after}", before.replace(['.', ','], ""), if groups { "" } else { "." }).as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_read_in_any_locale() {
        for (text, value) in [
            ("1,234", 1234.0),
            ("1.234", 1.234),
            ("0,125", 0.125),
            ("12,5", 12.5),
            ("1.234,5", 1234.5),
            ("1,234,567", 1_234_567.0),
            ("1\u{202f}234", 1234.0),
            ("1,2E+04", 12_000.0),
            ("$0.02", 0.02),
        ] {
            assert_eq!(cell(text, &[',']), Some(value), "{text}");
        }
    }

    #[test]
    fn what_is_no_number_is_refused() {
        for text in ["", "-1", "NaN", "inf", "1.2.3", "01.02.2024", "ten", "."] {
            assert_eq!(cell(text, &[',']), None, "{text}");
        }
    }
}
