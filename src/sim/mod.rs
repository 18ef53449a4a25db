//! The simulator: plays traces through the proxy's own engine, or through a running proxy.

mod analysis;
mod candidates;
mod catalog;
mod feed;
mod metrics;
pub mod replay;
pub mod report;
mod simulation;
mod survey;
mod url;

pub use analysis::Analysis;
pub use catalog::{Catalog, ChargeRates};
pub use feed::Feed;
pub use metrics::Metrics;
pub use simulation::{Charges, Plan, Results};
pub use survey::Survey;

/// A share, and 0 where there is nothing to share.
fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
