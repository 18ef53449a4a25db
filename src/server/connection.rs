//! One client connection: perhaps TLS, then HTTP, and then perhaps a tunnel, or TLS with more HTTP inside.
//!
//! A CONNECT in an HTTP/2 stream goes on as a connection of its own, one that has no socket.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::handshake::{self, Secured};
use super::permits::ConnectionPermit;
use super::transparent::{self, Opening, canonical};
use super::upgraded::Upgraded;
use super::{http1, http2, tunnel};
use crate::net::{Closing, Tcp, Transport};
use crate::proxy::{Arrival, Client, Proxy, Reply, Upgrade};
use crate::telemetry::Disposition;

struct Connection {
    proxy: Arc<Proxy>,
    permit: Arc<ConnectionPermit>,
    tcp: Option<Tcp>,
}

/// The kind of listener that a client has come to.
#[derive(Clone, Copy, PartialEq)]
pub enum Entrance {
    Plain,
    Tls,
    Redirect,
    Tproxy,
}

impl Entrance {
    pub fn is_transparent(self) -> bool {
        matches!(self, Self::Redirect | Self::Tproxy)
    }
}

pub struct Accepted {
    pub tcp: Tcp,
    pub peer: SocketAddr,
    /// The address that its listener is bound to.
    pub listening: SocketAddr,
    pub entrance: Entrance,
}

pub async fn serve(proxy: Arc<Proxy>, accepted: Accepted, permit: ConnectionPermit) {
    let Accepted { tcp, peer, listening, entrance } = accepted;
    let by_tproxy = entrance == Entrance::Tproxy;
    // Under TPROXY a connection has the address that the client was making for.
    let listener =
        if listening.ip().is_unspecified() && !by_tproxy { tcp.local_addr() } else { Ok(listening) };
    let Ok(listener) = listener.map(canonical) else { return };
    let arrival =
        Arrival { client_port: peer.port(), listener, is_redirected: entrance.is_transparent(), by_tproxy };
    let client = Client {
        secure: entrance == Entrance::Tls,
        ..Client::new(permit.address, arrival, permit.bucket.clone())
    };
    let connection = Connection { proxy, permit: Arc::new(permit), tcp: Some(tcp.clone()) };
    let upgraded = match entrance {
        Entrance::Plain => connection.serve_http1(client.into(), Transport::Tcp(tcp)).await,
        Entrance::Tls => {
            let handshake = handshake::as_proxy(&connection.proxy, client.address, Transport::Tcp(tcp));
            let Some(secured) = Box::pin(handshake).await else { return };
            Box::pin(connection.serve_secured(client.into(), secured)).await
        }
        Entrance::Redirect | Entrance::Tproxy => Box::pin(connection.serve_redirected(client, tcp)).await,
    };
    if let Some(upgraded) = upgraded {
        Box::pin(connection.follow(*upgraded)).await;
    }
}

fn spawn_for_stream(proxy: Arc<Proxy>, permit: ConnectionPermit, upgraded: Upgraded) {
    tokio::spawn(
        async move { Connection { proxy, permit: Arc::new(permit), tcp: None }.follow(upgraded).await },
    );
}

impl Connection {
    async fn serve_http1(&self, client: Arc<Client>, transport: Transport) -> Option<Box<Upgraded>> {
        http1::serve(&self.proxy, client, &self.permit.state, self.tcp.as_ref(), transport).await
    }

    async fn serve_secured(&self, client: Arc<Client>, secured: Secured) -> Option<Box<Upgraded>> {
        let Secured { transport, http2, server_name } = secured;
        if !http2 {
            return self.serve_http1(client, transport).await;
        }
        let (proxy, permit) = (self.proxy.clone(), self.permit.clone());
        let session = http2::Session { proxy, client, permit, server_name, on_upgrade: spawn_for_stream };
        Box::pin(http2::serve(session, self.tcp.as_ref(), transport)).await;
        None
    }

    async fn serve_redirected(&self, client: Client, mut tcp: Tcp) -> Option<Box<Upgraded>> {
        let patience = self.proxy.config().timeouts.request;
        let opening =
            tokio::time::timeout(patience, transparent::read_opening(&self.proxy, &mut tcp, client.arrival))
                .await;
        let transport = Transport::Tcp(tcp.clone());
        match opening.ok()?.ok()? {
            Opening::Http(original) => {
                return self
                    .serve_http1(Client { original: Some(original), ..client }.into(), transport)
                    .await;
            }
            Opening::Refused(error) => http1::refuse(&self.proxy, tcp, client.address, error).await,
            Opening::Tunnel { host, port, unread } => {
                let Reply { upgrade, transaction, rate_limit, .. } =
                    self.proxy.handle_unasked_connect(&client.into(), &host, port).await;
                if let Some(upgrade) = upgrade {
                    return Some(
                        Upgraded {
                            transport,
                            unread: unread.into(),
                            upgrade: *upgrade,
                            transaction,
                            rate_limit,
                        }
                        .into(),
                    );
                }
                // The client expects TLS, in which there is no page to show.
                let is_denied = matches!(transaction.outcome.disposition, Disposition::Denied(_));
                transaction.complete();
                let last_words = if is_denied { tunnel::ACCESS_DENIED } else { &[] };
                Closing::begin(transport, Some(&tcp), last_words, patience).await.linger().await;
            }
        }
        None
    }

    /// Inside an intercepted tunnel there is no further CONNECT, but there may be a WebSocket.
    async fn follow(&self, mut upgraded: Upgraded) {
        loop {
            let Upgraded { transport, unread, upgrade, transaction, rate_limit } = upgraded;
            self.permit.state.set_idle(false);
            let (connect, tls) = match upgrade {
                Upgrade::Tunnel(tunnel) => {
                    return tunnel::run(
                        tunnel,
                        transport,
                        self.tcp.as_ref(),
                        unread,
                        rate_limit,
                        transaction,
                    )
                    .await;
                }
                Upgrade::Intercept(connect, tls) => (connect, tls),
            };
            transaction.complete();
            let (address, host) = (self.permit.address, connect.host.clone());
            let handshake =
                handshake::as_origin(&self.proxy, address, &connect, tls, transport.with_unread(unread));
            let Some(secured) = Box::pin(handshake).await else { return };
            let client = Client::inside(connect, address, self.permit.bucket.clone());
            let (client, shook_hands) = (Arc::new(client), Instant::now());
            let next = Box::pin(self.serve_secured(client.clone(), secured)).await;
            if !client.has_asked.load(Relaxed) {
                self.proxy.active().services.metrics.refusals.note_unused(
                    address,
                    &host,
                    shook_hands.elapsed(),
                );
            }
            let Some(next) = next else { return };
            upgraded = *next;
        }
    }
}
