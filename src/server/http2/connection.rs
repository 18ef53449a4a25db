//! Runs hyper on an HTTP/2 connection, within bounds.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use hyper::server::conn::http2;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::cork::Cork;
use super::respond::{Session, respond};
use super::stream::{Executor, OpenStreams};
use crate::net::{Closing, Tcp, Transport};
use crate::upstream::MAX_HEAD;

/// The most that Chromium uses. On the TLS listener, these are all of a browser's tunnels.
const MAX_STREAMS: u32 = 256;
/// Uploads that an origin is slow to take wait here. It takes 32 of them to hold up the connection.
const STREAM_WINDOW: u32 = 512 * 1024;
const CONNECTION_WINDOW: u32 = 32 * STREAM_WINDOW;
/// A page that is left cancels all its requests at once, which must not pass for an attack by resets.
const MAX_EARLY_RESETS: usize = MAX_STREAMS as usize;
const SEND_BUFFER: usize = 64 * 1024;
/// How long a client without streams may take to confirm our GOAWAY.
const GOODBYE: Duration = Duration::from_secs(1);

/// Serves streams until the connection ends. `tcp` is the socket under `transport`, if there is one.
pub async fn serve(session: Session, tcp: Option<&Tcp>, transport: Transport) {
    let session = Arc::new(session);
    let (proxy, state) = (&session.proxy, &session.permit.state);
    let (streams, cork) = (OpenStreams::new(state.clone()), Cork::new(transport));
    let service = hyper::service::service_fn(|request| respond(session.clone(), streams.clone(), request));
    let connection = http2::Builder::new(Executor { proxy: proxy.clone(), streams: streams.clone() })
        .max_concurrent_streams(MAX_STREAMS)
        .max_pending_accept_reset_streams(MAX_EARLY_RESETS)
        .max_header_list_size(MAX_HEAD as u32)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buf_size(SEND_BUFFER)
        .auto_date_header(false)
        .serve_connection(TokioIo::new(cork.clone()), service);
    let ended = async {
        let mut connection = pin!(connection);
        let asked_to_close = std::future::poll_fn(|cx| {
            state.wake_on_close(cx.waker());
            if state.is_asked_to_close() { Poll::Ready(()) } else { Poll::Pending }
        });
        let idle_limit = |served| {
            let timeouts = proxy.config().timeouts;
            if served == 0 { timeouts.request } else { timeouts.client }
        };
        tokio::select! {
            biased;
            result = &mut connection => return result,
            () = asked_to_close => {}
            () = idle(&streams, idle_limit) => {}
        }
        connection.as_mut().graceful_shutdown();
        tokio::select! {
            result = connection => result,
            () = idle(&streams, |_| GOODBYE) => Ok(()),
        }
    };
    let ended = {
        let mut ended = pin!(ended);
        std::future::poll_fn(|cx| match (ended.as_mut().poll(cx), cork.poll_send(cx)) {
            (Poll::Pending, Poll::Ready(Err(error))) => Poll::Ready(Err(error)),
            (ended, _) => ended.map_err(io::Error::other),
        })
        .await
    };
    let patience = proxy.config().timeouts.client;
    match ended {
        Ok(()) => drop(tokio::time::timeout(patience, std::future::poll_fn(|cx| cork.poll_send(cx))).await),
        Err(error) => {
            tracing::debug!("the HTTP/2 connection from {} failed: {error}", session.client.address)
        }
    }
    drop(cork);
    // A client acknowledges data for as long as it reads, so input keeps arriving.
    let mut closing = Closing::of(tcp);
    closing.send_the_rest(patience).await;
    closing.linger().await;
}

/// Ends once no stream has been open for the `limit`, which is told how many there have been.
async fn idle(streams: &OpenStreams, limit: impl Fn(u64) -> Duration) {
    let (mut seen, mut since) = (streams.idle_after(), Instant::now());
    loop {
        tokio::time::sleep(limit(0).min(limit(1)) / 8).await;
        let now = streams.idle_after();
        if std::mem::replace(&mut seen, now) != now {
            since = Instant::now();
        }
        if now.is_some_and(|served| since.elapsed() >= limit(served)) {
            return;
        }
    }
}
