//! Stands for `linux` on other systems, and declines each of its shortcuts.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::ops::Range;

use tokio::net::TcpStream;

use super::LockedFolder;

pub const CAN_SPLICE: bool = false;
pub const CAN_REDIRECT: bool = false;
pub const SEND_WITH_NEXT: i32 = 0;

pub fn allow_foreign_addresses(_: &socket2::Socket, _is_ipv4: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn original_destination(_: &TcpStream, _: SocketAddr) -> io::Result<SocketAddr> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn crypt(_password: &[u8], _setting: &str) -> Option<Vec<u8>> {
    None
}

/// There is never one to be had.
pub enum Pipe {}

impl Pipe {
    pub fn take() -> Option<Self> {
        None
    }

    pub fn close_spare() {}

    pub fn put_back(self) {}

    pub fn is_empty(&self) -> bool {
        match *self {}
    }

    pub fn fill_from(&mut self, _: &TcpStream) -> io::Result<Option<usize>> {
        match *self {}
    }

    pub fn fill_with(&mut self, _: &[u8]) -> io::Result<()> {
        match *self {}
    }

    pub fn drain_to(&mut self, _: &TcpStream) -> io::Result<Option<usize>> {
        match *self {}
    }

    pub fn read_back(&mut self) -> io::Result<Vec<u8>> {
        match *self {}
    }
}

pub fn open_cached(_: &LockedFolder, _: &str) -> io::Result<File> {
    Err(io::ErrorKind::WouldBlock.into())
}

pub fn read_cached(_: &File, _: &mut [io::IoSliceMut<'_>], _: u64) -> io::Result<()> {
    Err(io::ErrorKind::WouldBlock.into())
}

pub fn last_change(_: &File) -> Option<u128> {
    None
}

pub fn can_send_cached(_: &File, _: Range<u64>) -> bool {
    false
}

pub fn send_file(_: &File, _: impl Iterator<Item = Range<u64>>, _: &TcpStream) -> io::Result<usize> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn unsent(_: &TcpStream) -> u64 {
    0
}

pub fn notify_service_manager(_: &str) {}
