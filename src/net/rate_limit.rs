//! The bandwidth limit: what a client is sent is cut into slices, and each waits for its turn.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, Sleep};

/// What a client may catch up on after a pause.
const BURST: Duration = Duration::from_millis(100);
const SLICES_PER_SECOND: u64 = 20;

/// The time at which all that a client was sent is paid for.
pub struct Bucket(Mutex<Instant>);

impl Default for Bucket {
    /// Without credit, or a client would get a fresh burst each time it reconnects.
    fn default() -> Self {
        Self(Mutex::new(Instant::now()))
    }
}

pub struct RateLimit {
    pub bucket: Arc<Bucket>,
    pub bytes_per_second: u64,
}

impl RateLimit {
    /// The most to send at once.
    pub fn slice(&self) -> usize {
        (self.bytes_per_second / SLICES_PER_SECOND).clamp(1, 256 * 1024) as usize
    }

    /// Ends when `bytes` may be sent.
    pub fn turn(&self, bytes: usize) -> Sleep {
        tokio::time::sleep_until(self.charge(bytes, Instant::now()))
    }

    fn charge(&self, bytes: usize, now: Instant) -> Instant {
        let earliest = now.checked_sub(BURST).unwrap_or(now);
        let cost = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second.max(1) as f64);
        let mut paid = self.bucket.0.lock();
        *paid = earliest.max(*paid) + cost;
        *paid
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_queue_on_one_bucket_and_a_pause_earns_only_a_short_burst() {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        let bucket = Arc::new(Bucket(Mutex::new(start)));
        let [one, other] = [(); 2].map(|()| RateLimit { bucket: bucket.clone(), bytes_per_second: 1000 });
        assert_eq!(one.charge(1000, start), start + second);
        assert_eq!(other.charge(1000, start), start + 2 * second);
        assert_eq!(one.charge(1000, start + 60 * second), start + 61 * second - BURST);
    }
}
