//! One client connection: HTTP, and then perhaps a tunnel or an intercepted TLS session.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};

use super::clients::ConnectionPermit;
use super::intercept::InterceptedConnect;
use super::linger::Closing;
use super::pace::RateLimit;
use super::error::ProxyError;
use super::record::Transaction;
use super::socket::{Socket, Waiting};
use super::tunnel::Tunnel;
use super::{ActiveConfig, Proxy, record, request};
use crate::upstream::{MAX_FIELDS, MAX_HEAD, Pinned, Tcp, Transport};

/// The most that hyper holds for a client in each direction.
const BUFFER: usize = 128 * 1024;

/// What the requests on one connection have in common.
pub struct Client {
    pub proxy: Arc<Proxy>,
    pub seat: Arc<ConnectionPermit>,
    /// Set inside an intercepted CONNECT.
    pub intercepted: Option<InterceptedConnect>,
    pub pinned: Arc<Pinned>,
    /// What the connection becomes once the current response has been sent.
    pub sequel: Mutex<Option<Sequel>>,
    /// The records of the responses that hyper has taken and perhaps not written, oldest first.
    pub unflushed: Mutex<VecDeque<Box<Transaction>>>,
}

pub enum Sequel {
    Tunnel(Box<Tunnel>),
    Intercept(InterceptedConnect),
}

impl Client {
    pub fn pace(&self, active: &ActiveConfig) -> Option<RateLimit> {
        let bytes_per_second = active.config.limits.bandwidth?;
        Some(RateLimit { bucket: self.seat.bucket.clone(), bytes_per_second })
    }
}

/// Settles the records that wait for a flush. Those that are left when it is dropped were not delivered.
struct Deliveries(Arc<Client>);

impl Deliveries {
    fn report_flushed(&self) {
        let flushes = self.0.seat.activity.flushes();
        let take = || self.0.unflushed.lock().pop_front_if(|record| record.handed_over < Some(flushes));
        while let Some(record) = take() {
            drop(record);
        }
    }

    /// Reports as aborted the responses that the last `bytes` belong to, and the others as they are.
    fn report_without(&self, mut bytes: u64) {
        let mut records = std::mem::take(&mut *self.0.unflushed.lock());
        for outcome in records.iter_mut().rev().map(|record| &mut record.outcome) {
            outcome.aborted |= bytes > 0;
            let size = outcome.head_bytes + outcome.body_bytes;
            outcome.body_bytes = outcome.body_bytes.saturating_sub(bytes);
            bytes = bytes.saturating_sub(size);
        }
    }
}

impl Drop for Deliveries {
    fn drop(&mut self) {
        // A tunnel holds its client.
        self.0.sequel.lock().take();
        self.0.unflushed.lock().iter_mut().for_each(|record| record.outcome.aborted = true);
        self.report_without(self.0.seat.activity.blocked_bytes());
    }
}

pub async fn serve(proxy: Arc<Proxy>, stream: TcpStream, seat: ConnectionPermit) {
    let (seat, tcp, mut intercepted) = (Arc::new(seat), Tcp::from(stream), None);
    let mut transport = Transport::Tcp(tcp.clone());
    loop {
        let client = Arc::new(Client {
            proxy: proxy.clone(),
            seat: seat.clone(),
            intercepted,
            pinned: Arc::default(),
            sequel: Mutex::default(),
            unflushed: Mutex::default(),
        });
        let deliveries = Deliveries(client.clone());
        let (ending, mut socket, unread) = speak_http(&deliveries, transport, &tcp).await;
        let sequel = client.sequel.lock().take();
        let last_words = match (&ending, sequel) {
            (Ending::Clean, Some(Sequel::Tunnel(tunnel))) => {
                deliveries.report_flushed();
                return Box::pin(tunnel.run(socket.transport, tcp, unread)).await;
            }
            (Ending::Clean, Some(Sequel::Intercept(next))) => {
                deliveries.report_flushed();
                let handshake = next.accept(&proxy, seat.address, socket.transport.with_unread(unread));
                let Some(secured) = Box::pin(handshake).await else { return };
                (transport, intercepted) = (secured, Some(next));
                continue;
            }
            (Ending::Broken, _) => return deliveries.report_flushed(),
            (Ending::Refusal(_), _) | (Ending::Clean | Ending::Idle, _) => Vec::new(),
        };
        let was_idle = matches!(ending, Ending::Idle);
        let last_words = match ending {
            Ending::Refusal(error) => record::refuse(&proxy, seat.address, error),
            _ => last_words,
        };
        socket.reset_on_close(false);
        let patience = proxy.active.load().config.timeouts.client;
        return Box::pin(async {
            let mut closing = Closing::begin(socket.transport, tcp, &last_words, patience).await;
            deliveries.report_without(closing.send_the_rest(patience).await);
            // An idle connection has nothing to linger for, and its descriptor may be needed now.
            if !was_idle {
                closing.linger().await;
            }
        })
        .await;
    }
}

