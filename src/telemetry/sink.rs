//! Lines on their way to a file or a stream, which may block for ever without holding up a request.

use std::cell::Cell;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// What may wait for a stuck destination. Later lines are dropped and counted.
const MAX_BACKLOG: usize = 4 << 20;
/// The rest after a write, in which the next batch gathers.
const PAUSE: Duration = Duration::from_millis(10);

pub type Output = Box<dyn Write + Send>;

#[derive(Clone)]
pub struct Sink(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    work: Condvar,
    drained: Condvar,
}

#[derive(Default)]
struct State {
    backlog: Vec<u8>,
    backlog_lines: u64,
    next_output: Option<Output>,
    writing: bool,
    dropped: u64,
}

impl Sink {
    /// Starts the thread that writes to `output`. It tells `on_error` of each failed write.
    pub fn start(name: &str, output: Output, on_error: fn(&io::Error)) -> io::Result<Self> {
        let sink = Self(Arc::default());
        let shared = sink.0.clone();
        std::thread::Builder::new().name(name.to_owned()).spawn(move || shared.run(output, on_error))?;
        Ok(sink)
    }

    /// Lets `write` append one whole line. False if the line was dropped.
    pub fn push(&self, write: impl FnOnce(&mut Vec<u8>)) -> bool {
        thread_local! {
            /// Lines are formatted here, so that threads share the lock only for a copy.
            static LINE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
        }
        // Gone if the thread is ending, when a last request may still be reported.
        let mut line = LINE.try_with(Cell::take).unwrap_or_default();
        write(&mut line);
        let queued = self.queue(&line);
        line.clear();
        let _ = LINE.try_with(|kept| kept.set(line));
        queued
    }

    fn queue(&self, line: &[u8]) -> bool {
        let mut state = self.0.state.lock();
        if state.backlog.len() >= MAX_BACKLOG {
            state.dropped += 1;
            return false;
        }
        state.backlog.extend_from_slice(line);
        state.backlog_lines += 1;
        let sleeping = !state.writing;
        drop(state);
        if sleeping {
            self.0.work.notify_one();
        }
        true
    }

    pub fn redirect(&self, output: Output) {
        self.0.state.lock().next_output = Some(output);
        self.0.work.notify_one();
    }

    pub fn dropped(&self) -> u64 {
        self.0.state.lock().dropped
    }

    /// Waits until all is written, for at most `patience`.
    pub fn flush(&self, patience: Duration) {
        let busy = |state: &mut State| state.writing || !state.backlog.is_empty();
        self.0.drained.wait_while_until(&mut self.0.state.lock(), busy, Instant::now() + patience);
    }
}

impl Shared {
    fn run(&self, mut output: Output, on_error: fn(&io::Error)) {
        let mut batch = Vec::new();
        loop {
            let mut state = self.state.lock();
            while state.backlog.is_empty() && state.next_output.is_none() {
                state.writing = false;
                self.drained.notify_all();
                self.work.wait(&mut state);
            }
            state.writing = true;
            std::mem::swap(&mut state.backlog, &mut batch);
            let lines = std::mem::take(&mut state.backlog_lines);
            let next_output = state.next_output.take();
            drop(state);

            output = next_output.unwrap_or(output);
            if let Err(error) = output.write_all(&batch).and_then(|()| output.flush()) {
                self.state.lock().dropped += lines;
                on_error(&error);
            }
            batch.clear();
            std::thread::sleep(PAUSE);
        }
    }
}
