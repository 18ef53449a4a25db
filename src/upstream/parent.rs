//! Parent proxies: tried in the order given, with one that failed put last for a while.

use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use http::HeaderValue;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Destination, Dialled, Error, MAX_FIELDS, MAX_HEAD, Route, Transport, Upstream};
use crate::access::Parent;

const DEMOTION: Duration = Duration::from_secs(30);

pub struct Parents(Vec<(Parent, Mutex<Option<Instant>>)>);

impl Parents {
    pub fn new(parents: Vec<Parent>) -> Self {
        Self(parents.into_iter().map(|parent| (parent, Mutex::default())).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn authorization(&self, index: usize) -> Option<&HeaderValue> {
        self.0.get(index)?.0.authorization.as_ref()
    }

    pub fn is_demoted(&self, index: usize) -> bool {
        self.0[index].1.lock().is_some_and(|failed| failed.elapsed() < DEMOTION)
    }

    pub fn demote(&self, index: usize, error: &Error) {
        let (parent, failed) = &self.0[index];
        if !self.is_demoted(index) {
            tracing::warn!("the parent {}:{} is failing. {error}", parent.host, parent.port);
            *failed.lock() = Some(Instant::now());
        }
    }
}

impl Upstream {
    /// `None` if every parent is down and the settings allow going direct.
    pub(super) async fn dial_parent(
        &self,
        to: Destination<'_>,
        tunnel: bool,
    ) -> Result<Option<Dialled>, Error> {
        let mut order: Vec<usize> = (0..self.parents.0.len()).collect();
        if self.settings.direct_fallback {
            order.retain(|&index| !self.parents.is_demoted(index));
        }
        order.sort_by_cached_key(|&index| self.parents.is_demoted(index));
        let mut failure = None;
        for index in order {
            match self.try_parent(index, to, tunnel).await {
                // A refusal is an answer. Asking another would be a way around the parent's rules.
                Err(refusal @ Error::Parent(_)) => return Err(refusal),
                Err(error) => self.parents.demote(index, failure.insert(error)),
                Ok(dialled) => return Ok(Some(dialled)),
            }
        }
        match failure {
            Some(error) if !self.settings.direct_fallback => {
                Err(Error::Parent(format!("cannot be reached. {}", error.to_string().trim_end_matches('.'))))
            }
            _ => Ok(None),
        }
    }

    async fn try_parent(&self, index: usize, to: Destination<'_>, tunnel: bool) -> Result<Dialled, Error> {
        let parent = &self.parents.0[index].0;
        let (stream, peer) = self.connect(&parent.host, parent.port, None).await?;
        let transport = match tunnel {
            true => self.within_connect_timeout(&parent.host, ask_to_connect(stream, parent, to)).await?,
            false => Transport::Tcp(stream.into()),
        };
        Ok(Dialled { transport, route: Route { peer, parent: Some(index) } })
    }
}

async fn ask_to_connect(
    mut stream: TcpStream,
    parent: &Parent,
    to: Destination<'_>,
) -> Result<Transport, Error> {
    let mut request = format!("CONNECT {0}:{1} HTTP/1.1\r\nHost: {0}:{1}\r\n", to.host, to.port).into_bytes();
    let fields = to.via.iter().map(|via| ("Via: ", via));
    for (name, value) in
        fields.chain(parent.authorization.iter().map(|login| ("Proxy-Authorization: ", login)))
    {
        request.extend([name.as_bytes(), value.as_bytes(), b"\r\n"].concat());
    }
    request.extend_from_slice(b"\r\n");
    stream.write_all(&request).await.map_err(|_| Error::Closed)?;

    let mut received = BytesMut::with_capacity(1024);
    while received.len() < MAX_HEAD {
        if !matches!(stream.read_buf(&mut received).await, Ok(1..)) {
            return Err(Error::Closed);
        }
        let Some((status, length)) = parse_status(&received)? else { continue };
        received.advance(length);
        return match status {
            200..300 => Ok(Transport::Tcp(stream.into()).with_unread(received.freeze())),
            407 => Err(login_refused()),
            _ => Err(Error::Parent(format!("answered the CONNECT with status {status}"))),
        };
    }
    Err(Error::Malformed("the head is too large".into()))
}

pub(super) fn login_refused() -> Error {
    Error::Parent("refused the login that this proxy gave it; see upstream.parents".into())
}

fn parse_status(received: &[u8]) -> Result<Option<(u16, usize)>, Error> {
    let mut fields = vec![httparse::EMPTY_HEADER; MAX_FIELDS];
    let mut response = httparse::Response::new(&mut fields);
    match response.parse(received).map_err(|error| Error::Malformed(error.to_string()))? {
        httparse::Status::Complete(length) => Ok(response.code.map(|status| (status, length))),
        httparse::Status::Partial => Ok(None),
    }
}
