//! Runs hyper on a connection, and ends that without cutting a response.

use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;

use bytes::Bytes;
use http::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;

use super::activity::{Activity, Waiting};
use super::deliveries::Deliveries;
use super::respond::{Session, respond};
use super::socket::Socket;
use super::watchdog::Watchdog;
use crate::net::{Closing, Tcp, Transport};
use crate::proxy::{Client, Content, Proxy, ProxyError, Reply};
use crate::semantics::fields;
use crate::server::permits::ConnectionState;
use crate::server::upgraded::Upgraded;
use crate::upstream::{MAX_FIELDS, MAX_HEAD};

/// The most that hyper holds for a client in each direction.
const BUFFER: usize = 128 * 1024;

enum Ending {
    Clean,
    /// It was asked to close between requests.
    Idle,
    /// No request could be read, and the client is to be told why.
    Refusal(ProxyError),
    Broken,
}

/// Serves requests until the connection is closed or upgraded. `tcp` is the socket under `transport`, if any.
pub async fn serve(
    proxy: &Arc<Proxy>,
    client: Arc<Client>,
    state: &ConnectionState,
    tcp: Option<&Tcp>,
    transport: Transport,
) -> Option<Box<Upgraded>> {
    let activity = Arc::<Activity>::default();
    let deliveries = Deliveries::new(activity.clone());
    let (can_send_files, upgrade) = (matches!(transport, Transport::Tcp(_)), None.into());
    let session =
        Arc::new(Session { proxy: proxy.clone(), client, activity, deliveries, can_send_files, upgrade });
    let (ending, mut socket, unread) = run_hyper(&session, state, tcp, transport).await;
    let upgrade = session.upgrade.lock().take();
    match (ending, upgrade) {
        (Ending::Clean, Some((upgrade, transaction, rate_limit))) => {
            session.deliveries.report_flushed();
            let transport = socket.transport;
            return Some(Box::new(Upgraded {
                transport,
                unread,
                upgrade: *upgrade,
                transaction,
                rate_limit,
            }));
        }
        (Ending::Clean, None) if !session.activity.expects_input() && unread.is_empty() => {
            socket.reset_on_close(false);
            // With no input to come and no output left, a plain close destroys nothing.
            match socket.shut_down_if_plain() {
                Some(0) => session.deliveries.report_all(0),
                _ => Box::pin(close(&session, socket, tcp, Ending::Clean)).await,
            }
        }
        (Ending::Broken, _) => session.deliveries.report_flushed(),
        (ending, _) => Box::pin(close(&session, socket, tcp, ending)).await,
    }
    None
}

async fn run_hyper(
    session: &Arc<Session>,
    state: &ConnectionState,
    tcp: Option<&Tcp>,
    transport: Transport,
) -> (Ending, Socket, Bytes) {
    let Session { proxy, activity, deliveries, .. } = &**session;
    let service = hyper::service::service_fn(|request| {
        activity.begin_request();
        state.set_idle(false);
        Box::pin(respond(session.clone(), request))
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
    let mut watchdog = Watchdog::new(proxy, activity);
    state.wake_on_close(&std::future::poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
    let is_idle = || matches!(activity.waiting(), Waiting::NextRequest { .. }) && !activity.has_unflushed();
    let (mut closing, mut was_idle, mut done, mut was_reset) = (false, false, None, pin!(reset(tcp)));
    let end = std::future::poll_fn(|cx| {
        if state.is_asked_to_close() && !std::mem::replace(&mut closing, true) {
            was_idle = is_idle();
            Pin::new(&mut connection).graceful_shutdown();
        }
        if done.is_none()
            && let Poll::Ready(result) = connection.poll_without_shutdown(cx)
        {
            // After any other error, another poll could make a cut body look complete.
            if result.as_ref().is_err_and(|error| !error.is_parse() && !error.is_incomplete_message()) {
                return Poll::Ready(Err(Ending::Broken));
            }
            done = Some(result);
        }
        // hyper can be done while it still holds output. Each further poll writes more of that.
        if done.is_some() {
            if matches!(connection.poll_without_shutdown(cx), Poll::Ready(Err(_))) && activity.has_unflushed()
            {
                return Poll::Ready(Err(Ending::Broken));
            }
            if let Some(result) = done.take_if(|_| !activity.has_unflushed()) {
                return Poll::Ready(Ok(result));
            }
        }
        deliveries.report_flushed();
        state.set_idle(is_idle());
        // While it answers, hyper does not read, and so would not notice.
        if activity.waiting() == Waiting::Nothing && was_reset.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Err(Ending::Broken));
        }
        watchdog.poll_expired(cx, proxy, activity).map(|expired| match expired {
            (Waiting::RestOfHead { .. }, limit) => Err(Ending::Refusal(ProxyError::HeadTimeout(limit))),
            _ => Err(Ending::Broken),
        })
    })
    .await;
    let parts = connection.into_parts();
    let socket = parts.io.into_inner();
    let ending = match end {
        Ok(Ok(())) if was_idle => Ending::Idle,
        Ok(Err(error)) if socket.held_back => Ending::Refusal(explain(&error)),
        Ok(_) => Ending::Clean,
        Err(ending) => ending,
    };
    (ending, socket, parts.read_buf)
}

async fn reset(tcp: Option<&Tcp>) {
    match tcp {
        Some(tcp) => tcp.reset().await,
        None => std::future::pending().await,
    }
}

fn explain(unparsed: &hyper::Error) -> ProxyError {
    if unparsed.is_parse_too_large() {
        return ProxyError::HeadTooLarge;
    }
    ProxyError::bad_request(format!("The request is not valid HTTP/1.1: {unparsed}."))
}

async fn close(session: &Session, mut socket: Socket, tcp: Option<&Tcp>, ending: Ending) {
    let (was_idle, patience) = (matches!(ending, Ending::Idle), session.proxy.config().timeouts.client);
    let last_words = match ending {
        Ending::Refusal(error) => refusal(&session.proxy, session.client.address, error),
        _ => Vec::new(),
    };
    socket.reset_on_close(false);
    let mut closing = Closing::begin(socket.transport, tcp, &last_words, patience).await;
    session.deliveries.report_all(closing.send_the_rest(patience).await);
    // An idle connection has nothing to linger for, and its descriptor may be needed now.
    if !was_idle {
        closing.linger().await;
    }
}

/// Answers a connection that gets no permit.
pub async fn refuse(proxy: &Proxy, tcp: Tcp, client: IpAddr, error: ProxyError) {
    let (refusal, patience) = (refusal(proxy, client, error), proxy.config().timeouts.request);
    Closing::begin(Transport::Tcp(tcp.clone()), Some(&tcp), &refusal, patience).await.linger().await;
}

/// Logs `error` for a connection that brought no request, and returns the response to write.
fn refusal(proxy: &Proxy, client: IpAddr, error: ProxyError) -> Vec<u8> {
    let mut reply = proxy.refuse(client, error);
    reply.response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    reply.add_fields();
    let Reply { response, mut transaction, .. } = reply;
    let mut wire = format!("HTTP/1.1 {}\r\n", response.status()).into_bytes();
    fields::write(response.headers(), "", &mut wire);
    wire.extend_from_slice(b"\r\n");
    if let Content::Whole(page) = response.body() {
        wire.extend_from_slice(page);
        transaction.outcome.body_bytes = page.len() as u64;
    }
    transaction.complete();
    wire
}
