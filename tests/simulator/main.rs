//! The subcommands that study traces, driven through the binary.

mod advice;
mod columns;
mod formats;
mod logs;
mod replay;
mod results;
mod variations;
mod workloads;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

/// A one-tier cache that holds everything.
const ROOMY: &str = "simulate - --json --admission always --memory 0 --disk 1GiB";

struct Run {
    succeeded: bool,
    stdout: String,
    stderr: String,
}

/// Runs `reprise` with the words of `arguments`, and `input` on its stdin.
fn reprise(arguments: &str, input: impl AsRef<[u8]>) -> Run {
    let mut child = Command::new(env!("CARGO_BIN_EXE_reprise"))
        .args(arguments.split_whitespace())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { succeeded: output.status.success(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

impl Run {
    #[track_caller]
    fn json(&self) -> Value {
        assert!(self.succeeded, "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// A number from the only combination, or from the only object.
    #[track_caller]
    fn number(&self, field: &str) -> f64 {
        let json = self.json();
        json.get(0).unwrap_or(&json)[field].as_f64().unwrap()
    }

    #[track_caller]
    fn says(&self, text: &str) {
        assert!(self.stderr.contains(text), "no {text:?} in: {}", self.stderr);
    }

    #[track_caller]
    fn refuses(&self, text: &str) {
        assert!(!self.succeeded && self.stdout.is_empty(), "{}", self.stdout);
        self.says(text);
    }
}
