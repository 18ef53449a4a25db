//! Sending from the page cache to a socket.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{Duration, SystemTime};

use memmap2::MmapOptions;
use socket2::SockRef;
use tokio::net::TcpStream;

use super::refusal::Refusable;

static SENDFILE: Refusable = Refusable::new("sendfile");

/// The change time of `file` in nanoseconds, unless that is so recent that another write could get the same.
pub fn last_change(file: &File) -> Option<u128> {
    let metadata = file.metadata().ok()?;
    let changed = Duration::new(metadata.ctime().try_into().ok()?, metadata.ctime_nsec().try_into().ok()?);
    // File systems count in the kernel's ticks, or in whole seconds.
    let tick = Duration::from_millis(if changed.subsec_nanos() == 0 { 2000 } else { 20 });
    (changed + tick < SystemTime::UNIX_EPOCH.elapsed().ok()?).then_some(changed.as_nanos())
}

/// Whether the page cache has all of `range`. `sendfile` has no flag that keeps it from waiting for the disk.
pub fn can_send_cached(file: &File, range: Range<u64>) -> bool {
    !SENDFILE.was_refused()
        && cached_by_cachestat(file, &range).unwrap_or_else(|| cached_by_mincore(file, &range))
}

/// `None` before Linux 6.5. It also counts a page that another reader is just bringing back from the disk, which
/// `mincore` does only a moment later.
#[allow(unsafe_code, reason = "it saves a twelfth of a large hit's CPU time, and has no safe wrapper")]
fn cached_by_cachestat(file: &File, range: &Range<u64>) -> Option<bool> {
    const SYS_CACHESTAT: libc::c_long = 451;
    let (asked, mut counts) = ([range.start, range.end - range.start], [0u64; 5]);
    // SAFETY: it reads an offset and a length, and writes five counts of pages, the cached ones first.
    let result =
        unsafe { libc::syscall(SYS_CACHESTAT, file.as_raw_fd(), asked.as_ptr(), counts.as_mut_ptr(), 0) };
    let page = rustix::param::page_size() as u64;
    (result == 0).then(|| counts[0] == range.end.div_ceil(page) - range.start / page)
}

#[allow(unsafe_code, reason = "a system call that has no safe wrapper")]
fn cached_by_mincore(file: &File, range: &Range<u64>) -> bool {
    let page = rustix::param::page_size();
    let start = range.start - range.start % page as u64;
    let map = MmapOptions::new().offset(start).len((range.end - start) as usize).map_raw_read_only(file);
    map.is_ok_and(|map| {
        let mut pages = vec![0u8; map.len().div_ceil(page)];
        // SAFETY: the mapping starts on a page and is never read, and `pages` has a byte for each of its pages.
        let result = unsafe { libc::mincore(map.as_mut_ptr().cast(), map.len(), pages.as_mut_ptr()) };
        result == 0 && pages.iter().all(|page| page & 1 == 1)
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
    match SENDFILE.check(rustix::fs::sendfile(socket, file, Some(&mut offset), length))? {
        Some(0) => Err(io::ErrorKind::UnexpectedEof.into()),
        Some(sent) => Ok(sent),
        None => {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, offset)?;
            SockRef::from(socket).send(&bytes)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_of_asking_the_page_cache_tell_written_pages_from_others() {
        const MIB: u64 = 1 << 20;
        let file = tempfile::tempfile().unwrap();
        file.set_len(64 * MIB).unwrap();
        file.write_all_at(&vec![1; MIB as usize], 0).unwrap();
        for (range, is_cached) in
            [(0..MIB, true), (4097..70_001, true), (5..32 * MIB, false), (40 * MIB..41 * MIB, false)]
        {
            assert_eq!(cached_by_mincore(&file, &range), is_cached, "{range:?}");
            assert_eq!(can_send_cached(&file, range.clone()), is_cached, "{range:?}");
        }
    }
}
