//! Connections from clients: listeners, caps, TLS, HTTP framing and tunnels. Each request that arrives
//! is handed to [`crate::proxy`], and its reply is written in the connection's protocol.

mod body;
mod connection;
mod handshake;
mod http1;
mod http2;
mod listener;
mod permits;
mod proxy_protocol;
mod transparent;
mod tunnel;
mod upgraded;

pub use connection::Entrance;
pub use listener::{Server, bind};
