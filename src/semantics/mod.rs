//! What RFC 9110 and RFC 9111 let a shared cache do. Pure: times are passed in, as Unix milliseconds.

pub mod conditional;
mod date;
mod digest;
mod directives;
pub mod fields;
mod freshness;
mod overrides;
mod privacy;
pub mod range;
mod signed;
mod storable;
mod stored;
mod target;
mod update;
mod vary;

pub use digest::{Digest, Verifier};
pub use directives::Directives;
pub use freshness::{Lifetimes, Presented, Reuse, is_outage};
pub use overrides::Overrides;
pub use privacy::{Fingerprint, Requester, Validators, has_credentials};
pub use storable::{NotStored, check_storable};
pub use stored::{StoredResponse, Timing, content_fields, stamp_date};
pub use target::{Target, TargetError, split_authority};
pub use update::Update;
pub use vary::{RULES_FIELD, Variant};

#[cfg(test)]
mod tests;
