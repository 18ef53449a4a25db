//! Simulation results for people: a table, a recommendation and a page.

mod page;
mod plots;
mod recommendation;
mod settings;

pub use page::page;
pub use recommendation::Recommendation;
pub use settings::Conditions;

use super::Metrics;
use crate::units::format_size;

const HEADINGS: [&str; 15] = [
    "policy",
    "admission",
    "RAM",
    "disk",
    "hits",
    "of max",
    "byte hits",
    "of max",
    "saved",
    "written",
    "a day",
    "delay saved",
    "cost saved",
    "CE",
    "BCE",
];
/// The columns before this one hold words, and the rest numbers.
const FIRST_NUMBER: usize = 2;

pub fn table(results: &[Metrics]) -> String {
    let headings = HEADINGS.map(String::from).into();
    align(&std::iter::once(headings).chain(results.iter().map(cells)).collect::<Vec<_>>(), FIRST_NUMBER)
}

fn cells(row: &Metrics) -> Vec<String> {
    let mean = |mean: Option<f64>| mean.map_or("-".into(), |mean| format!("{mean:.2}"));
    vec![
        policies(row) + mark(row),
        row.admission.to_string(),
        format_size(row.memory),
        format_size(row.disk),
        percent(row.hit_ratio),
        percent(row.relative_hit_ratio),
        percent(row.byte_hit_ratio),
        percent(row.relative_byte_hit_ratio),
        format_size(row.bytes_saved),
        format_size(row.disk_bytes_written),
        row.disk_bytes_written_per_day.map_or("-".into(), format_size),
        row.delay_saving_ratio.map_or("-".into(), percent),
        percent(row.cost_saving_ratio),
        mean(row.cache_effectiveness),
        mean(row.byte_cache_effectiveness),
    ]
}

fn policies(row: &Metrics) -> String {
    match row.memory_policy {
        same if same == row.policy => same.to_string(),
        other => format!("{} ({other} in RAM)", row.policy),
    }
}

fn mark(row: &Metrics) -> &'static str {
    if row.is_default { " (default)" } else { "" }
}

/// Names a row but for its sizes.
fn method(row: &Metrics) -> String {
    format!("{} + {}", row.admission, policies(row))
}

fn sizes(row: &Metrics) -> String {
    format!("{} of RAM and {} of disk", format_size(row.memory), format_size(row.disk))
}

pub(super) fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// Lays out rows in columns, flush right from `first_number` on.
pub fn align(rows: &[Vec<String>], first_number: usize) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match column < first_number {
                true => format!("{cell:<width$}"),
                false => format!("{cell:>width$}"),
            });
        cells.collect::<Vec<_>>().join("  ") + "\n"
    };
    rows.iter().map(line).collect()
}
