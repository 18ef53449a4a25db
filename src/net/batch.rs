//! Under load, a thread takes all its requests through one stage before it starts on the next.
//!
//! Each stage's code then stays in the processor's caches, and a peer is woken once for many writes. The
//! idea is Larus and Parkes's cohort scheduling. The first request to reach a stage after the thread has
//! rested goes straight on, so an idle proxy adds no delay.

use std::cell::Cell;

#[derive(Clone, Copy)]
pub enum Stage {
    Answer = 1,
    WriteToOrigin = 2,
    WriteToClient = 4,
}

thread_local! {
    static REACHED_SINCE_REST: Cell<u8> = const { Cell::new(0) };
}

/// For the runtime to call when a thread has run out of work.
pub fn rest() {
    REACHED_SINCE_REST.set(0);
}

/// Lets the other tasks that are ready catch up, if the thread is busy.
pub async fn enter(stage: Stage) {
    let reached = REACHED_SINCE_REST.replace(REACHED_SINCE_REST.get() | stage as u8);
    if reached & stage as u8 != 0 {
        tokio::task::yield_now().await;
    }
}
