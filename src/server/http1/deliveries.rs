//! The responses that hyper has taken whole and perhaps not written. Each is logged once it has left.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::activity::Activity;
use crate::proxy::Transaction;

/// Those that are left when this is dropped were not delivered.
pub struct Deliveries {
    activity: Arc<Activity>,
    /// Oldest first, each with the count of hyper's flushes when it was taken.
    waiting: Mutex<VecDeque<(u64, Box<Transaction>)>>,
}

impl Deliveries {
    pub fn new(activity: Arc<Activity>) -> Self {
        Self { activity, waiting: Mutex::default() }
    }

    pub fn add(&self, transaction: Box<Transaction>) {
        self.waiting.lock().push_back((self.activity.flushes(), transaction));
    }

    pub fn report_flushed(&self) {
        let (flushes, mut waiting) = (self.activity.flushes(), self.waiting.lock());
        while waiting.pop_front_if(|(taken_at, _)| *taken_at < flushes).is_some() {}
    }

    /// Reports as aborted the responses that the last `unsent` bytes belong to, and the others as they are.
    pub fn report_all(&self, mut unsent: u64) {
        let mut waiting = std::mem::take(&mut *self.waiting.lock());
        for outcome in waiting.iter_mut().rev().map(|(_, transaction)| &mut transaction.outcome) {
            let size = outcome.head_bytes + outcome.body_bytes;
            outcome.aborted |= unsent > 0;
            outcome.body_bytes = outcome.body_bytes.saturating_sub(unsent);
            unsent = unsent.saturating_sub(size);
        }
    }
}

impl Drop for Deliveries {
    fn drop(&mut self) {
        self.waiting.get_mut().iter_mut().for_each(|(_, transaction)| transaction.outcome.aborted = true);
        self.report_all(self.activity.blocked_bytes());
    }
}
