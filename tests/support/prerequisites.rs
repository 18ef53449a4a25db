//! Tests that need something that a machine may lack.

use std::io::Write;
use std::process::Command;

/// Says that the test cannot run, after which it should return. Under `CI=true` it fails instead.
#[track_caller]
pub fn skip(reason: &str) {
    assert!(!std::env::var("CI").is_ok_and(|value| value == "true"), "this test cannot run: {reason}");
    // The test runner would hide what `eprintln!` prints.
    let _ = writeln!(std::io::stderr(), "skipped {}: {reason}", std::thread::current().name().unwrap_or(""));
}

/// Whether `command` succeeds. If not, the test is [`skip`]ped.
#[track_caller]
pub fn can_run(command: &[&str]) -> bool {
    let works = Command::new(command[0]).args(&command[1..]).output().is_ok_and(|ran| ran.status.success());
    if !works {
        skip(&format!("`{}` fails", command.join(" ")));
    }
    works
}
