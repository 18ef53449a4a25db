//! A GET or HEAD that the cache may answer. Start reading at [`serve`].

mod check;
mod continuation;
mod deliver;
mod fetch;
mod gaps;
mod hedge;
mod outage;
mod parts;
mod request;
mod resume;
mod serve;
mod silent_origins;
mod store;
mod tag;

pub use request::CacheRequest;
pub use serve::serve;
pub use store::store;
