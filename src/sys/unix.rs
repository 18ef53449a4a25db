//! Linux, macOS and the BSDs.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, IoSlice, IoSliceMut};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Access, OFlags};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::time::{ClockId, clock_gettime};
use socket2::Socket;
pub use tokio::signal::unix::Signal;
use tokio::signal::unix::{SignalKind, signal};

use super::{Readers, Signals, Space};

/// Whether a socket announces each arrival anew, so that a short read may be taken to have emptied it.
pub const EDGE_TRIGGERED: bool = true;

/// Whether the part of a file that was never written takes no room, on the usual file systems.
pub const FILES_HAVE_HOLES: bool = true;

const MAX_DESCRIPTORS: u64 = 1 << 20;

/// A folder that no other process can lock. The open folder carries the lock, which therefore needs no
/// write and never goes stale.
pub struct LockedFolder {
    pub(super) file: File,
    /// Device and inode.
    identity: (u64, u64),
}

impl LockedFolder {
    pub fn lock(path: &Path) -> Result<Self, TryLockError> {
        let file = File::open(path).map_err(TryLockError::Error)?;
        let metadata = file.metadata().map_err(TryLockError::Error)?;
        file.try_lock().map(|()| Self { file, identity: (metadata.dev(), metadata.ino()) })
    }

    /// False once the folder has been deleted, even if another has taken its name.
    pub fn is_at(&self, path: &Path) -> io::Result<bool> {
        match std::fs::metadata(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            there => there.map(|there| (there.dev(), there.ino()) == self.identity),
        }
    }

    pub fn space(&self) -> io::Result<Space> {
        let stat = rustix::fs::fstatvfs(&self.file)?;
        let bytes = |blocks: u64| blocks.saturating_mul(stat.f_frsize);
        Ok(Space {
            free: bytes(stat.f_bavail),
            total: bytes(stat.f_blocks),
            free_inodes: stat.f_favail,
            total_inodes: stat.f_files,
        })
    }
}

/// Makes `folder` and those above it, for this user alone.
pub fn create_private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Writes the entries of `folder` to the disk.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, NotFound, ReadOnlyFilesystem, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // There is nothing to write, or the file system has no way to be asked.
        Err(error) if matches!(error.kind(), NotFound | ReadOnlyFilesystem | InvalidInput | Unsupported) => {
            Ok(())
        }
        result => result,
    }
}

/// Fails if the file exists.
pub fn create_new(path: &Path, readers: Readers) -> io::Result<File> {
    let mode = match readers {
        Readers::Owner => 0o600,
        Readers::Everyone => 0o644,
    };
    OpenOptions::new().write(true).create_new(true).mode(mode).open(path)
}

/// False where that cannot be told.
pub fn everyone_can_read(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.mode() & 0o004 != 0)
}

/// Opens a log for appending. A new one can be read by its owner and group.
pub fn open_log(path: &Path) -> io::Result<File> {
    // Opening a FIFO that nobody reads would block. Writes may block: they have a thread of their own.
    let nonblocking = OFlags::NONBLOCK.bits().cast_signed();
    let file =
        OpenOptions::new().append(true).create(true).mode(0o640).custom_flags(nonblocking).open(path)?;
    rustix::fs::fcntl_setfl(&file, OFlags::APPEND)?;
    Ok(file)
}

/// Fills `pieces` from `offset` on. On Windows this moves the file's position, so whoever shares the file must
/// give offsets too.
pub fn read_exact_at(file: &File, mut pieces: &mut [IoSliceMut<'_>], mut offset: u64) -> io::Result<()> {
    while pieces.iter().any(|piece| !piece.is_empty()) {
        match rustix::io::retry_on_intr(|| rustix::io::preadv(file, pieces, offset))? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => {
                IoSliceMut::advance_slices(&mut pieces, read);
                offset += read as u64;
            }
        }
    }
    Ok(())
}

/// Writes `pieces` one behind the other, from `offset` on.
pub fn write_all_at(file: &File, pieces: &[&[u8]], mut offset: u64) -> io::Result<()> {
    let mut pieces: Vec<_> =
        pieces.iter().filter(|piece| !piece.is_empty()).map(|piece| IoSlice::new(piece)).collect();
    let mut rest = &mut pieces[..];
    while !rest.is_empty() {
        match rustix::io::retry_on_intr(|| rustix::io::pwritev(file, rest, offset))? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            written => {
                IoSlice::advance_slices(&mut rest, written);
                offset += written as u64;
            }
        }
    }
    Ok(())
}

/// Lets a listener take its port while the connections of the last run are still closing.
pub fn allow_rebinding(socket: &Socket) -> io::Result<()> {
    socket.set_reuse_address(true)
}

pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
}

pub fn is_out_of_memory(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::NOMEM)
}

/// The usual soft limit of 1024 is too low for a proxy. Nothing is sized from the limit.
pub fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    let mut wanted = limit.maximum.map_or(MAX_DESCRIPTORS, |maximum| maximum.min(MAX_DESCRIPTORS));
    // macOS states no maximum, yet refuses more than `kern.maxfilesperproc`.
    while limit.current.is_some_and(|current| current < wanted)
        && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit }).is_err()
    {
        wanted /= 2;
    }
}

pub fn hosts_file() -> PathBuf {
    "/etc/hosts".into()
}

pub fn resolv_conf() -> Option<&'static Path> {
    Some(Path::new("/etc/resolv.conf"))
}

/// The domains that complete a short name, unless resolv.conf names others.
pub fn search_domains() -> Vec<String> {
    let hostname = dns_lookup::get_hostname().unwrap_or_default();
    hostname.split_once('.').map(|(_, domain)| domain.to_owned()).into_iter().collect()
}

/// The program that `path` stands for, if this user can run it.
pub fn program_at(path: PathBuf) -> Option<PathBuf> {
    (path.is_file() && rustix::fs::access(&path, Access::EXEC_OK).is_ok()).then_some(path)
}

/// The processor time that this thread has used.
pub fn thread_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// Takes over the signals. Needs a running runtime.
pub fn signals() -> io::Result<Signals> {
    // With a handler in place, a write past the file size limit is an error instead of the end.
    let _ = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    Ok(Signals {
        terminate: signal(SignalKind::terminate())?,
        interrupt: signal(SignalKind::interrupt())?,
        reload: signal(SignalKind::hangup())?,
        reopen_log: signal(SignalKind::user_defined1())?,
    })
}
