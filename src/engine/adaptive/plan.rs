//! From observations to the share of each kind that goes to disk.
//!
//! A kind must earn its space: it must gain more for each byte-tick than the objects that it would push
//! out. Those that do are then taken in order of gain per byte written, until the allowance is spent.

use super::kind::{KINDS, Kind, Prospect, SIZES};
use super::{Learner, Objective, PLAN_EVERY, Situation, Tick, worth};

/// With the objective `requests`, writes aim at this share of those of `always` with `lru`.
const WRITE_SHARE: f64 = 0.55;
/// The least that writing a first-time object must promise: hits for each average object's worth of bytes,
/// or bytes hit for each byte.
const LEAST_HITS: f64 = 0.005;
const LEAST_BYTE_HITS: f64 = 0.02;
/// A return that RAM served counts for this much of a hit when writes are ranked. Returns that come after RAM
/// has let go are seen late, and a kind with many early returns has late ones too.
const EARLY_RETURN: f64 = 0.3;
/// Evicted objects are watched for half a lifetime, over which returns thin out. Room is worth what they would
/// have gained at the start of that time, which is more than the mean.
const MARGIN_AT_EVICTION: f64 = 1.5;
/// This share of a refused kind is admitted all the same, to keep its lifetime known.
const PROBE_SHARE: f32 = 1.0 / 64.0;
/// A kind's figures are mixed with this many imaginary objects that behave like its whole level.
const PRIOR_OBJECTS: f64 = 16.0;
/// A level's are mixed with this many that have even odds, since returns take time to show.
const HOPEFUL_OBJECTS: f64 = 4.0;
/// Observations lose half their weight in this many candidates for each object on disk, or in the least.
const HALF_LIFE_PER_OBJECT: f64 = 2.0;
const LEAST_HALF_LIFE: f64 = 16_384.0;
const DAY_MS: f64 = 86_400_000.0;

struct Bid {
    kind: usize,
    /// Per byte of extra writing.
    gain: f64,
    bytes: f64,
}

impl Learner {
    pub(super) fn plan(&mut self, situation: &Situation) {
        self.elapsed_ms += situation.now.saturating_sub(self.last_planned_at) as f64;
        self.last_planned_at = situation.now;
        self.estimate_lifetimes(situation.disk_has_room);

        // A kind that has not been seen is treated as delayed admission would treat it.
        let mut shares = std::array::from_fn(|kind| f32::from(kind >= SIZES));
        let mut bids = self.bids(situation, &mut shares);
        bids.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        let promised: f64 =
            self.kinds.iter().zip(shares).map(|(kind, share)| kind.bytes * f64::from(share)).sum();
        let mut allowance = self.allowance(situation) - promised;
        for bid in bids {
            let more = (allowance / bid.bytes).clamp(0.0, 1.0 - f64::from(shares[bid.kind]));
            allowance -= more * bid.bytes;
            shares[bid.kind] += more as f32;
        }
        self.shares = Some(Box::new(shares));

        let half_life = (HALF_LIFE_PER_OBJECT * situation.disk_objects as f64).max(LEAST_HALF_LIFE);
        let factor = (-f64::from(PLAN_EVERY) / half_life).exp2();
        self.kinds.iter_mut().for_each(|kind| kind.fade(factor));
        let margins = self.margins.iter_mut().flat_map(|margin| [&mut margin.gain, &mut margin.space]);
        for total in margins.chain([&mut self.baseline_bytes, &mut self.elapsed_ms]) {
            *total *= factor;
        }
    }

    /// A kind that has had no eviction borrows from the nearest that has, first in size and then in level.
    fn estimate_lifetimes(&mut self, disk_has_room: bool) {
        let known =
            |(index, kind): (usize, &Kind)| Some((index, kind.unused_age.filter(|_| !disk_has_room)?));
        let known: Vec<_> = self.kinds.iter().enumerate().filter_map(known).collect();
        for (index, kind) in self.kinds.iter_mut().enumerate().filter(|(_, kind)| kind.is_seen()) {
            let distance = |other: usize| ((other % SIZES).abs_diff(index % SIZES), other.abs_diff(index));
            let nearest = known.iter().min_by_key(|(other, _)| distance(*other));
            kind.lifetime = nearest.map_or(f64::from(Tick::MAX), |(_, age)| age.max(1.0));
        }
    }

    /// The gain for each byte-tick that a candidate must beat.
    fn price_of_space(&self, first_time: bool) -> f64 {
        let [once, again] = &self.margins;
        let price = |gain: f64, space: f64| if space > 0.0 { MARGIN_AT_EVICTION * gain / space } else { 0.0 };
        let overall = price(once.gain + again.gain, once.space + again.space);
        // On a disk full of first-time objects, a little more room is worth little. But refusing them all
        // would give their room to objects that have come back, so it is those they must beat.
        if first_time { overall.max(price(again.gain, again.space)) } else { overall }
    }

    /// The kinds that earn their space. Sets each share to what the kind gets whatever the allowance.
    fn bids(&self, situation: &Situation, shares: &mut [f32; KINDS]) -> Vec<Bid> {
        let (objective, has_room) = (situation.settings.objective, situation.disk_has_room);
        let total = |count: fn(&Kind) -> f64| self.kinds.iter().map(count).sum::<f64>();
        let least_gain = match objective {
            Objective::Requests => LEAST_HITS * total(|kind| kind.candidates) / total(|kind| kind.bytes),
            Objective::Bytes => LEAST_BYTE_HITS,
        };
        let mut bids = Vec::new();
        for (level, kinds) in self.kinds.chunks(SIZES).enumerate() {
            let first_time = level == 0;
            let price = if has_room { 0.0 } else { self.price_of_space(first_time) };
            let seen = (level * SIZES..).zip(kinds).filter(|(_, kind)| kind.is_seen());
            let prospects: Vec<_> = seen.map(|(index, kind)| (index, kind, kind.prospect())).collect();
            let sums =
                prospects.iter().fold(Prospect::default(), |sums, (.., prospect)| sums.plus(prospect, 1.0));
            let of_level = sums.plus(&Prospect::EVEN_ODDS, HOPEFUL_OBJECTS).per_candidate();
            for (index, kind, prospect) in prospects {
                let chances = prospect.plus(&of_level, PRIOR_OBJECTS).per_candidate();
                let size = kind.bytes / kind.candidates;
                let per_byte = worth(size, objective) / size;
                let gain = chances.hits * per_byte;
                let promise = chances.hits + EARLY_RETURN * (chances.returns - chances.hits);
                // An object that returns would be written then, so writing it now costs nothing more.
                let gain_per_write = promise * per_byte / (1.0 - chances.returns);
                shares[index] = if has_room { f32::from(!first_time) } else { PROBE_SHARE };
                let stay = kind.lifetime * (1.0 - chances.stays_saved);
                if gain >= price * stay && (!first_time || gain_per_write >= least_gain) {
                    bids.push(Bid { kind: index, gain: gain_per_write, bytes: kind.bytes });
                }
            }
        }
        bids
    }

    /// The bytes that may be written, over the same fading span as the observations.
    fn allowance(&self, situation: &Situation) -> f64 {
        let by_objective = match situation.settings.objective {
            Objective::Requests => WRITE_SHARE * self.baseline_bytes,
            Objective::Bytes => f64::INFINITY,
        };
        situation
            .settings
            .write_budget
            .map_or(by_objective, |budget| by_objective.min(budget as f64 * self.elapsed_ms / DAY_MS))
    }
}
