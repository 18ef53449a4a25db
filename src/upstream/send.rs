//! Sending one request to an origin: in HTTP/2 where both can, and else in HTTP/1.1.

use std::sync::Arc;
use std::time::Duration;

use http::header::{self, HeaderValue};

use super::body::OriginBody;
use super::error::Error;
use super::http1::Http1;
use super::http2::{self, Choice, Multiplexed, Stream};
use super::message::{Outgoing, Reply};
use super::pool::{self, Lease, Pool};
use super::router::Router;
use super::settings::Settings;
use super::upload::Upload;

/// How often a request that an HTTP/2 origin has not acted on is sent again.
const RETRIES: usize = 3;
/// How many dials of other requests it waits for, before it dials beside them.
const WAITS: usize = 2;

pub struct Upstream {
    pub router: Router,
    pool: Arc<Pool>,
    multiplexed: http2::Pool,
}

/// What an attempt at HTTP/2 came to.
enum Attempt<T> {
    Http2(T),
    /// With the connection, if one was dialled.
    Http1(Option<Lease>),
}

impl Upstream {
    pub fn new(settings: Settings) -> anyhow::Result<Self> {
        Ok(Self { router: Router::new(settings)?, pool: Arc::default(), multiplexed: http2::Pool::default() })
    }

    /// Closes the pooled connections that have been idle for too long.
    pub fn close_expired(&self) {
        self.pool.close_idle(pool::MAX_IDLE);
        self.multiplexed.close_idle(pool::MAX_IDLE);
    }

    /// Closes every pooled connection, to free descriptors.
    pub fn close_idle(&self) {
        self.pool.close_idle(Duration::ZERO);
        self.multiplexed.close_idle(Duration::ZERO);
    }

    /// If no connection can be made, `body` is left for another attempt.
    pub async fn send(&self, request: &Outgoing<'_>, body: &mut Upload) -> Result<Reply, Error> {
        self.router.check_behind_parent(request.to).await?;
        let multiplex = self.may_use_http2(request);
        let may_be_repeated = multiplex || request.method.is_idempotent();
        if may_be_repeated && !request.expects_continue && matches!(body, Upload::Streamed(_)) {
            *body = Box::pin(body.take().make_replayable(self.router.settings.client_timeout)).await?;
        }
        let attempt =
            if multiplex { Box::pin(self.send_http2(request, body)).await? } else { Attempt::Http1(None) };
        match attempt {
            Attempt::Http2(reply) => Ok(*reply),
            Attempt::Http1(opened) => self.http1().send(request, body, opened).await,
        }
    }

    fn http1(&self) -> Http1<'_> {
        Http1 { router: &self.router, pool: &self.pool }
    }

    fn may_use_http2(&self, request: &Outgoing<'_>) -> bool {
        let to = request.to;
        to.secure
            && self.router.settings.http2
            && (to.needs_tunnel() || !to.uses_parent())
            && !(request.private || request.upgrades || request.target.is_whole_server())
            && (request.accepts_trailers || !Multiplexed::are_all_busy())
    }

    async fn send_http2(
        &self,
        outgoing: &Outgoing<'_>,
        body: &mut Upload,
    ) -> Result<Attempt<Box<Reply>>, Error> {
        let (spare, mut retries) = (body.spare(), 0);
        loop {
            let (mut stream, reused) = match self.open_stream(outgoing).await? {
                Attempt::Http2(opened) => opened,
                Attempt::Http1(lease) => return Ok(Attempt::Http1(lease)),
            };
            let mut request = outgoing.build(outgoing.target.url(), body.take())?;
            if outgoing.accepts_trailers {
                request.headers_mut().insert(header::TE, HeaderValue::from_static("trailers"));
            }
            let failed = match stream.exchange(request).await {
                Ok(_) if stream.is_one_too_many() && outgoing.method.is_safe() && spare.is_some() => {
                    *body = spare.unwrap_or(Upload::NONE);
                    return Ok(Attempt::Http1(None));
                }
                Ok(response) => {
                    let ((head, body), route) = (response.into_parts(), stream.connection.route);
                    let (private, body) =
                        (outgoing.check_logins(&head, route)?, OriginBody::http2(body, stream));
                    return Ok(Attempt::Http2(
                        Reply { head, body, route, notes: Default::default(), private }.into(),
                    ));
                }
                Err(failed) => *failed,
            };
            if failed.needs_http1 {
                self.multiplexed.note_http1((outgoing.to.host, outgoing.to.port));
            } else if failed.refused && retries > 0 {
                stream.retire_connection();
            }
            // A server may close an idle connection just as a request leaves (RFC 9112 §9.3.1).
            let lost = reused && outgoing.method.is_idempotent() && matches!(failed.error, Error::Closed);
            match failed.unsent.or_else(|| spare.as_ref()?.spare()) {
                Some(again) if (failed.unprocessed || lost) && retries < RETRIES => *body = again,
                _ => return Err(failed.error),
            }
            tracing::debug!("the origin did not take the request, so it is sent again");
            retries += 1;
        }
    }

    /// A stream, and whether its connection was open already.
    async fn open_stream(&self, request: &Outgoing<'_>) -> Result<Attempt<(Box<Stream>, bool)>, Error> {
        let (to, settings) = (request.to, &self.router.settings);
        let open = |connection: &Arc<Multiplexed>| {
            let allowed = self.router.allows(to, connection.route, connection.full_name.as_ref());
            allowed.then(|| connection.open_stream(settings))?
        };
        let mut waits = 0;
        let dialling = loop {
            match self.multiplexed.choose((to.host, to.port), pool::MAX_IDLE, waits < WAITS, open) {
                Choice::Stream(stream) => {
                    tracing::debug!("sharing the HTTP/2 connection to {}", stream.connection.route.peer);
                    return Ok(Attempt::Http2((stream, true)));
                }
                Choice::Http1 => return Ok(Attempt::Http1(None)),
                Choice::Dial(dialling) => break dialling,
                // A dial that fails is not waited for a second time.
                Choice::Wait(mut dialling) => {
                    waits += if dialling.changed().await.is_ok() { 1 } else { WAITS }
                }
            }
        };
        let dialled = self.router.dial(to, true, true).await?;
        if !dialled.http2 {
            self.multiplexed.note_http1((to.host, to.port));
            return Ok(Attempt::Http1(Some(self.http1().lease(request, dialled).await?)));
        }
        let connection = Multiplexed::new(dialled).await?;
        let stream = connection.open_stream(settings).ok_or(Error::Closed)?;
        self.multiplexed.add((to.host, to.port), connection);
        dialling.send_replace(());
        Ok(Attempt::Http2((stream.into(), false)))
    }
}
