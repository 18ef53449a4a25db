//! The command line: one file per subcommand.

mod manage;
mod serve;
mod setup;
mod study;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(name = "reprise", version, about, args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Serve,
}

#[derive(Subcommand)]
enum Command {
    /// Run the proxy (the default)
    Serve(serve::Serve),
    #[command(flatten)]
    Setup(setup::Command),
    #[command(flatten)]
    Manage(manage::Command),
    #[command(flatten)]
    Study(study::Command),
}

/// Runs the subcommand named on the command line.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let succeed = |()| ExitCode::SUCCESS;
    let result = match arguments.command.unwrap_or(Command::Serve(arguments.serve)) {
        Command::Serve(command) => command.run().map(succeed),
        Command::Setup(command) => command.run(),
        Command::Manage(command) => command.run().map(succeed),
        Command::Study(command) => command.run().map(succeed),
    };
    match result {
        Ok(status) => status,
        Err(error) => {
            eprintln!("reprise: {error:#}");
            ExitCode::FAILURE
        }
    }
}
