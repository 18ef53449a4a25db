//! Narrows a list of patterns down to the few that a URL could match, in one pass over the URL.
//!
//! Most patterns cannot match without some literal text: `\.(deb|rpm)$` needs `.deb` or `.rpm`. Of such
//! requirements each pattern contributes the one that it shares with the fewest others, and one automaton
//! looks for them all. A `RegexSet` would be less code, but its cache takes megabytes in every thread.

use aho_corasick::AhoCorasick;
use hashbrown::HashMap;
use regex_syntax::hir::{Class, Hir, HirKind};
use smallvec::SmallVec;

/// Texts in lower case, of which a match contains at least one.
type AnyOf = Vec<Vec<u8>>;

const MAX_ALTERNATIVES: usize = 32;
const MAX_CLASS: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct Prefilter {
    literals: Option<AhoCorasick>,
    /// For each literal, the patterns that it makes candidates.
    owners: Vec<Vec<usize>>,
    /// Those that require no literal.
    unfiltered: Vec<usize>,
    count: usize,
}

impl Prefilter {
    pub fn new<'a>(patterns: impl Iterator<Item = &'a str>) -> Self {
        let choices: Vec<Vec<AnyOf>> = patterns
            .map(|pattern| regex_syntax::parse(pattern).map_or(Vec::new(), |hir| requirements(&hir)))
            .collect();
        let mut uses = HashMap::<&[u8], u64>::new();
        for literal in choices.iter().flatten().flatten() {
            *uses.entry(literal).or_default() += 1;
        }
        let mut owners = HashMap::<&[u8], Vec<usize>>::new();
        let mut unfiltered = Vec::new();
        for (index, choice) in choices.iter().enumerate() {
            let cost = |any_of: &&AnyOf| any_of.iter().map(|it| uses[&it[..]] * commonness(it)).sum::<u64>();
            match choice.iter().min_by_key(cost) {
                Some(any_of) => any_of.iter().for_each(|it| owners.entry(it).or_default().push(index)),
                None => unfiltered.push(index),
            }
        }
        let mut owners = Vec::from_iter(owners);
        owners.sort_unstable();
        let (literals, owners): (Vec<_>, Vec<_>) = owners.into_iter().unzip();
        let literals = AhoCorasick::builder().ascii_case_insensitive(true).build(literals).ok();
        Self { literals, owners, unfiltered, count: choices.len() }
    }

    /// The places in the list, in order, of the patterns that may match.
    pub fn candidates(&self, url: &str) -> SmallVec<[usize; 16]> {
        let Some(literals) = self.literals.as_ref().filter(|_| self.count > 1 && url.is_ascii()) else {
            return (0..self.count).collect();
        };
        let mut found = SmallVec::<[usize; 16]>::new();
        for literal in literals.find_overlapping_iter(url).map(|found| found.pattern().as_usize()) {
            if !found.contains(&literal) {
                found.push(literal);
            }
        }
        let owners = found.iter().flat_map(|&literal| &self.owners[literal]);
        let mut candidates: SmallVec<[usize; 16]> = owners.chain(&self.unfiltered).copied().collect();
        candidates.sort_unstable();
        candidates.dedup();
        candidates
    }
}

/// A rough measure of how many URLs contain `literal`.
fn commonness(literal: &[u8]) -> u64 {
    let is_part_of = |text: &&str| memchr::memmem::find(text.as_bytes(), literal).is_some();
    match ["http://www.", "https://www.", ".com/", ".org/"].iter().any(is_part_of) {
        true => 4096,
        false => 1 << (2 * 6_usize.saturating_sub(literal.len())),
    }
}

/// Requirements that every match of `hir` meets.
fn requirements(hir: &Hir) -> Vec<AnyOf> {
    let mut found = match (all_matches(hir), hir.kind()) {
        (Some(all), _) => vec![all],
        (_, HirKind::Capture(group)) => requirements(&group.sub),
        (_, HirKind::Repetition(repeated)) if repeated.min > 0 => requirements(&repeated.sub),
        (_, HirKind::Alternation(branches)) => {
            let rarest = |branch| {
                let cost = |any_of: &AnyOf| any_of.iter().map(|it| commonness(it)).sum::<u64>();
                requirements(branch).into_iter().min_by_key(cost)
            };
            Vec::from_iter(branches.iter().map(rarest).collect::<Option<Vec<_>>>().map(|all| all.concat()))
        }
        (_, HirKind::Concat(items)) => {
            let (mut found, mut run) = (Vec::new(), vec![Vec::new()]);
            for item in items {
                // A run ends at a choice, so that the choices do not multiply.
                match all_matches(item) {
                    Some(all) if all.len() == 1 || run.len() == 1 && all.iter().all(|it| it.len() > 1) => {
                        run = product(&run, &all);
                    }
                    _ => {
                        found.push(std::mem::replace(&mut run, vec![Vec::new()]));
                        found.extend(requirements(item));
                    }
                }
            }
            found.push(run);
            found
        }
        _ => Vec::new(),
    };
    found.retain(|any_of| any_of.iter().all(|literal| !literal.is_empty()));
    found
}

/// All that `hir` can match in an ASCII text, in lower case. `None` if that is too much to list.
fn all_matches(hir: &Hir) -> Option<AnyOf> {
    let mut all = match hir.kind() {
        HirKind::Empty | HirKind::Look(_) => vec![Vec::new()],
        HirKind::Literal(literal) => vec![literal.0.to_ascii_lowercase()],
        HirKind::Class(Class::Unicode(class)) => {
            let ascii = class.iter().flat_map(|range| range.start()..=range.end().min('\x7f'));
            let members = Vec::from_iter(ascii.map(|member| vec![(member as u8).to_ascii_lowercase()]));
            (members.len() <= MAX_CLASS).then_some(members)?
        }
        HirKind::Capture(group) => all_matches(&group.sub)?,
        HirKind::Repetition(repeated) if (repeated.min, repeated.max) == (0, Some(1)) => {
            [vec![Vec::new()], all_matches(&repeated.sub)?].concat()
        }
        HirKind::Alternation(branches) => {
            branches.iter().map(all_matches).collect::<Option<Vec<_>>>()?.concat()
        }
        HirKind::Concat(items) => items.iter().try_fold(vec![Vec::new()], |all, item| {
            Some(product(&all, &all_matches(item)?)).filter(|all| all.len() <= MAX_ALTERNATIVES)
        })?,
        HirKind::Class(Class::Bytes(_)) | HirKind::Repetition(_) => return None,
    };
    all.sort_unstable();
    all.dedup();
    (all.len() <= MAX_ALTERNATIVES).then_some(all)
}

fn product(starts: &AnyOf, ends: &AnyOf) -> AnyOf {
    starts.iter().flat_map(|start| ends.iter().map(move |end| [&start[..], end].concat())).collect()
}
