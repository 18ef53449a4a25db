//! The system's resolver. `getaddrinfo` blocks and cannot be cancelled, so each call has a thread.

use std::time::{Duration, Instant};

use dns_lookup::{AddrFamily, AddrInfoHints, LookupErrorKind, SockType, getaddrinfo};
use tokio::sync::{Semaphore, oneshot};

use super::failure::Failure;
use super::lookup::{Family, Records};

/// `getaddrinfo` does not give the records' own.
const TTL: Duration = Duration::from_secs(10);
/// A refusal and a timeout have one error code. No resolver's timeout is under a second.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(900);
/// The same on Linux, macOS, the BSDs and Windows.
const AI_CANONNAME: i32 = 2;

/// Apart from the runtime's threads, which read the disk, and apart for each family, so that a server
/// that ignores AAAA queries cannot use up the threads for A queries.
static THREADS: [Semaphore; 2] = [const { Semaphore::const_new(256) }; 2];

/// Unless `name` ends with a dot, the system may complete it.
pub async fn query(name: &str, family: Family) -> Result<Records, Failure> {
    let permit = THREADS[family as usize].acquire().await;
    let (name, (sender, receiver)) = (name.to_owned(), oneshot::channel());
    std::thread::Builder::new()
        .name("resolver".into())
        .spawn(move || {
            let _ = sender.send(call(&name, family));
            drop(permit);
        })
        .map_err(|error| Failure::Other(format!("no thread could be started for it ({error})")))?;
    receiver.await.unwrap_or_else(|_| Err(Failure::Other("the system's resolver failed".into())))
}

fn call(name: &str, family: Family) -> Result<Records, Failure> {
    let hints = AddrInfoHints {
        flags: if name.ends_with('.') { 0 } else { AI_CANONNAME },
        address: if family == Family::V4 { AddrFamily::Inet } else { AddrFamily::Inet6 }.into(),
        socktype: SockType::Stream.into(),
        protocol: 0,
    };
    let started = Instant::now();
    let found = getaddrinfo(Some(name), None, Some(hints)).map_err(|error| match error.kind() {
        LookupErrorKind::NoName | LookupErrorKind::NoData | LookupErrorKind::Family => Failure::NotFound,
        LookupErrorKind::Again if started.elapsed() >= SHORTEST_TIMEOUT => Failure::Silent,
        LookupErrorKind::Again => Failure::Other("the DNS server failed or cannot be reached".into()),
        _ => Failure::Other(error.to_string()),
    })?;
    let mut records = Records { addresses: Vec::new(), ttl: TTL, name: None };
    for entry in found.flatten() {
        records.addresses.push(entry.sockaddr.ip());
        records.name = records.name.or(entry.canonname.filter(|_| hints.flags == AI_CANONNAME));
    }
    if records.addresses.is_empty() { Err(Failure::NotFound) } else { Ok(records) }
}
