//! HTTP/2 to origins: one connection for each, shared by all clients.

mod connection;
mod pool;

pub use connection::{Multiplexed, Stream};
pub use pool::{Choice, Pool};
