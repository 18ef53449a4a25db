//! Opening a connection to a host, and only to addresses that the guard allows.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Notify;

use super::error::{Error, Veto};
use super::own_connections::OwnConnections;
use super::resolve::{Failure, Lookup, Resolver};
use super::route::{Guard, source_for};
use super::settings::Settings;
use super::tls::Connector;
use crate::access::Host;
use crate::net::Transport;
use crate::sys;

/// The head start of one address over the next (RFC 8305 §5).
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);
const MAX_ATTEMPTS: usize = 16;

/// Asks whoever holds idle connections to close some. Descriptors belong to the whole process.
pub static OUT_OF_DESCRIPTORS: Notify = Notify::const_new();

pub struct Dialler {
    pub resolver: Resolver,
    pub tls: Connector,
    timeout: Duration,
    may_spoof: bool,
    /// Kept only in transparent mode.
    own_connections: Option<OwnConnections>,
}

impl Dialler {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let tls = Connector::new(settings.extra_roots.clone());
        let own_connections = settings.is_transparent.then(OwnConnections::new);
        Ok(Self {
            resolver: Resolver::new(settings)?,
            tls,
            timeout: settings.connect_timeout,
            may_spoof: settings.may_spoof,
            own_connections,
        })
    }

    /// Whether the connection from `local` to `peer` is one of ours.
    pub fn has_just_dialled(&self, local: SocketAddr, peer: SocketAddr) -> bool {
        self.own_connections.as_ref().is_some_and(|own| own.contains(local, peer))
    }

    /// The stream inside TLS, and whether it is to carry HTTP/2.
    pub async fn secure(
        &self,
        host: &Host,
        transport: Transport,
        offer_http2: bool,
    ) -> Result<(Transport, bool), Error> {
        self.within_connect_timeout(host, self.tls.connect(host, transport, offer_http2)).await
    }

    /// The stream, its peer, and the name that a search domain made of `host`.
    pub async fn connect(
        &self,
        host: &Host,
        port: u16,
        outgoing: &[IpAddr],
        guard: Option<&dyn Guard>,
    ) -> Result<(TcpStream, SocketAddr, Option<Host>), Error> {
        let mut lookup = self.resolver.look_up(host).await;
        lookup.ready(host).await?;
        let full_name = lookup.found().full_name;
        tracing::debug!("{} is at {:?}", full_name.as_ref().unwrap_or(host), lookup.found().addresses);
        let own_address = AtomicBool::new(false);
        let admit = |address: IpAddr| {
            let address = SocketAddr::new(address, port);
            let verdict = guard.map_or(Ok(()), |guard| guard.check(address, full_name.as_ref()));
            own_address.fetch_or(matches!(verdict, Err(Veto::OwnAddress)), Relaxed);
            verdict.map(|()| address)
        };
        let open = |address| connect_when_possible(source_for(outgoing, address), self.may_spoof, address);
        match self.within_connect_timeout(host, race(host, lookup, admit, open)).await {
            Ok((stream, peer)) => {
                if let Some(own) = &self.own_connections
                    && let Ok(local) = stream.local_addr()
                {
                    own.note(local, peer);
                }
                Ok((stream, peer, full_name))
            }
            // `localhost` has a second address, on which we may not be listening.
            Err(_) if own_address.into_inner() => Err(Error::Vetoed(Veto::OwnAddress)),
            Err(error) => Err(error),
        }
    }

    pub async fn within_connect_timeout<T>(
        &self,
        host: &Host,
        step: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let after = self.timeout;
        let result = tokio::time::timeout(after, step).await;
        result.unwrap_or_else(|_| Err(Error::ConnectTimeout { host: host.to_string(), after }))
    }
}

/// Out of descriptors, asks for some to be freed and tries again.
async fn connect_when_possible(
    source: Option<IpAddr>,
    may_spoof: bool,
    address: SocketAddr,
) -> io::Result<TcpStream> {
    for _ in 0..20 {
        match connect_from(source, may_spoof, address).await {
            Err(error) if sys::is_out_of_descriptors(&error) => {
                OUT_OF_DESCRIPTORS.notify_one();
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            result => return result,
        }
    }
    connect_from(source, may_spoof, address).await
}

async fn connect_from(source: Option<IpAddr>, may_spoof: bool, address: SocketAddr) -> io::Result<TcpStream> {
    let Some(source) = source else { return TcpStream::connect(address).await };
    let socket = if source.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if may_spoof {
        sys::allow_foreign_addresses(&socket2::SockRef::from(&socket), source.is_ipv4())?;
    }
    socket.bind((source, 0).into())?;
    socket.connect(address).await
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

/// The first address to accept, of those that `admit` lets through. The next is tried when one fails
/// or has had its head start, and a family that the look-up finds late joins in.
async fn race<F: Future<Output = io::Result<TcpStream>>>(
    host: &Host,
    mut lookup: Lookup,
    admit: impl Fn(IpAddr) -> Result<SocketAddr, Veto>,
    open: impl Fn(SocketAddr) -> F,
) -> Result<(TcpStream, SocketAddr), Error> {
    let mut failure = Error::Dns { host: host.to_string(), cause: Failure::NoAddress };
    let (mut waiting, mut attempts) = (VecDeque::new(), FuturesUnordered::new());
    let (mut seen, mut expects_more) = (0, lookup.is_running());
    loop {
        let new = lookup.found().addresses.split_off(seen);
        seen += new.len();
        for address in interleave(new).into_iter().rev() {
            match admit(address) {
                Ok(address) => waiting.push_front(address),
                Err(veto) => failure = Error::Vetoed(veto),
            }
        }
        waiting.truncate(MAX_ATTEMPTS);
        if let Some(address) = waiting.pop_front() {
            attempts.push(open(address).map(move |result| (address, result)));
        }
        if attempts.is_empty() && !expects_more {
            return Err(failure);
        }
        tokio::select! {
            Some((address, result)) = attempts.next() => match result {
                Ok(stream) => {
                    tracing::debug!("connected to {address}");
                    let _ = stream.set_nodelay(true);
                    return Ok((stream, address));
                }
                Err(error) => failure = Error::Connect { address, cause: error.into() },
            },
            () = tokio::time::sleep(ATTEMPT_DELAY), if !waiting.is_empty() => {}
            () = lookup.second_family(), if expects_more => expects_more = false,
        }
    }
}
