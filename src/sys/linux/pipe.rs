//! Pipes, through which Linux moves bytes to a socket without copying them.

use std::io;
use std::os::fd::OwnedFd;

use parking_lot::Mutex;
use rustix::io::Errno;
use rustix::pipe::{IoSliceRaw, PipeFlags, SpliceFlags};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::refusal::Refusable;

const SIZE: usize = 512 * 1024;

/// Linux gives a user 64 MiB of pipes at full size. Without a pipe, bytes are copied.
static PIPES: Semaphore = Semaphore::const_new(96);
/// All empty.
static SPARE: Mutex<Vec<Pipe>> = Mutex::new(Vec::new());
static SPLICE: Refusable = Refusable::new("splice");

pub struct Pipe {
    exit: OwnedFd,
    entry: OwnedFd,
    held: usize,
    _permit: SemaphorePermit<'static>,
}

impl Pipe {
    pub fn take() -> Option<Self> {
        if SPLICE.was_refused() {
            return None;
        }
        if let Some(pipe) = SPARE.lock().pop() {
            return Some(pipe);
        }
        let permit = PIPES.try_acquire().ok()?;
        let (exit, entry) = rustix::pipe::pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK).ok()?;
        rustix::pipe::fcntl_setpipe_size(&entry, SIZE).ok()?;
        Some(Self { exit, entry, held: 0, _permit: permit })
    }

    /// Keeps an empty pipe for the next taker, and closes any other.
    pub fn put_back(self) {
        if self.is_empty() {
            SPARE.lock().push(self);
        }
    }

    pub fn close_spare() {
        SPARE.lock().clear();
    }

    pub fn is_empty(&self) -> bool {
        self.held == 0
    }

    /// `None` if nothing can be moved now.
    pub fn fill_from(&mut self, socket: &TcpStream) -> io::Result<Option<usize>> {
        if SPLICE.was_refused() {
            return Ok(None);
        }
        let moved = match rustix::pipe::splice(socket, None, &self.entry, None, SIZE, SpliceFlags::NONBLOCK) {
            Err(Errno::AGAIN) => None,
            result => SPLICE.check(result)?,
        };
        self.held += moved.unwrap_or(0);
        Ok(moved)
    }

    /// Takes references to the start of `pages`, which must be part of a `cache::Entry::pages`: the
    /// client is sent whatever the memory holds when the kernel gets to it.
    #[allow(unsafe_code, reason = "it about halves the CPU time of a 512 KiB hit, and has no safe wrapper")]
    pub fn fill_with(&mut self, pages: &[u8]) -> io::Result<()> {
        // SAFETY: on the write end of a pipe, and without `GIFT`, `vmsplice` only reads the memory.
        let moved = unsafe {
            rustix::pipe::vmsplice(&self.entry, &[IoSliceRaw::from_slice(pages)], SpliceFlags::NONBLOCK)
        };
        self.held += moved?;
        Ok(())
    }

    /// `None` if the system refuses. The bytes are then still in the pipe.
    pub fn drain_to(&mut self, socket: &TcpStream) -> io::Result<Option<usize>> {
        let moved = rustix::pipe::splice(&self.exit, None, socket, None, self.held, SpliceFlags::NONBLOCK);
        let moved = SPLICE.check(moved)?;
        self.held -= moved.unwrap_or(0);
        if moved == Some(0) { Err(io::ErrorKind::WriteZero.into()) } else { Ok(moved) }
    }

    /// Empties the pipe by copying.
    pub fn read_back(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.held];
        while self.held > 0 {
            let start = bytes.len() - self.held;
            self.held -= rustix::io::read(&self.exit, &mut bytes[start..])?;
        }
        Ok(bytes)
    }
}
