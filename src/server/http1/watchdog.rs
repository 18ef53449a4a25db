//! The timeouts of a connection, which hyper lacks.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep};

use super::activity::{Activity, Waiting};
use crate::config::Timeouts;
use crate::proxy::Proxy;

/// Looks at the connection a few times per timeout, and ends it if it has not moved on.
pub struct Watchdog {
    timer: Pin<Box<Sleep>>,
    seen: Waiting,
    since: Instant,
}

fn interval(timeouts: &Timeouts) -> Duration {
    timeouts.request.min(timeouts.client) / 8
}

impl Watchdog {
    pub fn new(proxy: &Proxy, activity: &Activity) -> Self {
        let timer = Box::pin(tokio::time::sleep(interval(&proxy.config().timeouts)));
        Self { timer, seen: activity.waiting(), since: Instant::now() }
    }

    /// Ready with what was waited for too long, and the limit.
    pub fn poll_expired(
        &mut self,
        cx: &mut Context<'_>,
        proxy: &Proxy,
        activity: &Activity,
    ) -> Poll<(Waiting, Duration)> {
        loop {
            ready!(self.timer.as_mut().poll(cx));
            let (timeouts, now, waiting) = (proxy.config().timeouts, Instant::now(), activity.waiting());
            if std::mem::replace(&mut self.seen, waiting) != waiting {
                self.since = now;
            }
            let limit = match waiting {
                Waiting::Nothing => Duration::MAX,
                Waiting::NextRequest { after: 0 } | Waiting::RestOfHead { .. } => timeouts.request,
                Waiting::NextRequest { .. } | Waiting::Reader { .. } => timeouts.client,
            };
            if now - self.since >= limit {
                return Poll::Ready((waiting, limit));
            }
            self.timer.as_mut().reset(now + interval(&timeouts));
        }
    }
}
