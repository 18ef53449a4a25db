//! The relaying of bytes that follows a CONNECT or a `101 Switching Protocols`.

mod flow;
mod splice;

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::AsyncWriteExt;

use self::flow::{Flow, copy};
use crate::net::{Closing, RateLimit, Tcp, Transport};
use crate::proxy::{Transaction, Tunnel};

/// How often per idle limit the tunnel is looked at.
const CHECKS: u32 = 8;

/// Completes the transaction however the tunnel ends. One that a shutdown cuts stays aborted.
struct Tally {
    transaction: Box<Transaction>,
    up: Flow,
    down: Flow,
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.transaction.outcome.body_bytes = self.down.written();
    }
}

/// `tcp` is the socket under `client`, and `unread` what the client sent right behind its request.
pub async fn run(
    Tunnel { origin, idle_limit }: Tunnel,
    mut client: Transport,
    tcp: Tcp,
    unread: Bytes,
    rate_limit: Option<RateLimit>,
    transaction: Box<Transaction>,
) {
    let mut tally = Tally { transaction, up: Flow::default(), down: Flow::limited_by(rate_limit) };
    let (up, down) = (&tally.up, &tally.down);
    // A copy, so that hyper's buffer can go.
    let early = Vec::from(&unread[..]);
    drop(unread);
    let went_idle = tokio::select! {
        biased;
        _ = relay(&mut client, &early, origin, up, down) => false,
        () = silence(idle_limit, || (up.written() + down.written(), tcp.unsent())) => true,
    };
    let (mut undelivered, mut closing) = (down.unwritten(), None);
    // The origin has gone while the client may still be sending.
    if !went_idle && !up.has_ended() {
        let closing = closing.insert(Box::pin(Closing::begin(client, tcp, &[], idle_limit)).await);
        undelivered += Box::pin(closing.send_the_rest(idle_limit)).await;
    }
    tally.transaction.outcome.aborted = undelivered > 0;
    drop(tally);
    if let Some(closing) = closing {
        Box::pin(closing.linger()).await;
    }
}

/// One timer serves both directions: a long download has nothing to say upwards. A slow client may be
/// busy with what the kernel holds for it, so that is part of the `progress`.
async fn silence(limit: Duration, progress: impl Fn() -> (u64, u64)) {
    let (mut seen, mut quiet_checks) = ((0, 0), 0);
    while quiet_checks < CHECKS {
        tokio::time::sleep(limit / CHECKS).await;
        let moved = progress();
        quiet_checks = if std::mem::replace(&mut seen, moved) == moved { quiet_checks + 1 } else { 0 };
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
        (Transport::Tcp(client), Transport::Tcp(origin)) if down.rate_limit.is_none() => {
            tokio::try_join!(
                splice::pump(client, origin.clone(), up),
                splice::pump(&origin, client.clone(), down)
            )
        }
        (client, origin) => {
            let ((from_client, to_client), (from_origin, to_origin)) =
                (tokio::io::split(client), tokio::io::split(origin));
            tokio::try_join!(copy(from_client, to_origin, up), copy(from_origin, to_client, down))
        }
    }
}
