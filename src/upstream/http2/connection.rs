//! One HTTP/2 connection to an origin, and the windows that bound what it holds.
//!
//! An origin may send a stream's whole window before its client reads a byte, and those bytes wait in our
//! memory and count against the connection's window. A wide window is needed all the same, or a download
//! over a long path would crawl. So the bodies that are large enough to fill one are counted. A connection
//! with several takes no new streams, which keeps stalled ones from holding up others, and past a total for
//! the process, requests use HTTP/1.1, where the kernel does the waiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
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
const CONNECTION_WINDOW: u32 = 64 << 20;
const MAX_STREAMS: usize = 256;
/// What nearly all servers allow. It holds until the origin has said.
const ASSUMED_MAX_STREAMS: usize = 128;
const MAX_FRAME: u32 = 64 * 1024;
const SEND_BUFFER: usize = 128 * 1024;

const LARGE_BODY: u64 = 256 * 1024;
const LARGE_BODIES_PER_CONNECTION: usize = 6;
const LARGE_BODIES_IN_ALL: usize = 32;
/// A connection that has answered nothing for this long may be dead, and gets no new streams. Pings would
/// tell, but gRPC servers hang up on those.
const DOUBT: Duration = Duration::from_secs(5);

static LARGE_BODIES: AtomicUsize = AtomicUsize::new(0);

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
    large_bodies: usize,
    unanswered_since: Option<Instant>,
    last_used: Instant,
    retired: bool,
}

/// A place on a connection, from the request to the end of the response's body.
pub struct Stream {
    pub connection: Arc<Multiplexed>,
    pub silence: Silence,
    large: bool,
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
        let load = Load {
            streams: 0,
            large_bodies: 0,
            unanswered_since: None,
            last_used: Instant::now(),
            retired: false,
        };
        let (route, full_name) = (dialled.route, dialled.full_name);
        Ok(Arc::new(Self { route, full_name, sender, max_streams, load: load.into() }))
    }

    /// Whether the memory for large bodies is taken.
    pub fn are_all_busy() -> bool {
        LARGE_BODIES.load(Relaxed) >= LARGE_BODIES_IN_ALL
    }

    /// `None` if the connection has no room.
    pub fn open_stream(self: &Arc<Self>, settings: &Settings) -> Option<Stream> {
        let mut load = self.load.lock();
        let has_room = load.streams < self.max_streams.load(Relaxed).max(1)
            && load.large_bodies < LARGE_BODIES_PER_CONNECTION
            && load.unanswered_since.is_none_or(|since| since.elapsed() < DOUBT);
        has_room.then(|| {
            load.streams += 1;
            load.unanswered_since.get_or_insert_with(Instant::now);
            Stream { connection: self.clone(), silence: Silence::new(settings), large: false }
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

    fn note_response(&mut self, response: &Response<Incoming>) {
        let media_type =
            response.headers().get(header::CONTENT_TYPE).map_or(&[][..], |value| value.as_bytes());
        // Events trickle in for hours, and would use up the count.
        self.large = response.body().size_hint().exact().is_none_or(|length| length > LARGE_BODY)
            && !media_type.starts_with(b"text/event-stream");
        let mut load = self.connection.load.lock();
        load.unanswered_since = None;
        load.large_bodies += usize::from(self.large);
        LARGE_BODIES.fetch_add(self.large.into(), Relaxed);
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let mut load = self.connection.load.lock();
        load.streams -= 1;
        load.large_bodies -= usize::from(self.large);
        load.last_used = Instant::now();
        LARGE_BODIES.fetch_sub(self.large.into(), Relaxed);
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
