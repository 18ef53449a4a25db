//! Sending from the page cache to a socket.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use memmap2::MmapOptions;
use rustix::io::Errno;
use socket2::SockRef;
use tokio::net::TcpStream;

/// Set once the system has refused the call, as a seccomp filter or a file system may.
static REFUSED: AtomicBool = AtomicBool::new(false);

/// The change time of `file` in nanoseconds, unless that is so recent that another write could get the same.
pub fn last_change(file: &File) -> Option<u128> {
    let metadata = file.metadata().ok()?;
    let changed = Duration::new(metadata.ctime().try_into().ok()?, metadata.ctime_nsec().try_into().ok()?);
    // File systems count in the kernel's ticks, or in whole seconds.
    let tick = Duration::from_millis(if changed.subsec_nanos() == 0 { 2000 } else { 20 });
    (changed + tick < SystemTime::UNIX_EPOCH.elapsed().ok()?).then_some(changed.as_nanos())
}

/// Whether the page cache has all of `range`. `sendfile` has no flag that keeps it from waiting for the disk.
#[allow(unsafe_code, reason = "a system call that has no safe wrapper")]
pub fn can_send_cached(file: &File, range: Range<u64>) -> bool {
    let page = rustix::param::page_size();
    let start = range.start - range.start % page as u64;
    let map = MmapOptions::new().offset(start).len((range.end - start) as usize).map_raw_read_only(file);
    map.is_ok_and(|map| {
        let mut pages = vec![0u8; map.len().div_ceil(page)];
        // SAFETY: the mapping starts on a page and is never read, and `pages` has a byte for each of its pages.
        let result = unsafe { libc::mincore(map.as_mut_ptr().cast(), map.len(), pages.as_mut_ptr()) };
        result == 0 && pages.iter().all(|page| page & 1 == 1) && !REFUSED.load(Relaxed)
    })
}

/// Sends `pieces` of `file` until `socket` is full. Fails only if it could send nothing.
pub fn send_file(
    file: &File,
    pieces: impl Iterator<Item = Range<u64>>,
    socket: &TcpStream,
) -> io::Result<usize> {
    // Or each piece would end in a small packet.
    let _ = SockRef::from(socket).set_tcp_cork(true);
    let mut total = Ok(0);
    for piece in pieces {
        let length = (piece.end - piece.start) as usize;
        let sent = send_piece(file, piece.start, length, socket);
        let is_whole = sent.as_ref().is_ok_and(|&sent| sent == length);
        total = match (total, sent) {
            (Ok(before), Ok(sent)) => Ok(before + sent),
            (Ok(0), error) => error,
            (before, _) => before,
        };
        if !is_whole {
            break;
        }
    }
    let _ = SockRef::from(socket).set_tcp_cork(false);
    total
}

fn send_piece(file: &File, mut offset: u64, length: usize, socket: &TcpStream) -> io::Result<usize> {
    match rustix::fs::sendfile(socket, file, Some(&mut offset), length) {
        Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
        Err(error @ (Errno::PERM | Errno::ACCESS | Errno::NOSYS | Errno::INVAL | Errno::OPNOTSUPP)) => {
            if !REFUSED.swap(true, Relaxed) {
                tracing::info!("the system refuses sendfile ({error}), so bytes are copied");
            }
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, offset)?;
            SockRef::from(socket).send(&bytes)
        }
        result => Ok(result?),
    }
}
