//! Reads request traces, whatever their format, compression and encoding, and makes synthetic ones.

mod columns;
mod common;
mod dates;
mod decode;
pub mod generate;
mod haproxy;
mod http;
mod json;
mod numbers;
mod oracle;
mod plain;
mod reading;
mod row;
mod source;
mod squid;
mod summary;
mod table;
mod zstd;

pub use columns::Columns;
use reading::Context;
pub use source::{Format, Source};
pub use summary::{Skip, Summary};

/// Larger sizes are taken for damage, which keeps sums of sizes from overflowing.
pub const LARGEST_SIZE: u64 = 1 << 40;

/// Smaller times, which would lie before 1973, count from the start of a trace or count its requests.
pub const EARLIEST_CLOCK_MS: u64 = 100_000_000_000;

/// One request, as its line tells it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record<'a> {
    pub time_ms: Option<u64>,
    /// A URL, or any other name for the object.
    pub url: &'a [u8],
    /// Where the line has these apart from the URL. Otherwise they are empty.
    pub host: &'a [u8],
    pub query: &'a [u8],
    /// The bytes sent.
    pub size: Option<u64>,
    pub latency_ms: Option<f32>,
    /// The price of fetching the object once.
    pub cost: Option<f64>,
    pub ttl_secs: Option<u32>,
    pub reply: Reply,
    /// Whether the logging proxy answered from its cache, if the line says. Then the latency is no fetch time.
    pub logged_hit: Option<bool>,
    /// Why Reprise did not store the response, in the words of its log.
    pub not_stored: &'a [u8],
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
    /// The bytes of a CONNECT tunnel, whose `url` is a host and a port.
    Tunnel,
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
