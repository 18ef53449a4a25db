//! The processes of one helper. Each has one question at a time.

use std::io;
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::reply::Reply;
use crate::telemetry::Seldom;

/// Room for a long URL, or a Kerberos token.
const MAX_REPLY: u64 = 128 * 1024;

#[derive(Clone, Debug)]
pub struct Command {
    pub program: PathBuf,
    pub arguments: Vec<String>,
    pub directory: PathBuf,
    pub processes: u16,
    /// For a free process, and again for its answer.
    pub timeout: Duration,
    /// Whether lines start with a channel number, as under Squid's `concurrency`.
    pub channels: bool,
}

/// Starts processes when they are first needed.
pub struct Pool {
    command: Command,
    slots: Semaphore,
    idle: Mutex<Vec<Process>>,
    warning: Seldom,
}

/// The right to ask one question.
pub struct Turn<'a> {
    pool: &'a Pool,
    _slot: SemaphorePermit<'a>,
}

/// Killed when dropped, so one that was left mid-question can never answer for the next user.
struct Process {
    _child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

/// Makes sense of a reply, or says that it has none.
type Reader<'a, T> = &'a (dyn Fn(&Reply) -> Option<T> + Sync);

impl Pool {
    pub fn new(command: Command) -> Self {
        let slots = Semaphore::new(command.processes.into());
        Self { command, slots, idle: Mutex::default(), warning: Seldom::new() }
    }

    pub async fn turn(&self) -> Option<Turn<'_>> {
        match timeout(self.command.timeout, self.slots.acquire()).await {
            Ok(Ok(slot)) => Some(Turn { pool: self, _slot: slot }),
            _ => self.failed("every process is busy; allow it more"),
        }
    }

    async fn ask<T>(&self, question: &str, read: Reader<'_, T>) -> io::Result<T> {
        let channel = if self.command.channels { "0 " } else { "" };
        let idle = self.idle.lock().pop();
        // An idle process may have exited, which is no reason to turn a user away.
        if let Some(mut process) = idle
            && process.is_quiet()
            && let Ok(answer) = process.ask(channel, question, read).await
        {
            self.idle.lock().push(process);
            return Ok(answer);
        }
        let mut process = self.start()?;
        let answer = process.ask(channel, question, read).await?;
        self.idle.lock().push(process);
        Ok(answer)
    }

    fn start(&self) -> io::Result<Process> {
        let mut child = tokio::process::Command::new(&self.command.program)
            .args(&self.command.arguments)
            .current_dir(&self.command.directory)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            // Helpers print passwords when they debug.
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(Process { _child: child, input, output: BufReader::new(output) })
    }

    fn failed<T>(&self, cause: &str) -> Option<T> {
        if self.warning.is_due() {
            let program = self.command.program.display();
            tracing::warn!("a request was refused because the helper {program} failed: {cause}");
        }
        None
    }
}

impl Turn<'_> {
    /// `None` if the helper failed. `question` must hold no line break.
    pub async fn ask<T>(&self, question: &str, read: Reader<'_, T>) -> Option<T> {
        debug_assert!(!question.contains('\n'));
        match timeout(self.pool.command.timeout, self.pool.ask(question, read)).await {
            Ok(Ok(answer)) => Some(answer),
            Ok(Err(error)) => self.pool.failed(&error.to_string()),
            Err(_) => self.pool.failed("it did not answer in time"),
        }
    }
}

impl Process {
    /// Output that nobody asked for would be taken for the next user's answer.
    fn is_quiet(&mut self) -> bool {
        self.output.fill_buf().now_or_never().is_none()
    }

    async fn ask<T>(&mut self, channel: &str, question: &str, read: Reader<'_, T>) -> io::Result<T> {
        self.input.write_all(format!("{channel}{question}\n").as_bytes()).await?;
        let mut line = Vec::new();
        (&mut self.output).take(MAX_REPLY).read_until(b'\n', &mut line).await?;
        let text = String::from_utf8_lossy(&line);
        let reply =
            text.strip_suffix('\n').and_then(|text| text.strip_prefix(channel.trim_end())).map(Reply::parse);
        // The reply is never quoted: it might repeat the question.
        let cause = match reply {
            Some(reply) if reply.result() == "BH" => "it reported an error of its own (BH)",
            Some(reply) if let Some(answer) = read(&reply) => return Ok(answer),
            _ if line.is_empty() => "it exited; run it by hand to see why",
            _ => "its reply was not one that the protocol allows",
        };
        Err(io::Error::other(cause))
    }
}

impl std::fmt::Debug for Pool {
    /// The arguments may hold a password.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.command.program.fmt(f)
    }
}
