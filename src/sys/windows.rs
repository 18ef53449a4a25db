//! Windows. See `unix` for what each name means.
//!
//! Deleting and renaming need nothing here. The standard library opens files with `FILE_SHARE_DELETE`, so a
//! reader keeps a deleted file. Some file systems hold on to its name until then, but the cache never uses a
//! name twice.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::time::Duration;

use socket2::Socket;
use tokio::signal::windows::{self as console, CtrlBreak, CtrlC, CtrlClose, CtrlShutdown};
use windows_registry::LOCAL_MACHINE;
use windows_sys::Win32::Foundation::{
    ERROR_INVALID_FUNCTION, ERROR_NO_SYSTEM_RESOURCES, ERROR_TOO_MANY_OPEN_FILES, FILETIME,
};
use windows_sys::Win32::Networking::WinSock::{WSAEMFILE, WSAENOBUFS};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_SHARE_READ, FILE_SHARE_WRITE, GetDiskFreeSpaceExW,
};
use windows_sys::Win32::System::Threading::{GetCurrentThread, GetThreadTimes};

use super::{Readers, Signals, Space};

pub const EDGE_TRIGGERED: bool = false;

/// NTFS writes zeros up to where a write begins, unless a file is specially marked.
pub const FILES_HAVE_HOLES: bool = false;

/// Only a file can be locked, so the folder gets one. The lock ends with the process.
pub struct LockedFolder {
    _lock: File,
    path: PathBuf,
}

impl LockedFolder {
    pub fn lock(path: &Path) -> Result<Self, TryLockError> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(true).share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE);
        let file = options.open(path.join("lock")).map_err(TryLockError::Error)?;
        file.try_lock().map(|()| Self { _lock: file, path: path.into() })
    }

    /// The lock file is not shared for deleting, which keeps its folder in place.
    pub fn is_at(&self, path: &Path) -> io::Result<bool> {
        Ok(self.path == path)
    }

    #[allow(unsafe_code, reason = "a system call that has no safe wrapper")]
    pub fn space(&self) -> io::Result<Space> {
        // The name of a network share must end with a separator.
        let name: Vec<u16> = self.path.join("").as_os_str().encode_wide().chain([0]).collect();
        let (mut free, mut total) = (0, 0);
        // SAFETY: the name ends with a zero, and each result is either a `u64` of ours or not asked for.
        if unsafe { GetDiskFreeSpaceExW(name.as_ptr(), &mut free, &mut total, null_mut()) } == 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(Space { free, total, free_inodes: 0, total_inodes: 0 })
    }
}

/// A folder inherits its access list. The default one is within the user's profile, which is private.
pub fn create_private_folder(folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)
}

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, NotFound, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    let opened = OpenOptions::new().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(folder);
    opened.and_then(|folder| folder.sync_all()).or_else(|error| match error.kind() {
        // There is nothing to write, or the file system has no way to be asked.
        NotFound | ReadOnlyFilesystem | InvalidInput | Unsupported | PermissionDenied => Ok(()),
        _ if has_code(&error, ERROR_INVALID_FUNCTION) => Ok(()),
        _ => Err(error),
    })
}

pub fn create_new(path: &Path, _: Readers) -> io::Result<File> {
    File::create_new(path)
}

pub fn everyone_can_read(_: &Path) -> bool {
    false
}

pub fn open_log(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).open(path)
}

pub fn read_exact_at(file: &File, pieces: &mut [io::IoSliceMut<'_>], mut offset: u64) -> io::Result<()> {
    for piece in pieces {
        while !piece.is_empty() {
            let read = file.seek_read(piece, offset)?;
            if read == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            piece.advance(read);
            offset += read as u64;
        }
    }
    Ok(())
}

pub fn write_all_at(file: &File, pieces: &[&[u8]], offset: u64) -> io::Result<()> {
    let (bytes, mut done) = (pieces.concat(), 0);
    while done < bytes.len() {
        match file.seek_write(&bytes[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            written => done += written,
        }
    }
    Ok(())
}

/// Windows allows that anyway. Its `SO_REUSEADDR` would let a second process take a port that is in use.
pub fn allow_rebinding(_: &Socket) -> io::Result<()> {
    Ok(())
}

pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(WSAEMFILE | WSAENOBUFS)) || has_code(error, ERROR_TOO_MANY_OPEN_FILES)
}

