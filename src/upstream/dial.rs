//! Opening a connection: directly or through a parent, and only to addresses that the guard allows.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rustix::io::Errno;
use tokio::net::TcpStream;
use tokio::sync::Notify;

use super::{Destination, Error, Guard, Transport, Upstream, Veto};
use crate::access::Host;

/// The head start of one address over the next (RFC 8305 §5).
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);
const MAX_ATTEMPTS: usize = 16;

/// Asks whoever holds idle connections to close some. Descriptors belong to the whole process.
pub static OUT_OF_DESCRIPTORS: Notify = Notify::const_new();

/// How a connection reaches its destination.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// The address that was dialled.
    pub peer: SocketAddr,
    /// The parent's place in the list, if `peer` is one.
    pub parent: Option<usize>,
}

pub struct Dialled {
    pub transport: Transport,
    pub route: Route,
}

impl Upstream {
    /// A stream of bytes to `to`, for a CONNECT.
    pub async fn open_tunnel(&self, to: Destination<'_>) -> Result<Dialled, Error> {
        self.check_behind_parent(to).await?;
        self.dial(to, true).await
    }

    /// Has the guard judge the addresses of `to` without dialling any. A name that does not resolve passes.
    pub async fn check_addresses(&self, to: Destination<'_>) -> Result<(), Error> {
        let addresses = match to.guard.needs_every_address() {
            true => self.resolver.resolve(to.host).await.unwrap_or_default(),
            false => self.resolver.try_resolve(to.host).await,
        };
        let mut verdicts = addresses.into_iter().map(|address| to.guard.check((address, to.port).into()));
        verdicts.try_for_each(|verdict| verdict.map_err(Error::Vetoed))
    }

    /// A parent picks the address, so all of those that it could pick must be allowed.
    pub(super) async fn check_behind_parent(&self, to: Destination<'_>) -> Result<(), Error> {
        if self.uses_parent(to) && to.guard.applies_behind_parent() {
            Box::pin(self.check_addresses(to)).await?;
        }
        Ok(())
    }

    pub(super) fn uses_parent(&self, to: Destination<'_>) -> bool {
        !to.direct && !self.parents.is_empty()
    }

    /// With `tunnel`, a parent is asked to CONNECT; without, the connection ends at the parent.
    pub(super) async fn dial(&self, to: Destination<'_>, tunnel: bool) -> Result<Dialled, Error> {
        let through_parent = match self.uses_parent(to) {
            true => self.dial_parent(to, tunnel).await?,
            false => None,
        };
        let Dialled { mut transport, route } = match through_parent {
            Some(dialled) => dialled,
            None => {
                let (stream, peer) = self.connect(to.host, to.port, Some(to.guard)).await?;
                Dialled { transport: Transport::Tcp(stream.into()), route: Route { peer, parent: None } }
            }
        };
        if to.secure {
            transport = self.within_connect_timeout(to.host, self.tls.connect(to.host, transport)).await?;
        }
        Ok(Dialled { transport, route })
    }

    pub(super) async fn connect(
        &self,
        host: &Host,
        port: u16,
        guard: Option<&dyn Guard>,
    ) -> Result<(TcpStream, SocketAddr), Error> {
        let mut failure = Error::Dns { host: host.to_string(), cause: "it has no address".into() };
        let mut allowed = VecDeque::new();
        for address in interleave(self.resolver.resolve(host).await?) {
            let address = SocketAddr::new(address, port);
            match guard.map_or(Ok(()), |guard| guard.check(address)) {
                Ok(()) => allowed.push_back(address),
                Err(veto) => failure = Error::Vetoed(veto),
            }
        }
        allowed.truncate(MAX_ATTEMPTS);
        let own_address = matches!(failure, Error::Vetoed(Veto::OwnAddress));
        let connected = self.within_connect_timeout(host, race(allowed, failure)).await;
        // `localhost` has a second address, on which we may not be listening.
        connected.map_err(|error| if own_address { Error::Vetoed(Veto::OwnAddress) } else { error })
    }

    pub(super) async fn within_connect_timeout<T>(
        &self,
        host: &Host,
        step: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let after = self.settings.connect_timeout;
        let result = tokio::time::timeout(after, step).await;
        result.unwrap_or_else(|_| Err(Error::ConnectTimeout { host: host.to_string(), after }))
    }
}

/// Out of descriptors, asks for some to be freed and tries again.
async fn connect_when_possible(address: SocketAddr) -> io::Result<TcpStream> {
    for _ in 0..20 {
        match TcpStream::connect(address).await {
            Err(error) if matches!(Errno::from_io_error(&error), Some(Errno::MFILE | Errno::NFILE)) => {
                OUT_OF_DESCRIPTORS.notify_one();
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            result => return result,
        }
    }
    TcpStream::connect(address).await
}

/// IPv6 first, then the families in turn (RFC 8305 §4).
fn interleave(addresses: Vec<IpAddr>) -> Vec<IpAddr> {
    let mut seen = [0, 0];
    let mut ranked: Vec<_> = (addresses.into_iter())
        .map(|address| {
            let family = usize::from(address.is_ipv4());
            seen[family] += 1;
            (seen[family], family, address)
        })
        .collect();
    ranked.sort_unstable();
    ranked.into_iter().map(|(_, _, address)| address).collect()
}

/// The first address to accept. The next is tried when one fails or has had its head start.
async fn race(
    mut waiting: VecDeque<SocketAddr>,
    mut failure: Error,
) -> Result<(TcpStream, SocketAddr), Error> {
    let mut attempts = FuturesUnordered::new();
    loop {
        if let Some(address) = waiting.pop_front() {
            attempts.push(async move { (address, connect_when_possible(address).await) });
        }
        tokio::select! {
            finished = attempts.next() => match finished {
                Some((address, Ok(stream))) => {
                    let _ = stream.set_nodelay(true);
                    return Ok((stream, address));
                }
                Some((address, Err(error))) => failure = Error::Connect { address, cause: error.to_string() },
                None => return Err(failure),
            },
            () = tokio::time::sleep(ATTEMPT_DELAY), if !waiting.is_empty() => {}
        }
    }
}
