//! From a policy's name to the policy.

use std::fmt;
use std::str::FromStr;

use super::parts::{Graded, GreedyDual, Ranked};
use super::*;

/// Makes a policy from a seed for its random choices.
type Build = fn(u64) -> Box<dyn Policy>;

const REGISTRY: &[(&str, Build)] = &[
    ("lru", |_| Box::<lru::Lru>::default()),
    ("fifo", |_| Box::<fifo::Fifo>::default()),
    ("random", |seed| Box::new(random::Random::new(seed))),
    ("lfu", |_| Box::<Ranked<lfu::Lfu>>::default()),
    ("size", |_| Box::<Ranked<size::Size>>::default()),
    ("clock", |_| Box::<clock::Clock>::default()),
    ("slru", |_| Box::<slru::Slru>::default()),
    ("arc", |_| Box::<arc::Arc>::default()),
    ("gd-size", |_| Box::<GreedyDual<gd_size::GdSize>>::default()),
    ("gd-size-packets", |_| Box::<GreedyDual<gd_size_packets::GdSizePackets>>::default()),
    ("gdsf", |_| Box::<GreedyDual<gdsf::Gdsf>>::default()),
    ("gdsp", |_| Box::<GreedyDual<gdsp::Gdsp>>::default()),
    ("lfuda", |_| Box::<GreedyDual<lfuda::Lfuda>>::default()),
    ("lrv", |_| Box::<Graded<lrv::Lrv>>::default()),
    ("lnc-r-w3", |seed| Box::new(lnc_r_w3::LncRW3::new(seed))),
    ("lec", |_| Box::<Graded<lec::Lec>>::default()),
    ("ancr", |seed| Box::new(ancr::Ancr::new(seed))),
    ("cloud", |_| Box::<cloud::Cloud>::default()),
    ("clock-pro", |_| Box::<clock_pro::ClockPro>::default()),
    ("compact-car", |_| Box::<compact_car::CompactCar>::default()),
    ("cush", |seed| Box::new(cush::Cush::new(seed))),
    ("s3-fifo", |_| Box::<s3_fifo::S3Fifo>::default()),
    ("sieve", |_| Box::<sieve::Sieve>::default()),
    ("w-tinylfu", |seed| Box::new(w_tinylfu::WTinyLfu::new(seed))),
    ("opt", |_| Box::<Ranked<opt::Opt>>::default()),
];

/// A registered policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PolicyName(&'static str);

impl PolicyName {
    pub const LRU: Self = Self("lru");
    pub const GDSF: Self = Self("gdsf");
    pub const GDSP: Self = Self("gdsp");
    pub const LFUDA: Self = Self("lfuda");

    pub fn all() -> impl Iterator<Item = Self> {
        REGISTRY.iter().map(|&(name, _)| Self(name))
    }

    /// The policy where none is set.
    pub fn default_for(admission: Admission, objective: Objective) -> Self {
        match (admission, objective) {
            (Admission::Adaptive, Objective::Requests) => Self::GDSF,
            (Admission::Adaptive, Objective::Bytes) => Self::LFUDA,
            _ => Self::GDSP,
        }
    }

    /// Whether the policy reads [`Item::popularity`], which the URL cache keeps for it.
    pub fn reads_popularity(self) -> bool {
        self == Self::GDSP
    }

    /// Whether the policy needs to know the future, which rules it out for the proxy.
    pub fn is_offline(self) -> bool {
        self.0 == "opt"
    }

    /// Whether the policy ever asks its tier to leave an object out.
    pub fn may_decline(self) -> bool {
        self.0 == "ancr"
    }

    pub fn build(self, capacity: u64, seed: u64) -> Box<dyn Policy> {
        let (_, build) = REGISTRY.iter().find(|(name, _)| *name == self.0).expect("a registered name");
        let mut policy = build(seed);
        policy.resize(capacity);
        policy
    }
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0)
    }
}

impl FromStr for PolicyName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_choice(text, "a policy", Self::all())
    }
}
