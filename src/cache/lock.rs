//! The cache's one lock. At log level `trace` it times how long it is held.

use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

pub struct Lock<T> {
    inner: Mutex<(T, Holds)>,
}

#[derive(Default)]
struct Holds {
    count: u64,
    total: Duration,
    longest: Duration,
}

pub struct Guard<'a, T> {
    inner: MutexGuard<'a, (T, Holds)>,
    since: Option<Instant>,
}

impl<T> Lock<T> {
    pub fn new(value: T) -> Self {
        Self { inner: Mutex::new((value, Holds::default())) }
    }

    pub fn lock(&self) -> Guard<'_, T> {
        Guard { inner: self.inner.lock(), since: tracing::enabled!(tracing::Level::TRACE).then(Instant::now) }
    }

    /// Logs the holds since the last call.
    pub fn report(&self) {
        let Holds { count, total, longest } = std::mem::take(&mut self.inner.lock().1);
        let (total, longest) = (total.as_nanos(), longest.as_nanos());
        tracing::trace!(
            "the directory's lock was held {count} times, {total} ns in all, {longest} ns at most"
        );
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner.0
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner.0
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        if let Some(held) = self.since.map(|since| since.elapsed()) {
            let holds = &mut self.inner.1;
            *holds =
                Holds { count: holds.count + 1, total: holds.total + held, longest: holds.longest.max(held) };
        }
    }
}
