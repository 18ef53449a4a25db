//! Byte streams to clients and origins, and their pacing. Nothing here knows HTTP.

pub mod batch;
mod linger;
mod rate_limit;
mod tcp;
mod transport;

pub use linger::Closing;
pub use rate_limit::{Bucket, RateLimit};
pub use tcp::Tcp;
pub use transport::Transport;
