//! CONNECT, and the relaying of bytes that follows it or a `101 Switching Protocols`.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http::Response;
use hyper::ext::ReasonPhrase;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::answer::{Answer, Upgrade};
use super::body::Content;
use super::intercept::InterceptedConnect;
use super::linger::Closing;
use super::pace::RateLimit;
use super::error::ProxyError;
use super::record::Transaction;
use super::context::RequestContext;
use crate::telemetry::{Disposition, Forward};
use crate::upstream::{Tcp, Transport};

const BUFFER: usize = 32 * 1024;
/// How often per idle limit the tunnel is looked at.
const CHECKS: u32 = 8;

/// Dials first, so that a failure can still be told to the client.
pub async fn connect(context: Arc<RequestContext>) -> Result<Answer, ProxyError> {
    let (upgrade, disposition, route) = match InterceptedConnect::of(&context) {
        Some(intercepted) => (Upgrade::Intercept(intercepted), Disposition::Intercepted, None),
        None => {
            let dialled = context.active.upstream.open_tunnel(context.destination(&context.via())).await;
            let dialled = dialled.map_err(|error| ProxyError::upstream(error, Forward::Method))?;
            (Upgrade::Tunnel(dialled.transport), Disposition::Tunnel, Some(dialled.route))
        }
    };
    let mut response = Response::new(Content::EMPTY);
    response.extensions_mut().insert(ReasonPhrase::from_static(b"Connection established"));
    Ok(Answer { upgrade: Some(Box::new(upgrade)), ..Answer::new(response, disposition, route) })
}

pub struct Tunnel {
    pub origin: Transport,
    pub idle_limit: Duration,
    pub pace: Option<RateLimit>,
    pub record: Box<Transaction>,
}

/// One direction of a tunnel.
#[derive(Default)]
pub struct Flow {
    read: AtomicU64,
    written: AtomicU64,
    /// Whether the sender has closed its side.
    ended: AtomicBool,
    pace: Option<RateLimit>,
}

impl Flow {
    pub fn count_read(&self, bytes: usize) {
        self.read.fetch_add(bytes as u64, Relaxed);
    }

    pub fn count_written(&self, bytes: usize) {
        self.written.fetch_add(bytes as u64, Relaxed);
    }

    pub fn note_end(&self) {
        self.ended.store(true, Relaxed);
    }
}

/// Completes the record however the tunnel ends. One that a shutdown cuts stays aborted.
struct Tally {
    record: Box<Transaction>,
    up: Flow,
    down: Flow,
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.record.outcome.body_bytes = self.down.written.load(Relaxed);
    }
}

impl Tunnel {
    /// `tcp` is the socket under `client`, and `unread` what the client sent right behind its request.
    pub async fn run(self, mut client: Transport, tcp: Tcp, unread: Bytes) {
        let mut tally = Tally {
            record: self.record,
            up: Flow::default(),
            down: Flow { pace: self.pace, ..Flow::default() },
        };
        let (up, down) = (&tally.up, &tally.down);
        // One timer for both directions: a long download has nothing to say upwards.
        let idle = async {
            let (mut seen, mut quiet_checks) = (0, 0);
            while quiet_checks < CHECKS {
                tokio::time::sleep(self.idle_limit / CHECKS).await;
                let moved = up.written.load(Relaxed) + down.written.load(Relaxed);
                quiet_checks =
                    if std::mem::replace(&mut seen, moved) == moved { quiet_checks + 1 } else { 0 };
            }
        };
        // A copy, so that hyper's buffer can go.
        let early = Vec::from(&unread[..]);
        drop(unread);
        let went_idle = tokio::select! {
            biased;
            _ = relay(&mut client, &early, self.origin, up, down) => false,
            () = idle => true,
        };
        let mut undelivered = down.read.load(Relaxed) - down.written.load(Relaxed);
        // The origin has gone while the client may still be sending.
        let mut closing = None;
        if !went_idle && !up.ended.load(Relaxed) {
            let closing = closing.insert(Box::pin(Closing::begin(client, tcp, &[], self.idle_limit)).await);
            undelivered += Box::pin(closing.send_the_rest(self.idle_limit)).await;
        }
        tally.record.outcome.aborted = undelivered > 0;
        drop(tally);
        if let Some(closing) = closing {
            Box::pin(closing.linger()).await;
        }
    }
}

async fn relay(
    client: &mut Transport,
    early: &[u8],
    mut origin: Transport,
    up: &Flow,
    down: &Flow,
) -> io::Result<((), ())> {
    origin.write_all(early).await?;
    origin.flush().await?;
    for side in [&mut *client, &mut origin] {
        if let Transport::Tcp(tcp) = side {
            tcp.expect_urgent_data();
        }
    }
    match (client, origin) {
        #[cfg(target_os = "linux")]
        (Transport::Tcp(client), Transport::Tcp(origin)) if down.pace.is_none() => {
            tokio::try_join!(
                super::splice::pump(client, origin.clone(), up),
                super::splice::pump(&origin, client.clone(), down)
            )
        }
        (client, origin) => {
            let ((from_client, to_client), (from_origin, to_origin)) =
                (tokio::io::split(client), tokio::io::split(origin));
            tokio::try_join!(copy(from_client, to_origin, up), copy(from_origin, to_client, down))
        }
    }
}

/// Passes bytes on, and then their end. A failed read ends the whole tunnel; a failed write ends
/// only this direction, since the peer may have said something before it closed.
pub async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    flow: &Flow,
) -> io::Result<()> {
    let mut buffer = Vec::with_capacity(flow.pace.as_ref().map_or(BUFFER, RateLimit::slice).min(BUFFER));
    while from.read_buf(&mut buffer).await? > 0 {
        flow.count_read(buffer.len());
        if let Some(pace) = &flow.pace {
            pace.turn(buffer.len()).await;
        }
        if to.write_all(&buffer).await.is_err() || to.flush().await.is_err() {
            return Ok(());
        }
        flow.count_written(buffer.len());
        buffer.clear();
    }
    flow.note_end();
    let _ = to.shutdown().await;
    Ok(())
}
