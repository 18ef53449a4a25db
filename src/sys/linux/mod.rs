//! What only Linux offers: sending without a copy, reading without a wait, redirected connections, and systemd.

mod crypt;
mod pipe;
mod refusal;
mod sendfile;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, IoSliceMut};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

pub use crypt::crypt;
pub use pipe::Pipe;
use rustix::fs::{Mode, OFlags, ResolveFlags};
use rustix::io::ReadWriteFlags;
use rustix::ioctl::{Getter, Opcode, ioctl};
pub use sendfile::{can_send_cached, last_change, send_file};
use tokio::net::TcpStream;

use super::LockedFolder;

/// Whether [`Pipe::take`] can ever succeed.
pub const CAN_SPLICE: bool = true;
/// Whether [`original_destination`] can ever succeed.
pub const CAN_REDIRECT: bool = true;
/// The flag that has a send wait for what follows, for at most 200 ms.
pub const SEND_WITH_NEXT: i32 = libc::MSG_MORE;

/// Lets a socket have addresses that are not this machine's, as TPROXY needs. It takes `CAP_NET_ADMIN`.
pub fn allow_foreign_addresses(socket: &socket2::Socket, is_ipv4: bool) -> io::Result<()> {
    if is_ipv4 { socket.set_ip_transparent_v4(true) } else { socket.set_ip_transparent_v6(true) }
}

/// Where a connection was going before the firewall redirected it to `listener`.
pub fn original_destination(
    stream: &TcpStream,
    listener: std::net::SocketAddr,
) -> io::Result<std::net::SocketAddr> {
    let socket = socket2::SockRef::from(stream);
    let original = if listener.is_ipv4() { socket.original_dst_v4() } else { socket.original_dst_v6() }?;
    let original = original.as_socket().ok_or(io::ErrorKind::InvalidData)?;
    Ok((original.ip(), original.port()).into())
}

/// Opens `path` within `folder`, if the kernel can find it without the disk.
pub fn open_cached(folder: &LockedFolder, path: &str) -> io::Result<File> {
    // Updating the access time could wait for the journal.
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOATIME | OFlags::NONBLOCK;
    Ok(rustix::fs::openat2(&folder.file, path, flags, Mode::empty(), ResolveFlags::CACHED)?.into())
}

/// Fills `pieces`, if the page cache has all of them.
pub fn read_cached(file: &File, pieces: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
    let read = rustix::io::preadv2(file, pieces, offset, ReadWriteFlags::NOWAIT)?;
    let wanted: usize = pieces.iter().map(|piece| piece.len()).sum();
    if read == wanted { Ok(()) } else { Err(io::ErrorKind::WouldBlock.into()) }
}

/// The bytes that the kernel has taken from us and not sent yet. Zero where it does not tell.
#[allow(unsafe_code, reason = "a system call that has no safe wrapper")]
pub fn unsent(socket: &TcpStream) -> u64 {
    const SIOCOUTQNSD: Opcode = 0x894b;
    // SAFETY: this request writes one `int`.
    let count = unsafe { ioctl(socket, Getter::<SIOCOUTQNSD, i32>::new()) };
    count.ok().and_then(|count| count.try_into().ok()).unwrap_or(0)
}

/// The protocol of sd_notify(3), whose crate cannot reach an abstract socket. Does nothing unless a
/// service manager is listening.
pub fn notify_service_manager(state: &str) {
    if let Some(name) = std::env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty())
        && let Err(error) = send_state(&name, state)
    {
        tracing::warn!("cannot notify systemd at {}: {error}", name.display());
    }
}

fn send_state(name: &OsStr, state: &str) -> io::Result<usize> {
    let address = match name.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(Duration::from_secs(1)))?;
    socket.send_to_addr(format!("{state}\n").as_bytes(), &address)
}
