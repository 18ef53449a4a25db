//! The subcommands that study traces.

mod analyze;
mod generate;
mod input;
mod replay;
mod simulate;

use std::io::{self, Write};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Predict hit ratios and disk writes from a log or trace
    Simulate(Box<simulate::Arguments>),
    /// Describe a log or trace: its objects, and how often they come back
    Analyze(analyze::Arguments),
    /// Write a synthetic trace
    Generate(generate::Arguments),
    /// Play a log or trace through a running proxy, against a built-in origin
    Replay(replay::Arguments),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Simulate(arguments) => arguments.run(),
            Self::Analyze(arguments) => arguments.run(),
            Self::Generate(arguments) => arguments.run(),
            Self::Replay(arguments) => arguments.run(),
        }
    }
}

/// Tells of the input on stderr, and prints the result as JSON or as `text`.
fn show(sentences: &[String], json: Option<&impl serde::Serialize>, text: &str) -> anyhow::Result<()> {
    let _ = writeln!(io::stderr(), "{}\n", sentences.join("\n"));
    let output = match json {
        Some(value) => serde_json::to_string_pretty(value)? + "\n",
        None => text.into(),
    };
    Ok(unless_reader_left(io::stdout().write_all(output.as_bytes()))?)
}

/// A reader such as `head` may leave early, and that is no failure.
fn unless_reader_left(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

/// Reads `1000000`, `1_000_000` or `1e6`.
fn parse_count(text: &str) -> Result<u64, String> {
    let number = text.replace('_', "").parse::<f64>().ok();
    let whole = number.filter(|number| (0.0..=1e15).contains(number) && number.fract() == 0.0);
    whole.map(|number| number as u64).ok_or_else(|| "write a whole number, such as 50000 or 1e6".into())
}

fn parse_positive_count(text: &str) -> Result<u64, String> {
    parse_count(text)
        .and_then(|count| if count > 0 { Ok(count) } else { Err("it must be at least 1".into()) })
}

/// A number from 0 to `most`.
fn parse_up_to(most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.trim().parse().ok().filter(|number| (0.0..=most).contains(number));
        number.ok_or_else(|| format!("write a number from 0 to {most}"))
    }
}
