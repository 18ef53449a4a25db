//! Connections that the firewall has redirected to us, from clients that know of no proxy.
//!
//! The name in `Host` or in the TLS handshake says where the client is going, and we look it up ourselves.
//! The address that the client chose is used only if there is no name. So a forged name gets what that
//! name really holds, under that name's rules.

use std::io;
use std::net::SocketAddr;

use tokio::io::AsyncReadExt;

use crate::access::Host;
use crate::net::Tcp;
use crate::proxy::{Arrival, Proxy, ProxyError};
use crate::sys;
use crate::tls::{Hello, read_hello};

/// What a redirected connection has turned out to be.
pub enum Opening {
    /// With the address that it was for.
    Http(SocketAddr),
    /// TLS or another protocol, with what has been read of it.
    Tunnel {
        host: Host,
        port: u16,
        unread: Vec<u8>,
    },
    Refused(ProxyError),
}

pub async fn read_opening(proxy: &Proxy, tcp: &mut Tcp, arrival: Arrival) -> io::Result<Opening> {
    let (peer, local) = (canonical(tcp.peer_addr()?), canonical(tcp.local_addr()?));
    let mut start = [0; 16];
    let start = match tcp.peek(&mut start).await? {
        0 => return Err(io::ErrorKind::UnexpectedEof.into()),
        length => &start[..length],
    };
    let original = match arrival.by_tproxy {
        true => Some(local).filter(|local| local.port() != arrival.listener.port()),
        false => sys::original_destination(tcp, local).ok().filter(|original| *original != local),
    };
    let Some(original) = original else {
        let cause = "This port is for connections that the firewall redirects. As a proxy setting, use a port of `listen`.";
        return Ok(Opening::Refused(ProxyError::bad_request(cause)));
    };
    // We note a connection of our own before we send on it, so by now it is known.
    if proxy.active().upstream.router.dialler.has_just_dialled(peer, original) {
        return Ok(Opening::Refused(ProxyError::RedirectedBack));
    }
    let mut method = start.trim_ascii_start().iter().take_while(|&&byte| byte != b' ');
    if method.all(|&byte| byte.is_ascii_alphabetic() || byte == b'-' || byte == b'_') {
        return Ok(Opening::Http(original));
    }
    let mut unread = Vec::new();
    let host = loop {
        unread.reserve(2048);
        if tcp.read_buf(&mut unread).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        match read_hello(&unread) {
            Hello::Incomplete => {}
            Hello::NotTls | Hello::Unnamed => break Host::Ip(original.ip()),
            Hello::Named(name) if let Ok(host) = Host::parse(&name) => break host,
            _ => return Ok(Opening::Refused(ProxyError::bad_request("The TLS handshake cannot be read."))),
        }
    };
    Ok(Opening::Tunnel { host, port: original.port(), unread })
}

/// As an IPv4 address where it stands for one, and without IPv6's flow and scope.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}
