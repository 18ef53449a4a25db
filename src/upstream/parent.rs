//! Parent proxies: tried in the order given, with one that failed put last for a while.
//!
//! A parent that falls silent or hangs up on a request may only be passing on the trouble of one site.
//! It counts as failed only if it also ignores a probe that no site has a part in.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
use http::HeaderValue;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::dial::Dialler;
use super::error::{Error, Malformed, ParentError};
use super::route::{Destination, Dialled, Route, source_for};
use super::settings::{MAX_FIELDS, MAX_HEAD, Settings};
use crate::access::Parent;
use crate::net::Transport;

const DEMOTION: Duration = Duration::from_secs(30);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Parents {
    peers: Vec<Peer>,
    probe_timeout: Duration,
}

struct Peer {
    parent: Parent,
    failed: Mutex<Option<Instant>>,
    /// When the last probe ended, and whether it was answered. Locked while one runs.
    probe: tokio::sync::Mutex<Option<(Instant, bool)>>,
}

impl Parents {
    pub fn new(settings: &Settings) -> Self {
        let peer = |parent| Peer { parent, failed: Mutex::default(), probe: Default::default() };
        Self {
            peers: settings.parents.iter().cloned().map(peer).collect(),
            probe_timeout: PROBE_TIMEOUT.min(settings.connect_timeout),
        }
    }

    pub fn authorization(&self, index: usize) -> Option<&HeaderValue> {
        self.peers.get(index)?.parent.authorization.as_ref()
    }

    fn is_demoted(&self, index: usize) -> bool {
        self.peers[index].failed.lock().is_some_and(|failed| failed.elapsed() < DEMOTION)
    }

    pub fn first_up(&self, to: Destination<'_>) -> Option<usize> {
        to.parents.iter().copied().find(|&index| !self.is_demoted(index))
    }

    fn demote(&self, index: usize, error: &Error) {
        let Peer { parent, failed, .. } = &self.peers[index];
        if !self.is_demoted(index) {
            tracing::warn!("the parent {parent} is failing. {error}");
            *failed.lock() = Some(Instant::now());
        }
    }

    /// `None` if every parent is down and the settings allow going direct.
    pub async fn dial(
        &self,
        dialler: &Dialler,
        to: Destination<'_>,
        tunnel: bool,
    ) -> Result<Option<Dialled>, Error> {
        let mut order = to.parents.to_vec();
        if to.direct_fallback {
            order.retain(|&index| !self.is_demoted(index));
        }
        order.sort_by_cached_key(|&index| self.is_demoted(index));
        let mut failure = None;
        for index in order {
            let parent = &self.peers[index].parent;
            let (stream, peer) = match connect(dialler, to, parent).await {
                Ok(connected) => connected,
                // Like a refusal, a certificate that fails must not lead around the parent.
                Err(error @ Error::Tls { .. }) if error.is_about_certificate() => {
                    return Err(ParentError::Unreachable(error.into()).into());
                }
                Err(error) => {
                    self.demote(index, failure.insert(error));
                    continue;
                }
            };
            let transport = match tunnel {
                true => dialler.within_connect_timeout(to.host, ask_to_connect(stream, parent, to)).await,
                false => Ok(stream),
            };
            match transport {
                Ok(transport) => {
                    let route = Route {
                        peer,
                        parent: Some(index),
                        searched: false,
                        source: source_for(to.outgoing, peer),
                    };
                    return Ok(Some(Dialled { transport, http2: false, route, full_name: None }));
                }
                // A refusal is an answer. Asking another would be a way around the parent's rules.
                Err(refusal @ Error::Parent(_)) => return Err(refusal),
                Err(error) if self.demote_if_down(dialler, to, index, &error).await => failure = Some(error),
                Err(error) => return Err(error),
            }
        }
        match failure {
            Some(error) if !to.direct_fallback => Err(ParentError::Unreachable(error.into()).into()),
            _ => Ok(None),
        }
    }

    /// After `error` on a connection to the parent, whether the parent itself is at fault.
    /// Requests that fail together share one probe.
    pub async fn demote_if_down(
        &self,
        dialler: &Dialler,
        to: Destination<'_>,
        index: usize,
        error: &Error,
    ) -> bool {
        let (Peer { parent, probe, .. }, failed) = (&self.peers[index], Instant::now());
        let mut probe = probe.lock().await;
        let answers = match *probe {
            Some((ended, answers)) if ended >= failed => answers,
            _ => {
                let answers = matches!(
                    tokio::time::timeout(self.probe_timeout, Self::probe(dialler, to, parent)).await,
                    Ok(Ok(_))
                );
                *probe = Some((Instant::now(), answers));
                answers
            }
        };
        if !answers {
            self.demote(index, error);
        }
        !answers
    }

    /// Asks about the parent itself (RFC 9110 §9.3.7). Any status shows that it is alive.
    async fn probe(dialler: &Dialler, to: Destination<'_>, parent: &Parent) -> Result<u16, Error> {
        let (mut stream, _) = connect(dialler, to, parent).await?;
        let request =
            format!("OPTIONS * HTTP/1.1\r\nHost: {parent}\r\nMax-Forwards: 0\r\nConnection: close\r\n\r\n");
        Ok(exchange(&mut stream, request.as_bytes()).await?.0)
    }
}

async fn connect(
    dialler: &Dialler,
    to: Destination<'_>,
    parent: &Parent,
) -> Result<(Transport, SocketAddr), Error> {
    let (stream, peer, _) = dialler.connect(&parent.host, parent.port, to.outgoing, None).await?;
    let plain = Transport::Tcp(stream.into());
    Ok((if parent.secure { dialler.secure(&parent.host, plain, false).await?.0 } else { plain }, peer))
}

async fn ask_to_connect(
    mut stream: Transport,
    parent: &Parent,
    to: Destination<'_>,
) -> Result<Transport, Error> {
    let mut request = format!("CONNECT {0}:{1} HTTP/1.1\r\nHost: {0}:{1}\r\n", to.host, to.port).into_bytes();
    let fields = to.connect_fields.iter().map(|(name, value)| (*name, value));
    for (name, value) in fields.chain(parent.authorization.iter().map(|login| ("Proxy-Authorization", login)))
    {
        request.extend([name.as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    request.extend_from_slice(b"\r\n");
    match exchange(&mut stream, &request).await? {
        (200..300, unread) => Ok(stream.with_unread(unread)),
        (407, _) => Err(ParentError::LoginRefused.into()),
        (status, _) => Err(ParentError::Refused(status).into()),
    }
}

/// The response's status, and what was received beyond its head.
async fn exchange(stream: &mut Transport, request: &[u8]) -> Result<(u16, Bytes), Error> {
    stream.write_all(request).await.and(stream.flush().await).map_err(|_| Error::Closed)?;
    let mut received = BytesMut::with_capacity(1024);
    while received.len() < MAX_HEAD {
        if !matches!(stream.read_buf(&mut received).await, Ok(1..)) {
            return Err(Error::Closed);
        }
        let Some((status, length)) = parse_status(&received)? else { continue };
        received.advance(length);
        return Ok((status, received.freeze()));
    }
    Err(Malformed::HeadTooLarge.into())
}

fn parse_status(received: &[u8]) -> Result<Option<(u16, usize)>, Error> {
    let mut fields = vec![httparse::EMPTY_HEADER; MAX_FIELDS];
    let mut response = httparse::Response::new(&mut fields);
    match response.parse(received).map_err(|_| Malformed::Head)? {
        httparse::Status::Complete(length) => Ok(response.code.map(|status| (status, length))),
        httparse::Status::Partial => Ok(None),
    }
}
