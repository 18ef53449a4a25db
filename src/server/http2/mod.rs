//! HTTP/2 to clients, inside an intercepted tunnel or on the TLS listener.

mod connection;
mod cork;
mod respond;
mod stream;

pub use connection::serve;
pub use respond::Session;
