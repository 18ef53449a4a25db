//! One HTTP/2 connection to an origin, and the windows that bound what it holds.
//!
//! An origin may send a stream's whole window before its client reads a byte, and those bytes wait in our
//! memory. A wide window is needed all the same, or a download over a long path would crawl. The
//! connection's window is as wide as all its streams' together, so that stalled ones hold up no other.
//! Memory is bounded apart from that: the large bodies whose readers lag behind the origin are counted,
//! and past a total for the process, requests use HTTP/1.1, where the kernel does the waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use http::{Request, Response, header};
use hyper::body::{Body, Incoming};
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;

use crate::access::Host;
use crate::upstream::error::Error;
use crate::upstream::route::{Dialled, Route};
use crate::upstream::settings::{MAX_HEAD, Settings};
use crate::upstream::silence::Silence;
use crate::upstream::upload::Upload;

/// As wide as Linux lets a TCP window grow.
const STREAM_WINDOW: u32 = 6 << 20;
const CONNECTION_WINDOW: u32 = STREAM_WINDOW * MAX_STREAMS as u32;
const MAX_STREAMS: usize = 256;
/// What nearly all servers allow. It holds until the origin has said.
const ASSUMED_MAX_STREAMS: usize = 128;
const MAX_FRAME: u32 = 64 * 1024;
const SEND_BUFFER: usize = 128 * 1024;

const LARGE_BODY: u64 = 256 * 1024;
const MAX_LAGGING: usize = 16;
/// A connection that has kept a stream waiting this long, and sent nothing else, may be dead and gets no new
/// streams. It is less than followers wait before they try again. Pings would tell for sure, but gRPC
/// servers hang up on those.
const DOUBT: Duration = Duration::from_secs(2);

static LAGGING: AtomicUsize = AtomicUsize::new(0);

pub struct Multiplexed {
    pub route: Route,
    /// The origin's name as a search domain completed it.
    pub full_name: Option<Host>,
    sender: SendRequest<Upload>,
    max_streams: Arc<AtomicUsize>,
    load: Mutex<Load>,
}

struct Load {
    streams: usize,
    unanswered_since: Option<Instant>,
    last_used: Instant,
    retired: bool,
}

/// A place on a connection, from the request to the end of the response's body.
pub struct Stream {
    pub connection: Arc<Multiplexed>,
    silence: Silence,
    large: bool,
    /// From a frame of a large body until its reader has come back and found no other.
    lagging: bool,
}

/// A request that got no response.
pub struct Failed {
    pub error: Error,
    /// The origin is known not to have acted on it (RFC 9113 §8.7).
    pub unprocessed: bool,
    /// The origin had too many streams at the time, as it may before we have its settings.
    pub refused: bool,
    pub needs_http1: bool,
    /// Its body, if it was never sent.
    pub unsent: Option<Upload>,
}

impl Multiplexed {
    pub async fn new(dialled: Dialled) -> Result<Arc<Self>, Error> {
        let (sender, mut driver) = Builder::new(TokioExecutor::new())
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .initial_max_send_streams(ASSUMED_MAX_STREAMS)
            .max_frame_size(MAX_FRAME)
            .max_header_list_size(MAX_HEAD as u32)
            .max_send_buf_size(SEND_BUFFER)
            .handshake(TokioIo::new(dialled.transport))
            .await?;
        let max_streams = Arc::new(AtomicUsize::new(ASSUMED_MAX_STREAMS));
        let allowed = max_streams.clone();
        // It ends when the connection does, or when the sender and all the streams are gone.
        tokio::spawn(std::future::poll_fn(move |cx| {
            let ended = driver.poll_unpin(cx);
            allowed.store(driver.current_max_send_streams().min(MAX_STREAMS), Relaxed);
            ended.map(drop)
        }));
        let load = Load { streams: 0, unanswered_since: None, last_used: Instant::now(), retired: false };
        let (route, full_name) = (dialled.route, dialled.full_name);
        Ok(Arc::new(Self { route, full_name, sender, max_streams, load: load.into() }))
    }

    /// Whether the memory for large bodies is taken.
    pub fn are_all_busy() -> bool {
        LAGGING.load(Relaxed) >= MAX_LAGGING
    }

