//! What the proxy says about its work: the access log, `Cache-Status` and diagnostics.

mod access_log;
mod cache_status;
mod custom;
mod diagnostics;
mod json;
pub mod metrics;
mod native;
mod outcome;
mod sink;

pub use access_log::{AccessLog, Destination, Format, LogFile, MAX_LOGS};
pub use diagnostics::{Diagnostics, Seldom};
pub use metrics::Metrics;
pub use outcome::{Details, Disposition, Forward, Outcome, Peer, Reason, Storage, Tier};
