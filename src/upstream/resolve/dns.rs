//! A stub resolver for `upstream.dns_servers`, which asks them in order.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hickory_proto::op::{Message, MessageType, Query, ResponseCode};
use hickory_proto::rr::{Name, RecordType};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::failure::Failure;
use super::lookup::{Family, Records};

/// The head start of one server over the next, and the first wait before a query is sent again.
const HEAD_START: Duration = Duration::from_secs(1);
/// When a server is given up, unless it is the last. This is glibc's default.
const SERVER_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DATAGRAM: usize = 4096;

/// Any server's addresses are taken. "No such name" counts only once those before it have failed,
/// because the first may know names that the others do not. The caller bounds the wait.
pub async fn query(servers: &[SocketAddr], name: &str, family: Family) -> Result<Records, Failure> {
    // As raw labels, which may hold any character of a host.
    let name = Name::from_labels(name.split_terminator('.').map(str::as_bytes)).map_err(failed)?;
    let question = &Query::query(name, if family == Family::V4 { RecordType::A } else { RecordType::AAAA });
    let mut failures: Vec<Option<Failure>> = Vec::new();
    let mut asking = FuturesUnordered::new();
    loop {
        let index = failures.len();
        let next = servers.get(index).filter(|_| !failures.contains(&Some(Failure::NotFound)));
        if let Some(&server) = next {
            let limit = if index + 1 < servers.len() { SERVER_TIMEOUT } else { Duration::MAX };
            asking.push(async move { (index, timeout(limit, ask(server, question)).await) });
            failures.push(None);
        }
        tokio::select! {
            finished = asking.next() => match finished {
                Some((_, Ok(Ok(records)))) => return Ok(records),
                Some((index, Ok(Err(failure)))) => failures[index] = Some(failure),
                Some((index, Err(_))) => failures[index] = Some(Failure::Silent),
                None => return Err(failures.pop().flatten().unwrap_or(Failure::Silent)),
            },
            () = sleep(HEAD_START), if next.is_some() => {}
        }
        if failures.iter().map_while(Option::as_ref).any(|failure| *failure == Failure::NotFound) {
            return Err(Failure::NotFound);
        }
    }
}

async fn ask(server: SocketAddr, question: &Query) -> Result<Records, Failure> {
    let mut request = Message::query();
    request.metadata.recursion_desired = true;
    request.add_query(question.clone());
    let bytes = request.to_vec().map_err(failed)?;
    let response = match over_udp(server, &request, &bytes).await.map_err(failed)? {
        Some(response) => response,
        None => over_tcp(server, &request, &bytes).await.map_err(failed)?,
    };
    let flags = &response.metadata;
    match flags.response_code {
        ResponseCode::NXDomain => return Err(Failure::NotFound),
        ResponseCode::NoError => {}
        code => return Err(failed(code)),
    }
    let records = response.answers.iter().filter(|record| record.record_type() == question.query_type);
    let addresses: Vec<IpAddr> = records.filter_map(|record| record.data.ip_addr()).collect();
    match response.answers.iter().map(|record| record.ttl).min() {
        Some(ttl) if !addresses.is_empty() => {
            Ok(Records { addresses, ttl: Duration::from_secs(ttl.into()), name: None })
        }
        None if !flags.authoritative && !flags.recursion_available => {
            Err(failed("the server does not recurse"))
        }
        _ => Err(Failure::NotFound),
    }
}

/// `None` if the response does not fit in a datagram. A new socket gives each query a random port,
/// and being connected, it hears from the server alone (RFC 5452 §9).
async fn over_udp(server: SocketAddr, request: &Message, bytes: &[u8]) -> io::Result<Option<Message>> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(server).await?;
    let (mut buffer, mut wait) = (vec![0; MAX_DATAGRAM], HEAD_START);
    loop {
        socket.send(bytes).await?;
        let again = Instant::now() + wait;
        while let Ok(length) = timeout_at(again, socket.recv(&mut buffer)).await {
            let datagram = &buffer[..length?];
            // The identifier, and the flags QR and TC. The rest may be cut anywhere (RFC 1035 §4.1.1).
            if datagram.starts_with(&bytes[..2]) && datagram.get(2).is_some_and(|flags| flags & 0x82 == 0x82)
            {
                return Ok(None);
            }
            if let Some(response) = response_to(request, datagram) {
                return Ok(Some(response));
            }
        }
        wait *= 2;
    }
}

async fn over_tcp(server: SocketAddr, request: &Message, bytes: &[u8]) -> io::Result<Message> {
    let mut stream = TcpStream::connect(server).await?;
    stream.write_all(&[&(bytes.len() as u16).to_be_bytes(), bytes].concat()).await?;
    let mut buffer = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut buffer).await?;
    response_to(request, &buffer).ok_or_else(|| io::Error::other("the response is malformed"))
}

fn response_to(request: &Message, bytes: &[u8]) -> Option<Message> {
    let response = Message::from_vec(bytes).ok()?;
    let flags = &response.metadata;
    // Some servers leave the question out of a refusal.
    let is_bare_refusal = response.queries.is_empty()
        && !matches!(flags.response_code, ResponseCode::NoError | ResponseCode::NXDomain);
    let belongs = flags.id == request.metadata.id
        && flags.message_type == MessageType::Response
        && (response.queries == request.queries || is_bare_refusal);
    belongs.then_some(response)
}

fn failed(cause: impl std::fmt::Display) -> Failure {
    Failure::Other(format!("DNS failed ({cause})"))
}