pub fn is_out_of_memory(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::OutOfMemory || has_code(error, ERROR_NO_SYSTEM_RESOURCES)
}

fn has_code(error: &io::Error, code: u32) -> bool {
    error.raw_os_error() == Some(code.cast_signed())
}

/// There is no such limit.
pub fn raise_descriptor_limit() {}

pub fn hosts_file() -> PathBuf {
    let root = std::env::var_os("SystemRoot").unwrap_or_else(|| r"C:\Windows".into());
    Path::new(&root).join(r"System32\drivers\etc\hosts")
}

pub fn resolv_conf() -> Option<&'static Path> {
    None
}

/// A group policy's search list, or else the machine's, or else its own domain and the one from DHCP.
pub fn search_domains() -> Vec<String> {
    const POLICY: &str = r"SOFTWARE\Policies\Microsoft\Windows NT\DNSClient";
    const TCPIP: &str = r"SYSTEM\CurrentControlSet\Services\Tcpip\Parameters";
    let read = |key, name| -> Vec<String> {
        let list = LOCAL_MACHINE.open(key).and_then(|key| key.get_string(name)).unwrap_or_default();
        list.split([',', ' ']).filter(|domain| !domain.is_empty()).map(String::from).collect()
    };
    let own = [read(TCPIP, "Domain"), read(TCPIP, "DhcpDomain")].concat();
    let lists = [read(POLICY, "SearchList"), read(TCPIP, "SearchList"), own];
    lists.into_iter().find(|list| !list.is_empty()).unwrap_or_default()
}

/// The extension may be left out. These are the ones that can be started without a shell's help.
pub fn program_at(path: PathBuf) -> Option<PathBuf> {
    const EXTENSIONS: [&str; 4] = ["com", "exe", "bat", "cmd"];
    let given = path.extension().unwrap_or_default();
    if EXTENSIONS.iter().any(|extension| given.eq_ignore_ascii_case(extension)) {
        return path.is_file().then_some(path);
    }
    EXTENSIONS.iter().map(|extension| path.with_added_extension(extension)).find(|path| path.is_file())
}

#[allow(unsafe_code, reason = "a system call that has no safe wrapper")]
pub fn thread_time() -> Duration {
    let [mut created, mut ended, mut kernel, mut user] = [FILETIME::default(); 4];
    // SAFETY: the handle stands for this thread, and the four results are ours. A failure leaves them zero.
    unsafe { GetThreadTimes(GetCurrentThread(), &mut created, &mut ended, &mut kernel, &mut user) };
    let ticks = |time: FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
    Duration::from_nanos((ticks(kernel) + ticks(user)) * 100)
}

/// The console's events. None of them stands for a reload.
pub enum Signal {
    Interrupt(CtrlC),
    Terminate(CtrlBreak, CtrlClose, CtrlShutdown),
    Never,
}

impl Signal {
    pub async fn recv(&mut self) -> Option<()> {
        match self {
            Self::Interrupt(key) => key.recv().await,
            Self::Terminate(key, window, system) => tokio::select! {
                event = key.recv() => event,
                event = window.recv() => event,
                event = system.recv() => event,
            },
            Self::Never => std::future::pending().await,
        }
    }
}

pub fn signals() -> io::Result<Signals> {
    Ok(Signals {
        terminate: Signal::Terminate(
            console::ctrl_break()?,
            console::ctrl_close()?,
            console::ctrl_shutdown()?,
        ),
        interrupt: Signal::Interrupt(console::ctrl_c()?),
        reload: Signal::Never,
        reopen_log: Signal::Never,
    })
}
