//! Every call that differs by operating system. Nothing outside this folder asks which system it is on.
//!
//! `unix` and `windows` give the same names to what every system has to do, and `unix` documents them.
//! `linux` has the shortcuts that only Linux offers, and `portable` declines each of them elsewhere, upon
//! which the caller takes its ordinary path. `tests/platforms/run` checks the systems that CI does not.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod portable;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(not(target_os = "linux"))]
pub use portable::*;
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// Of a file system. A total of zero means that it states no such limit.
pub struct Space {
    pub free: u64,
    pub total: u64,
    pub free_inodes: u64,
    pub total_inodes: u64,
}

/// Who may read a new file. On Windows a file has the access list of its folder instead.
#[derive(Clone, Copy)]
pub enum Readers {
    Owner,
    Everyone,
}

/// The requests that the system passes to a running proxy.
pub struct Signals {
    pub terminate: Signal,
    pub interrupt: Signal,
    pub reload: Signal,
    pub reopen_log: Signal,
}