/// Answers a connection that gets no seat.
pub async fn turn_away(proxy: &Proxy, stream: TcpStream, client: IpAddr, error: ProxyError) {
    let (tcp, patience) = (Tcp::from(stream), proxy.active.load().config.timeouts.request);
    let refusal = record::refuse(proxy, client, error);
    Closing::begin(Transport::Tcp(tcp.clone()), tcp, &refusal, patience).await.linger().await;
}

enum Ending {
    Clean,
    /// It was asked to close between requests.
    Idle,
    /// No request could be read, and the client is to be told why.
    Refusal(ProxyError),
    Broken,
}

async fn speak_http(deliveries: &Deliveries, transport: Transport, tcp: &Tcp) -> (Ending, Socket, Bytes) {
    let client = &deliveries.0;
    let activity = &client.seat.activity;
    let service = hyper::service::service_fn(|request| {
        Box::pin(request::handle(client.clone(), request).map(Ok::<_, Infallible>))
    });
    let mut connection = http1::Builder::new()
        // A client may shut down its side and still wait for the response.
        .half_close(true)
        .preserve_header_case(true)
        .title_case_headers(true)
        .header_read_timeout(None)
        .auto_date_header(false)
        .max_headers(MAX_FIELDS)
        .max_header_size(MAX_HEAD)
        .max_buf_size(BUFFER)
        .serve_connection(TokioIo::new(Socket::new(transport, activity.clone())), service);
    let mut watchdog = Watchdog::new(client);
    activity.wake_on_close(&std::future::poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
    let (mut closing, mut was_idle) = (false, false);
    let (mut done, mut reset) = (None, std::pin::pin!(tcp.reset()));
    let end = std::future::poll_fn(|cx| {
        if activity.is_asked_to_close() && !std::mem::replace(&mut closing, true) {
            was_idle = matches!(activity.waiting(), Waiting::NextRequest { .. });
            Pin::new(&mut connection).graceful_shutdown();
        }
        if done.is_none()
            && let Poll::Ready(result) = connection.poll_without_shutdown(cx)
        {
            // After any other error, another poll could make a cut body look complete.
            if result.as_ref().is_err_and(|error| !error.is_parse() && !error.is_incomplete_message()) {
                return Poll::Ready(Err(None));
            }
            done = Some(result);
        }
        // hyper can be done while it still holds output. Each further poll writes more of that.
        if done.is_some() {
            if matches!(connection.poll_without_shutdown(cx), Poll::Ready(Err(_))) && activity.has_unflushed()
            {
                return Poll::Ready(Err(None));
            }
            if let Some(result) = done.take_if(|_| !activity.has_unflushed()) {
                return Poll::Ready(Ok(result));
            }
        }
        deliveries.report_flushed();
        // While it answers, hyper does not read, and so would not notice.
        if activity.waiting() == Waiting::Nothing && reset.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Err(None));
        }
        watchdog.poll_expired(cx, client).map(|expired| Err(Some(expired)))
    })
    .await;
    let parts = connection.into_parts();
    let socket = parts.io.into_inner();
    let ending = match end {
        Ok(Ok(())) if was_idle => Ending::Idle,
        Ok(Err(error)) if socket.held_back => Ending::Refusal(ProxyError::unparsed(&error)),
        Ok(_) => Ending::Clean,
        Err(Some((Waiting::RestOfHead { .. }, limit))) => Ending::Refusal(ProxyError::HeadTimeout(limit)),
        Err(_) => Ending::Broken,
    };
    (ending, socket, parts.read_buf)
}

/// Looks at the connection a few times per timeout, and ends it if it has not moved on.
struct Watchdog {
    timer: Pin<Box<Sleep>>,
    seen: Waiting,
    since: Instant,
}

impl Watchdog {
    fn new(client: &Client) -> Self {
        let timer = Box::pin(tokio::time::sleep(Self::interval(&client.proxy.active.load())));
        Self { timer, seen: client.seat.activity.waiting(), since: Instant::now() }
    }

    fn interval(active: &ActiveConfig) -> Duration {
        active.config.timeouts.request.min(active.config.timeouts.client) / 8
    }

    fn poll_expired(&mut self, cx: &mut Context<'_>, client: &Client) -> Poll<(Waiting, Duration)> {
        loop {
            ready!(self.timer.as_mut().poll(cx));
            let (active, now, waiting) =
                (client.proxy.active.load(), Instant::now(), client.seat.activity.waiting());
            if std::mem::replace(&mut self.seen, waiting) != waiting {
                self.since = now;
            }
            let limit = match waiting {
                Waiting::Nothing => Duration::MAX,
                Waiting::NextRequest { after: 0 } | Waiting::RestOfHead { .. } => {
                    active.config.timeouts.request
                }
                Waiting::NextRequest { .. } | Waiting::Reader { .. } => active.config.timeouts.client,
            };
            if now - self.since >= limit {
                return Poll::Ready((waiting, limit));
            }
            self.timer.as_mut().reset(now + Self::interval(&active));
        }
    }
}
