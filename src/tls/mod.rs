//! Certificates and TLS settings: our authority, the proxy's own listener, and the checks on origins.

mod authority;
mod client_hello;
mod constraints;
mod fault;
mod files;
mod issuer;
mod server;
mod verify;

pub use authority::Authority;
pub use client_hello::{Hello, read_hello};
pub use fault::Fault;
pub use files::{read_certificates, read_identity};
pub use server::{ALPN_HTTP1, ALPN_HTTP2, server_config};
pub use verify::Verifier;
