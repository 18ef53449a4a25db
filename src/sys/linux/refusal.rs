//! System calls that a seccomp filter or a file system may refuse, and that have a slower stand-in.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::io::Errno;

pub struct Refusable {
    call: &'static str,
    refused: AtomicBool,
}

impl Refusable {
    pub const fn new(call: &'static str) -> Self {
        Self { call, refused: AtomicBool::new(false) }
    }

    pub fn was_refused(&self) -> bool {
        self.refused.load(Relaxed)
    }

    /// `None` if `result` is a refusal, which is remembered.
    pub fn check(&self, result: Result<usize, Errno>) -> io::Result<Option<usize>> {
        match result {
            Err(error @ (Errno::PERM | Errno::ACCESS | Errno::NOSYS | Errno::INVAL | Errno::OPNOTSUPP)) => {
                if !self.refused.swap(true, Relaxed) {
                    tracing::info!("the system refuses {} ({error}), so bytes are copied", self.call);
                }
                Ok(None)
            }
            result => Ok(Some(result?)),
        }
    }
}
