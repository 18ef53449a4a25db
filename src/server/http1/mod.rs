//! HTTP/1.1 and 1.0 to clients. All that depends on their framing, or on hyper's inner state, is here.

mod activity;
mod connection;
mod deliveries;
mod fast_path;
mod respond;
mod sendfile;
mod socket;
mod watchdog;

pub use connection::{refuse, serve};
