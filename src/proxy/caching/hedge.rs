//! The body that fills the cache, which does not leave its followers with a connection that has hung.
//!
//! When the origin falls silent while other requests share the download, one second request is sent on behalf
//! of them all. Whichever connection first brings the next byte is kept, and the other is closed. A
//! connection that breaks is followed by a request for the rest.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::Method;
use tokio::time::Instant;

use super::continuation::{Continuation, Progress};
use crate::cache::{BodySource, CacheMeta, Readers};
use crate::proxy::content::BodyError;
use crate::proxy::context::RequestContext;
use crate::upstream::{Error, OriginBody};

/// The silence after which a second request is sent.
const PATIENCE: Duration = Duration::from_millis(2500);
/// How often a silent download looks whether it has gained a follower.
const TICK: Duration = Duration::from_millis(250);
/// For one body, so that an origin that is merely slow is not asked again and again.
const ATTEMPTS: u8 = 3;
/// A connection that breaks before it has brought this much is not worth another.
const LEAST_PROGRESS: u64 = 4096;
/// Before each further request for the rest of a body, when one has failed.
const PAUSES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(1)];

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    First(#[from] Error),
    #[error("The second response broke off.")]
    Second(#[from] BodyError),
}

enum Current {
    First(OriginBody),
    Later(Box<Continuation>),
    /// The connection broke, and all depends on the second request.
    Cut(Option<Failure>),
}

pub struct HedgedBody {
    context: Arc<RequestContext>,
    progress: Progress,
    current: Current,
    /// The second request while it is in the race.
    rival: Option<BoxFuture<'static, Option<Continuation>>>,
    attempts_left: u8,
    /// When to act if nothing has arrived by then. Unset while the body flows.
    deadline: Option<Instant>,
    /// How far the body had come when it was last cut.
    last_cut: u64,
    failed_resumes: usize,
}

impl HedgedBody {
    pub fn new(context: &Arc<RequestContext>, head: Arc<CacheMeta>, body: OriginBody) -> Self {
        let length = body.remaining();
        Self {
            context: context.clone(),
            progress: Progress::new(head, length, 0..length.unwrap_or(u64::MAX)),
            current: Current::First(body),
            rival: None,
            // Only a GET can be repeated.
            attempts_left: if context.method == Method::GET { ATTEMPTS } else { 0 },
            deadline: None,
            last_cut: 0,
            failed_resumes: 0,
        }
    }

    /// The origin's body, for a caller that has read nothing of it.
    pub fn into_unread(self) -> OriginBody {
        match self.current {
            Current::First(body) => body,
            Current::Later(_) | Current::Cut(_) => unreachable!("only reading starts a second request"),
        }
    }

    /// Asks for the rest, if a validator allows that and the last connection has brought something.
    fn on_cut(&mut self, failure: Failure) -> Result<(), Failure> {
        let position = self.progress.position();
        let has_progressed = position >= self.last_cut + LEAST_PROGRESS;
        if !(has_progressed && self.progress.is_resumable() && self.context.method == Method::GET) {
            return Err(failure);
        }
        tracing::debug!("the download broke off at byte {position}; asking for the rest");
        (self.last_cut, self.failed_resumes, self.current) = (position, 0, Current::Cut(Some(failure)));
        self.rival
            .get_or_insert_with(|| Continuation::open(self.context.clone(), self.progress.clone()).boxed());
        Ok(())
    }

    fn on_silence(&mut self, readers: Readers<'_>) {
        let mut wait = TICK;
        if self.rival.is_some() || self.attempts_left == 0 {
            readers.mark_stalled();
            wait = PATIENCE;
        } else if readers.has_followers() {
            tracing::debug!("a shared download has fallen silent; asking the origin again");
            self.attempts_left -= 1;
            self.rival = Some(Continuation::open(self.context.clone(), self.progress.clone()).boxed());
            wait = PATIENCE;
        }
        self.deadline = Some(Instant::now() + wait);
    }
}

impl BodySource for HedgedBody {
    type Error = Failure;

    fn remaining(&self) -> Option<u64> {
        self.progress.remaining()
    }

    fn may_be_cut(&self) -> bool {
        match &self.current {
            Current::First(body) => body.may_be_cut(),
            Current::Later(rest) => rest.may_be_cut(),
            Current::Cut(_) => true,
        }
    }

    async fn next(&mut self, readers: Readers<'_>) -> Result<Option<Bytes>, Failure> {
        loop {
            let Self { current, rival, deadline, .. } = self;
            let current = async {
                Ok::<_, Failure>(match current {
                    Current::First(body) => body.next().await?,
                    Current::Later(rest) => rest.next().await?,
                    Current::Cut(_) => std::future::pending().await,
                })
            };
            // These two are lazy, so a body that is there already costs no timer.
            let second = async {
                match rival {
                    Some(rival) => rival.await,
                    None => std::future::pending().await,
                }
            };
            let silence = async {
                tokio::time::sleep_until(*deadline.get_or_insert_with(|| Instant::now() + PATIENCE)).await
            };
            tokio::select! {
                biased;
                chunk = current => {
                    let chunk = match chunk {
                        Ok(chunk) => chunk,
                        Err(failure) => {
                            self.on_cut(failure)?;
                            continue;
                        }
                    };
                    (self.rival, self.deadline) = (None, None);
                    self.progress.advance(chunk.as_deref().unwrap_or_default());
                    return Ok(chunk);
                }
                opened = second => {
                    self.rival = None;
                    match opened {
                        Some(rest) => self.current = Current::Later(Box::new(rest)),
                        None => {
                            if let Current::Cut(failure) = &mut self.current {
                                let pause = PAUSES.get(self.failed_resumes);
                                let pause = *pause.ok_or_else(|| failure.take().unwrap_or(BodyError.into()))?;
                                let open = Continuation::open(self.context.clone(), self.progress.clone());
                                self.rival = Some(tokio::time::sleep(pause).then(|()| open).boxed());
                                self.failed_resumes += 1;
                                continue;
                            }
                            self.attempts_left = 0;
                            readers.mark_stalled();
                        }
                    }
                }
                () = silence => self.on_silence(readers),
            }
        }
    }
}
