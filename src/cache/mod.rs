//! The live cache: it gives the engine's decisions bodies, files and shared downloads.
//!
//! One lock guards the engine and the table of fetches in progress. No I/O happens under it. A request goes
//! through `lookup`, then `collapse` if it has to fetch, `fill` to store the response, and `reader` to send it.

mod advice;
mod clock;
mod collapse;
mod disk;
mod entry;
mod fetches;
mod fill;
mod fragmentation;
mod lifecycle;
mod lock;
mod lookup;
mod memory_budget;
mod meta;
mod notes;
mod pages;
mod parts;
mod purge;
mod reader;
mod settings;
mod shared;
mod state;
mod zero_copy;

pub use clock::now;
pub use collapse::{Leader, Role};
pub use entry::{Entry, StoreOptions};
pub use fetches::{FetchResult, SharedFetch, SharedResponse};
pub use fill::buffer::ReadError;
pub use fill::source::{BodySource, Readers};
pub use lifecycle::{FolderStats, Stats};
pub use lookup::{Hit, Lookup};
pub use meta::{CacheMeta, Provenance};
pub use parts::fill::Fill;
pub use purge::{StoredVariant, UnfinishedPurge};
pub use reader::Reader;
pub use settings::Settings;
pub use shared::Cache;
pub use zero_copy::{FileSpan, MAX_SPAN};
