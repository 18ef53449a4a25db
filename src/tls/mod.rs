//! Certificates: the authority that signs for intercepted hosts, and the files that people give us.

mod authority;
mod fault;

pub use authority::{Authority, read_certificates};
pub use fault::Fault;
