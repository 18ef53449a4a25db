//! One request, whatever carried it: authorise, then answer from the cache or forward, then report.
//! Start reading at [`handle`].

mod active;
mod apt_cacher;
mod authorize;
mod bypass;
mod caching;
mod client;
mod connect;
mod content;
mod context;
mod error;
mod forward;
mod handle;
mod issuer;
mod local;
mod reply;
mod response;
mod shaping;
mod target;
mod transaction;

pub use active::Services;
pub use client::{Arrival, Client, InterceptedConnect};
pub use content::{BodyError, Content};
pub use error::ProxyError;
pub use handle::Proxy;
pub use reply::Reply;
pub use response::{NameCheck, Tunnel, Upgrade};
pub use transaction::{Transaction, unanswered};
