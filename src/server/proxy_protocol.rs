//! The PROXY protocol, versions 1 and 2, by which a load balancer names the real client.

use std::io;
use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::AsyncReadExt;

use crate::net::Tcp;

/// `PROXY UNKNOWN\r\n`. No header is shorter, so reading this much takes nothing of the request.
const SHORTEST: usize = 15;
const LONGEST_V1: usize = 107;
const V2_FIXED_PART: usize = 16;

/// Reads exactly the header. `None` if the balancer speaks for itself, as in a health check.
pub async fn read_header(stream: &mut Tcp) -> io::Result<Option<IpAddr>> {
    let mut header = vec![0; SHORTEST];
    stream.read_exact(&mut header).await?;
    let client = if header.starts_with(v2::PROTOCOL_PREFIX) {
        let length = u16::from_be_bytes([header[SHORTEST - 1], stream.read_u8().await?]);
        header.push(length.to_be_bytes()[1]);
        header.resize(V2_FIXED_PART + usize::from(length), 0);
        stream.read_exact(&mut header[V2_FIXED_PART..]).await?;
        client_in_v2(&header)?
    } else {
        while header.starts_with(b"PROXY ") && !header.ends_with(b"\n") && header.len() < LONGEST_V1 {
            header.push(stream.read_u8().await?);
        }
        client_in_v1(&header)?
    };
    Ok(client.map(|client| client.to_canonical()))
}

fn client_in_v1(header: &[u8]) -> io::Result<Option<IpAddr>> {
    Ok(match v1::Header::try_from(header).map_err(|_| io::ErrorKind::InvalidData)?.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    })
}

fn client_in_v2(header: &[u8]) -> io::Result<Option<IpAddr>> {
    let header = v2::Header::try_from(header).map_err(|_| io::ErrorKind::InvalidData)?;
    Ok(match (header.command, header.addresses) {
        (v2::Command::Proxy, v2::Addresses::IPv4(addresses)) => Some(addresses.source_address.into()),
        (v2::Command::Proxy, v2::Addresses::IPv6(addresses)) => Some(addresses.source_address.into()),
        _ => None,
    })
}
