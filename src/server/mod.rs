//! Connections from clients: listeners, caps, TLS, HTTP framing and tunnels. Each request that arrives
//! is handed to [`crate::proxy`], and its reply is written in the connection's protocol.

mod body;
mod connection;
mod handshake;
mod http1;
mod listener;
mod permits;
mod proxy_protocol;
mod tunnel;

pub use listener::{Server, bind};
