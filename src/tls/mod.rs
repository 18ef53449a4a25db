//! Certificates: the authority that signs for intercepted hosts, and the files that people give us.

mod authority;

pub use authority::{Authority, read_certificates};
