//! The way out: name resolution, dialling, TLS, parents, and the pool of origin connections.
//! Start reading at [`send`].

mod body;
mod connection;
mod dial;
mod error;
mod head_tap;
mod http1;
mod http2;
mod message;
mod own_connections;
mod parent;
mod pool;
mod resolve;
mod route;
mod router;
mod send;
mod settings;
mod silence;
mod spelling;
mod tls;
mod upload;

pub use body::OriginBody;
pub use dial::OUT_OF_DESCRIPTORS;
pub use error::{Error, Malformed, Veto};
pub use head_tap::HeadNotes;
pub use message::{Outgoing, Reply};
pub use pool::Pinned;
pub use route::{Destination, Guard, Route};
pub use send::Upstream;
pub use settings::{MAX_FIELDS, MAX_HEAD, Settings};
pub use spelling::spelled;
pub use upload::Upload;
