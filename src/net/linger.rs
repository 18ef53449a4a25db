//! Closing a connection without destroying its last response.
//!
//! If input is unread when a socket is closed, or arrives afterwards, the kernel resets the connection
//! and drops all that it has yet to send. So we say that we are done, and discard input until the client
//! has had time to take everything (RFC 9112 §9.6).

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::{Tcp, Transport};

/// How long the client may take to close once all has been sent.
const LINGER: Duration = Duration::from_secs(2);
/// The kernel has no event for an empty send queue, so it is asked at growing intervals.
const FIRST_CHECK: Duration = Duration::from_millis(5);
const LONGEST_CHECK: Duration = Duration::from_millis(500);

pub struct Closing {
    /// `None` for a stream of an HTTP/2 connection, whose bytes that connection delivers.
    tcp: Option<Tcp>,
    input_ended: bool,
}

impl Closing {
    /// Writes `last_words` and the end of the stream. `tcp` is the socket under `transport`.
    pub async fn begin(
        mut transport: Transport,
        tcp: Option<&Tcp>,
        last_words: &[u8],
        patience: Duration,
    ) -> Self {
        let goodbye = async {
            transport.write_all(last_words).await?;
            transport.shutdown().await
        };
        let _ = timeout(patience, goodbye).await;
        Self::of(tcp)
    }

    /// For a socket whose stream has been ended already.
    pub fn of(tcp: Option<&Tcp>) -> Self {
        Self { tcp: tcp.cloned(), input_ended: false }
    }

    /// Waits until all is sent, or the client has reset or taken nothing for `patience`. Returns the
    /// number of bytes that were never sent.
    pub async fn send_the_rest(&mut self, patience: Duration) -> u64 {
        let (mut unsent, mut moved, mut pause) = (self.unsent(), Instant::now(), FIRST_CHECK);
        while unsent > 0 && moved.elapsed() < patience {
            let Some(tcp) = self.tcp.clone() else { break };
            let was_reset = async {
                if self.discard_input().await {
                    tcp.reset().await;
                }
            };
            let was_reset = timeout(pause, was_reset).await.is_ok();
            if std::mem::replace(&mut unsent, self.unsent()) != unsent {
                moved = Instant::now();
            }
            if was_reset {
                break;
            }
            pause = LONGEST_CHECK.min(pause * 2);
        }
        unsent
    }

    pub async fn linger(mut self) {
        let _ = timeout(LINGER, self.discard_input()).await;
    }

    /// The end of the stream counts as a byte, and is not one that the client is owed.
    fn unsent(&self) -> u64 {
        self.tcp.as_ref().map_or(0, Tcp::unsent).saturating_sub(1)
    }

    /// Reads to the end of the input. False if that is a reset.
    async fn discard_input(&mut self) -> bool {
        let mut scrap = Vec::with_capacity(16 * 1024);
        while let (Some(tcp), false) = (&mut self.tcp, self.input_ended) {
            scrap.clear();
            let Ok(count) = tcp.read_buf(&mut scrap).await else { return false };
            self.input_ended = count == 0;
        }
        true
    }
}
