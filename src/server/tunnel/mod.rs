//! The relaying of bytes that follows a CONNECT or a `101 Switching Protocols`.

mod flow;
mod screen;
mod splice;

use std::time::Duration;

use bytes::Bytes;
use futures_util::TryFutureExt;

use self::flow::{Flow, copy};
pub use self::screen::ACCESS_DENIED;
use self::screen::{Stop, pass_opening};
use crate::net::{Closing, RateLimit, Tcp, Transport};
use crate::proxy::{NameCheck, Transaction, Tunnel};
use crate::telemetry::Disposition;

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

/// `tcp` is the socket under `client` if it has one, and `unread` what the client sent right behind its request.
pub async fn run(
    Tunnel { origin, idle_limit, check_name }: Tunnel,
    mut client: Transport,
    tcp: Option<&Tcp>,
    unread: Bytes,
    rate_limit: Option<RateLimit>,
    transaction: Box<Transaction>,
) {
    let mut tally = Tally { transaction, up: Flow::default(), down: Flow::limited_by(rate_limit) };
    let (up, down) = (&tally.up, &tally.down);
    // A copy, so that hyper's buffer can go.
    let early = Vec::from(&unread[..]);
    drop(unread);
    let ending = tokio::select! {
        biased;
        ending = relay(&mut client, early, origin, check_name, up, down) => Some(ending),
        () = silence(idle_limit, || (up.written() + down.written(), tcp.map_or(0, Tcp::unsent))) => None,
    };
    let (mut undelivered, mut closing) = (down.unwritten(), None);
    // The origin has gone, or has been cut off, while the client may still be sending.
    if let Some(ending) = ending.filter(|_| !up.has_ended()) {
        let mut last_words = &[][..];
        if let Err(Stop::Denied(rule)) = ending {
            (tally.transaction.outcome.disposition, last_words) = (Disposition::Denied(rule), ACCESS_DENIED);
        }
        let closing = closing.insert(Box::pin(Closing::begin(client, tcp, last_words, idle_limit)).await);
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
    early: Vec<u8>,
    mut origin: Transport,
    check_name: Option<NameCheck>,
    up: &Flow,
    down: &Flow,
) -> Result<((), ()), Stop> {
    for side in [&mut *client, &mut origin] {
        if let Transport::Tcp(tcp) = side {
            tcp.expect_urgent_data();
        }
    }
    match (client, origin) {
        (Transport::Tcp(client), Transport::Tcp(origin)) if down.rate_limit.is_none() => {
            let upward = async {
                pass_opening(&mut client.clone(), &mut origin.clone(), early, check_name).await?;
                Ok::<_, Stop>(splice::pump(client, origin.clone(), up).await?)
            };
            tokio::try_join!(upward, splice::pump(&origin, client.clone(), down).err_into())
        }
        (client, origin) => {
            let ((mut from_client, to_client), (from_origin, mut to_origin)) =
                (tokio::io::split(client), tokio::io::split(origin));
            let upward = async {
                pass_opening(&mut from_client, &mut to_origin, early, check_name).await?;
                Ok::<_, Stop>(copy(from_client, to_origin, up).await?)
            };
            tokio::try_join!(upward, copy(from_origin, to_client, down).err_into())
        }
    }
}