    /// `None` if the connection has no room.
    pub fn open_stream(self: &Arc<Self>, settings: &Settings) -> Option<Stream> {
        let mut load = self.load.lock();
        let has_room = load.streams < self.max_streams.load(Relaxed).max(1)
            && load.unanswered_since.is_none_or(|since| since.elapsed() < DOUBT);
        has_room.then(|| {
            load.streams += 1;
            load.unanswered_since.get_or_insert_with(Instant::now);
            Stream { connection: self.clone(), silence: Silence::new(settings), large: false, lagging: false }
        })
    }

    /// Whether it is to leave the pool. Its streams go on.
    pub fn is_spent(&self, max_idle: Duration) -> bool {
        let load = self.load.lock();
        load.retired || self.sender.is_closed() || load.streams == 0 && load.last_used.elapsed() >= max_idle
    }
}

impl Stream {
    pub async fn exchange(
        &mut self,
        mut request: Request<Upload>,
    ) -> Result<Response<Incoming>, Box<Failed>> {
        // The URL carries the host, and hyper's HTTP/2 does not report a `100 Continue`.
        request.headers_mut().remove(header::HOST);
        request.headers_mut().remove(header::EXPECT);
        self.silence.watch(Upload::prepare(&mut request, false));
        let mut sending = std::pin::pin!(self.connection.sender.clone().try_send_request(request));
        let result = std::future::poll_fn(|cx| {
            let result = sending.as_mut().poll(cx);
            self.silence.limit(cx, result)
        });
        let failed = match result.await {
            Ok(Ok(response)) => {
                self.note_response(&response);
                return Ok(response);
            }
            Ok(Err(mut error)) => {
                let unsent = error.take_message().map(Request::into_body);
                Failed::of(error.into_error(), unsent)
            }
            Err(error) => {
                Failed { error, unprocessed: false, refused: false, needs_http1: false, unsent: None }
            }
        };
        if failed.unprocessed && !failed.refused {
            self.retire_connection();
        }
        Err(failed.into())
    }

    /// Keeps new streams off the connection.
    pub fn retire_connection(&self) {
        self.connection.load.lock().retired = true;
    }

    /// Whether the body would take memory that is not to be had, as when many were asked for at once.
    pub fn is_one_too_many(&self) -> bool {
        self.large && LAGGING.load(Relaxed) > 2 * MAX_LAGGING
    }

    /// Passes on what polling the body gave, or fails if the origin has been silent for too long.
    pub fn observe<T>(&mut self, cx: &mut Context<'_>, frame: Poll<T>) -> Poll<Result<T, Error>> {
        self.set_lagging(frame.is_ready());
        let mut load = self.connection.load.lock();
        load.unanswered_since =
            frame.is_pending().then(|| load.unanswered_since.unwrap_or_else(Instant::now));
        drop(load);
        self.silence.limit(cx, frame)
    }

    fn note_response(&mut self, response: &Response<Incoming>) {
        let length = response.body().size_hint().exact();
        self.large = length.is_none_or(|length| length > LARGE_BODY);
        self.set_lagging(length.is_some());
        self.connection.load.lock().unanswered_since = None;
    }

    fn set_lagging(&mut self, lagging: bool) {
        if self.large && std::mem::replace(&mut self.lagging, lagging) != lagging {
            let _ = if lagging { LAGGING.fetch_add(1, Relaxed) } else { LAGGING.fetch_sub(1, Relaxed) };
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.set_lagging(false);
        let mut load = self.connection.load.lock();
        load.streams -= 1;
        load.last_used = Instant::now();
    }
}

impl Failed {
    fn of(error: hyper::Error, unsent: Option<Upload>) -> Self {
        let cause = std::error::Error::source(&error).and_then(|source| source.downcast_ref::<h2::Error>());
        let from_origin = cause.filter(|cause| cause.is_remote());
        let reason = from_origin.and_then(h2::Error::reason);
        let needs_http1 = reason == Some(h2::Reason::HTTP_1_1_REQUIRED);
        // h2 gives a graceful GOAWAY as the error of only those streams that it leaves out.
        let left_out = from_origin.is_some_and(h2::Error::is_go_away) && reason == Some(h2::Reason::NO_ERROR);
        let refused = reason == Some(h2::Reason::REFUSED_STREAM);
        let unprocessed = unsent.is_some() || needs_http1 || left_out || refused;
        Self { error: error.into(), unprocessed, refused, needs_http1, unsent }
    }
}
