//! Reprise, a caching HTTP forward proxy. The product is the binary; this library has no stable API.
//!
//! The modules form layers, top first, and each imports only from the layers below it.

mod cli;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;

mod admin;
mod server;

mod proxy;

mod cache;
mod config;
mod sim;

mod engine;
mod upstream;

mod access;
mod policy;
mod rules;
mod semantics;
mod store;
mod telemetry;
mod tls;
mod trace;

mod net;
mod sys;

mod allocator;
mod logformat;
mod text;
mod units;

#[doc(hidden)]
pub use cli::main;
