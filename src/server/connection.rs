//! One client connection: perhaps TLS, then HTTP, and then perhaps a tunnel, or TLS with more HTTP inside.
//!
//! A CONNECT in an HTTP/2 stream goes on as a connection of its own, one that has no socket.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::handshake::{self, Secured};
use super::permits::ConnectionPermit;
use super::upgraded::Upgraded;
use super::{http1, http2, tunnel};
use crate::net::{Tcp, Transport};
use crate::proxy::{Client, Proxy, Upgrade};

struct Connection {
    proxy: Arc<Proxy>,
    permit: Arc<ConnectionPermit>,
    tcp: Option<Tcp>,
}

/// With `secure`, the client has come to the TLS listener.
pub async fn serve(proxy: Arc<Proxy>, tcp: Tcp, permit: ConnectionPermit, secure: bool) {
    let transport = Transport::Tcp(tcp.clone());
    let client = Arc::new(Client { secure, ..Client::new(permit.address, permit.bucket.clone()) });
    let connection = Connection { proxy, permit: Arc::new(permit), tcp: Some(tcp) };
    let upgraded = if secure {
        let handshake = handshake::as_proxy(&connection.proxy, client.address, transport);
        let Some(secured) = Box::pin(handshake).await else { return };
        Box::pin(connection.serve_secured(client, secured)).await
    } else {
        connection.serve_http1(client, transport).await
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
            let client =
                Client { intercepted: Some(connect), ..Client::new(address, self.permit.bucket.clone()) };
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
