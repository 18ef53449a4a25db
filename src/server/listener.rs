//! Accepting connections.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::connection::{Accepted, Entrance};
use super::permits::Connections;
use super::{connection, http1, proxy_protocol};
use crate::proxy::Proxy;
use crate::sys;
use crate::telemetry::Seldom;
use crate::upstream::OUT_OF_DESCRIPTORS;

const BACKLOG: i32 = 4096;
const BACK_OFF: Duration = Duration::from_millis(50);
const POOL_SWEEP: Duration = Duration::from_secs(5);

/// Connections that have no permit yet, or never will. Past this many they are closed without a word.
static WITHOUT_PERMIT: Semaphore = Semaphore::const_new(1024);
static COMPLAINT: Seldom = Seldom::new();

#[derive(Clone)]
pub struct Server {
    proxy: Arc<Proxy>,
    connections: Arc<Connections>,
}

/// `[::]` takes IPv4 clients too, unless another of `all` the addresses is there for them.
pub fn bind(address: SocketAddr, all: &[SocketAddr]) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(all.iter().any(|other| other.is_ipv4() && other.port() == address.port()))?;
    }
    sys::allow_rebinding(&socket)?;
    // Connections inherit this, which saves each a system call.
    socket.set_tcp_nodelay(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

impl Server {
    pub fn new(proxy: Arc<Proxy>) -> Self {
        Self { proxy, connections: Arc::default() }
    }

    pub fn open_connections(&self) -> usize {
        self.connections.count()
    }

    /// Closes idle connections at once and the others after their request, and waits for that.
    pub async fn drain(&self) {
        self.connections.close_all().await;
    }

    /// Closes connections that have been idle too long, or whose descriptors are needed. Never ends.
    pub async fn close_idle_connections(self) {
        let complaint = Seldom::new();
        loop {
            if tokio::time::timeout(POOL_SWEEP, OUT_OF_DESCRIPTORS.notified()).await.is_err() {
                self.proxy.active().upstream.close_expired();
                continue;
            }
            if complaint.is_due() {
                tracing::warn!(
                    "out of file descriptors: closing idle connections; raise the open-file limit"
                );
            }
            self.proxy.active().upstream.close_idle();
            sys::Pipe::close_spare();
            self.connections.shed_idle();
            tokio::time::sleep(BACK_OFF).await;
        }
    }

    /// Serves the clients of `listener` until the future is dropped.
    pub async fn accept_from(self, listener: TcpListener, entrance: Entrance) {
        let Ok(listening) = listener.local_addr() else { return };
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => {
                    self.identify(Accepted { tcp: stream.into(), peer, listening, entrance })
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if sys::is_out_of_descriptors(&error) {
                        OUT_OF_DESCRIPTORS.notify_one();
                    } else if COMPLAINT.is_due() {
                        tracing::warn!("cannot accept a connection: {error}");
                    }
                    tokio::time::sleep(BACK_OFF).await;
                }
            }
        }
    }

    /// The client is the peer, unless that is a load balancer, which names it.
    fn identify(&self, mut accepted: Accepted) {
        let (config, peer) = (self.proxy.config(), accepted.peer.ip().to_canonical());
        if accepted.entrance.is_transparent() || !config.proxy_protocol.contains(peer) {
            return self.admit(accepted, peer);
        }
        let Ok(waiting) = WITHOUT_PERMIT.try_acquire() else { return };
        let (server, patience) = (self.clone(), config.timeouts.request);
        tokio::spawn(async move {
            let header = tokio::time::timeout(patience, proxy_protocol::read_header(&mut accepted.tcp)).await;
            drop(waiting);
            match header {
                Ok(Ok(client)) => server.admit(accepted, client.unwrap_or(peer)),
                // A health check connects and leaves.
                Ok(Err(error)) if error.kind() != io::ErrorKind::InvalidData => {}
                _ if COMPLAINT.is_due() => {
                    tracing::warn!("{peer} is in access.proxy_protocol_from but sent no valid PROXY header");
                }
                _ => {}
            }
        });
    }

    fn admit(&self, accepted: Accepted, client: IpAddr) {
        let proxy = self.proxy.clone();
        match self.connections.admit(client, &proxy.config()) {
            Ok(permit) => drop(tokio::spawn(connection::serve(proxy, accepted, permit))),
            // A page would take a handshake, which is the work that a cap is there to save.
            Err(error) if accepted.entrance == Entrance::Tls => {
                proxy.refuse(client, error).transaction.complete()
            }
            Err(error) => {
                if let Ok(waiting) = WITHOUT_PERMIT.try_acquire() {
                    tokio::spawn(async move {
                        (http1::refuse(&proxy, accepted.tcp, client, error).await, waiting)
                    });
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[tokio::test]
    async fn accepted_connections_send_without_delay() {
        let listener = super::bind(([127, 0, 0, 1], 0).into(), &[]).unwrap();
        let _client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        assert!(listener.accept().await.unwrap().0.nodelay().unwrap());
    }
}
