//! Every call that differs by operating system.

#[cfg(target_os = "linux")]
mod pipe;

#[cfg(target_os = "linux")]
pub use pipe::Pipe;
