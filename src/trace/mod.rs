//! Reads request traces, whatever their format, compression and encoding, and makes synthetic ones.

mod common;
mod dates;
mod decode;
pub mod generate;
mod http;
mod numbers;
mod plain;
mod source;
mod squid;
mod summary;
mod table;
mod zstd;

pub use source::{Format, Source};
pub use summary::{Skip, Summary};

/// Larger sizes are taken for damage, which keeps sums of sizes from overflowing.
pub const LARGEST_SIZE: u64 = 1 << 40;

/// One request, as its line tells it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record<'a> {
    pub time_ms: Option<u64>,
    /// A URL, or any other name for the object.
    pub url: &'a [u8],
    /// The bytes sent.
    pub size: Option<u64>,
    pub latency_ms: Option<f32>,
    /// The price of fetching the object once.
    pub cost: Option<f64>,
    pub ttl_secs: Option<u32>,
    pub reply: Reply,
    /// The logging proxy answered from its cache, so the latency is no fetch time.
    pub from_cache: bool,
}

/// What the client was sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reply {
    #[default]
    Whole,
    /// A 304, a range, a HEAD or a broken transfer: its size is not the object's.
    Part,
    /// The answer to a method such as POST.
    OtherMethod,
    /// An error, a temporary redirect or the like.
    OtherStatus,
}

/// A trace that cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {name}: {cause}")]
    Open { name: String, cause: std::io::Error },
    #[error("{name}, line {line}: {problem}")]
    Line { name: String, line: u64, problem: String },
}

type Parsed<'a> = Result<Record<'a>, Skip>;

/// The words of a line.
fn fields(line: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty())
}
