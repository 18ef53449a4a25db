//! Filling the cache from an origin's body. Start reading at `download`.

pub mod buffer;
mod commit;
mod download;
mod draft;
pub mod lengths;
pub mod source;
