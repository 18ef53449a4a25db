//! A GET or HEAD that the cache may answer. Start reading at [`serve`].

mod continuation;
mod deliver;
mod fetch;
mod hedge;
mod request;
mod resume;
mod serve;
mod store;

pub use request::CacheRequest;
pub use serve::serve;
pub use store::store;
