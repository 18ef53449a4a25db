//! One client connection: HTTP, and then perhaps a tunnel, or TLS with more HTTP inside.

use std::sync::Arc;

use super::http1::{self, Upgraded};
use super::permits::ConnectionPermit;
use super::{handshake, tunnel};
use crate::net::{Tcp, Transport};
use crate::proxy::{Client, Proxy, Upgrade};

pub async fn serve(proxy: Arc<Proxy>, tcp: Tcp, permit: ConnectionPermit) {
    let (mut transport, mut intercepted) = (Transport::Tcp(tcp.clone()), None);
    loop {
        let client = Client::new(permit.address, permit.bucket.clone(), intercepted);
        let Some(upgraded) = http1::serve(&proxy, client, &permit.state, &tcp, transport).await else {
            return;
        };
        let Upgraded { transport: plain, unread, upgrade, transaction, rate_limit } = *upgraded;
        permit.state.set_idle(false);
        match upgrade {
            Upgrade::Tunnel(tunnel) => {
                return Box::pin(tunnel::run(tunnel, plain, tcp, unread, rate_limit, transaction)).await;
            }
            Upgrade::Intercept(connect, tls) => {
                transaction.complete();
                let handshake =
                    handshake::accept(&proxy, permit.address, &connect, tls, plain.with_unread(unread));
                let Some(secured) = Box::pin(handshake).await else { return };
                (transport, intercepted) = (secured, Some(connect));
            }
        }
    }
}
