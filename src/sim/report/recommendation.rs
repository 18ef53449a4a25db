//! Which of the simulated combinations to run.

use super::{method, percent, sizes};
use crate::engine::{Admission, Objective, PolicyName};
use crate::sim::survey::{DAY_MS, format_span};
use crate::sim::{Metrics, Results, Survey};
use crate::units::format_size;

/// A larger cache must gain more than this to be worth its size.
const WORTH_GROWING: f64 = 0.01;
/// Ratios this close are a tie, which the fewer writes decide.
const TIE: f64 = 0.005;
/// With fewer requests, chance alone moves a hit ratio by several ties.
const FEW_REQUESTS: u64 = 1000;

pub struct Recommendation<'a> {
    pub choice: &'a Metrics,
    results: &'a [Metrics],
    survey: &'a Survey,
}

pub(super) fn score(row: &Metrics) -> f64 {
    match row.objective {
        Objective::Requests => row.hit_ratio,
        Objective::Bytes => row.byte_hit_ratio,
    }
}

pub(super) fn score_name(row: &Metrics) -> &'static str {
    match row.objective {
        Objective::Requests => "hit ratio",
        Objective::Bytes => "byte hit ratio",
    }
}

pub(super) fn can_run(row: &Metrics) -> bool {
    !row.policy.is_offline() && !row.memory_policy.is_offline()
}

impl<'a> Recommendation<'a> {
    /// Or else the reasons why there is none.
    pub fn of(Results { metrics, survey, explored, .. }: &'a Results) -> Result<Self, Vec<String>> {
        let mut objections = survey.objections();
        // Whoever names the combinations is told which won, with a warning.
        if *explored && survey.requests < FEW_REQUESTS {
            objections.push(format!("The trace has only {} requests.", survey.requests));
        }
        match Self::choose(metrics) {
            Some(choice) if objections.is_empty() => return Ok(Self { choice, results: metrics, survey }),
            Some(_) => {}
            None => objections.push("No combination that the proxy can run had a hit.".into()),
        }
        Err(objections)
    }

    fn choose(results: &[Metrics]) -> Option<&Metrics> {
        let rows = || results.iter().filter(|row| can_run(row) && row.hits > 0);
        let best = rows().map(score).reduce(f64::max)?;
        // RAM is the dearer, so it is the first to be saved.
        let size = rows()
            .filter(|row| score(row) >= best - WORTH_GROWING)
            .map(|row| (row.memory, row.disk))
            .min()?;
        let at_size = || rows().filter(|row| (row.memory, row.disk) == size);
        let best = at_size().map(score).reduce(f64::max)?;
        let tied = at_size().filter(|row| score(row) >= best - TIE);
        tied.min_by(|a, b| {
            a.disk_bytes_written.cmp(&b.disk_bytes_written).then(score(b).total_cmp(&score(a)))
        })
    }

    pub fn headline(&self) -> String {
        format!("Use {}, with {}.", method(self.choice), sizes(self.choice))
    }

    pub fn reasons(&self) -> Vec<String> {
        let choice = self.choice;
        let outcome = |row: &Metrics| {
            let (hits, bytes) = (percent(row.hit_ratio), percent(row.byte_hit_ratio));
            let (saved, written) = (format_size(row.bytes_saved), format_size(row.disk_bytes_written));
            let daily =
                row.disk_bytes_written_per_day.map(|bytes| format!(" ({} a day)", format_size(bytes)));
            let daily = daily.unwrap_or_default();
            format!(
                "serves {hits} of requests and {bytes} of bytes ({saved}), and writes {written} to disk{daily}"
            )
        };
        let mut reasons = vec![format!("It {}.", outcome(choice))];
        let same_size = |row: &&Metrics| (row.memory, row.disk) == (choice.memory, choice.disk);
        if let Some(default) =
            self.results.iter().filter(same_size).find(|row| row.is_default && !choice.is_default)
        {
            reasons.push(format!("At those sizes the default, {}, {}.", method(default), outcome(default)));
        }
        let is_baseline =
            |row: &&Metrics| (row.admission, row.policy) == (Admission::Always, PolicyName::LRU);
        if let Some(baseline) = self.results.iter().filter(same_size).find(is_baseline)
            && !is_baseline(&choice)
        {
            reasons.push(format!("Squid's way, {}, {}.", method(baseline), outcome(baseline)));
        }
        let best =
            self.results.iter().filter(|row| can_run(row)).max_by(|a, b| score(a).total_cmp(&score(b)));
        if let Some(best) = best.filter(|best| score(best) > score(choice)) {
            let price =
                if same_size(&best) { "writes more".into() } else { format!("needs {}", sizes(best)) };
            let (name, value) = (score_name(best), percent(score(best)));
            reasons.push(format!("The best {name} is {value}, from {}, which {price}.", method(best)));
        }
        let (hits, bytes) = (percent(choice.infinite_hit_ratio), percent(choice.infinite_byte_hit_ratio));
        reasons.push(format!("An infinite cache would serve {hits} of requests and {bytes} of bytes."));
        reasons.extend(self.caveats());
        reasons
    }

    fn caveats(&self) -> impl Iterator<Item = String> {
        let (survey, choice) = (self.survey, self.choice);
        let short = survey.span_ms().filter(|&span| span < DAY_MS);
        let small = choice.memory.saturating_add(choice.disk) >= survey.object_bytes / 4;
        let extent = short
            .map(format_span)
            .or(small.then(|| format!("{} of objects", format_size(survey.object_bytes))));
        let caveats = [
            extent.map(|extent| format!("Take the sizes as the least: the trace covers only {extent}.")),
            (survey.requests < FEW_REQUESTS)
                .then(|| format!("{} requests say little of any others.", survey.requests)),
            (survey.tunnel_share() > 0.1).then(|| {
                format!(
                    "This leaves out tunnels, which carried {} of all bytes.",
                    percent(survey.tunnel_share())
                )
            }),
        ];
        caveats.into_iter().flatten()
    }
}
