//! The `forerun` command.

mod commands;
mod pipe;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use forerun_text::say;

use crate::pipe::is_closed_pipe;

/// Prefetching for Linux that needs no tuning and no kernel patch.
#[derive(Parser)]
#[command(name = "forerun", version)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    match Cli::parse().command.run(Cli::command) {
        Ok(status) => status,
        // The reader of the pipe, such as `head`, has exited. That is not an error.
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}
