//! Filling the cache from an origin's body. Start reading at `download`.

pub mod buffer;
mod commit;
pub mod download;
pub mod draft;
pub mod source;
