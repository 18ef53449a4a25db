//! Accepting connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::{Proxy, connection, proxy_protocol};
use crate::telemetry::Seldom;
use crate::upstream::OUT_OF_DESCRIPTORS;

const BACKLOG: i32 = 4096;
const BACK_OFF: Duration = Duration::from_millis(50);

/// Connections that have no seat yet, or never will. Past this many they are closed without a word.
static UNSEATED: Semaphore = Semaphore::const_new(1024);
static COMPLAINT: Seldom = Seldom::new();

/// `[::]` takes IPv4 clients too, unless another of `all` the addresses is there for them.
pub fn bind(address: SocketAddr, all: &[SocketAddr]) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(all.iter().any(|other| other.is_ipv4() && other.port() == address.port()))?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

impl Proxy {
    /// Serves the clients of `listener` until the future is dropped.
    pub async fn accept_from(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => self.welcome(stream, peer),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if matches!(Errno::from_io_error(&error), Some(Errno::MFILE | Errno::NFILE)) {
                        OUT_OF_DESCRIPTORS.notify_one();
                    } else if COMPLAINT.is_due() {
                        tracing::warn!("cannot accept a connection: {error}");
                    }
                    tokio::time::sleep(BACK_OFF).await;
                }
            }
        }
    }

    fn welcome(self: &Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        let _ = stream.set_nodelay(true);
        let (proxy, active) = (self.clone(), self.active.load());
        let peer = peer.ip().to_canonical();
        if active.config.proxy_protocol.contains(peer) {
            let Ok(unseated) = UNSEATED.try_acquire() else { return };
            let patience = active.config.timeouts.request;
            tokio::spawn(async move {
                let mut stream = stream;
                match tokio::time::timeout(patience, proxy_protocol::read_header(&mut stream)).await {
                    Ok(Ok(client)) => (drop(unseated), proxy.seat(stream, client.unwrap_or(peer))).1,
                    // A health check connects and leaves.
                    Ok(Err(error)) if error.kind() != io::ErrorKind::InvalidData => {}
                    _ if COMPLAINT.is_due() => {
                        tracing::warn!(
                            "{peer} is in access.proxy_protocol_from but sent no valid PROXY header"
                        );
                    }
                    _ => {}
                }
            });
        } else {
            proxy.seat(stream, peer);
        }
    }

    fn seat(self: Arc<Self>, stream: TcpStream, client: std::net::IpAddr) {
        match self.clients.seat(client, &self.active.load().config) {
            Ok((seat, occupancy)) => drop(tokio::spawn(async move {
                connection::serve(self, stream, seat).await;
                drop(occupancy);
            })),
            Err(error) => {
                if let Ok(unseated) = UNSEATED.try_acquire() {
                    tokio::spawn(async move {
                        (connection::turn_away(&self, stream, client, error).await, unseated)
                    });
                }
            }
        }
    }
}
