//! `forerun compare`.

use std::{
    ffi::OsString,
    io::{self, Write},
    process::ExitCode,
};

use anyhow::Result;
use forerun_compare::{Options, compare};

/// Time your own command, cold, under stock Linux and under forerun
///
/// The two take turns, and the whole machine's caches are dropped before each run, which slows everything else on
/// it for a while. Time, disk requests and bytes read are printed with their spread. The settings are restored
/// afterwards, also on Ctrl-C. Needs root and the loaded module, and ends with the command's status.
#[derive(clap::Args)]
pub struct Args {
    /// How often to run the command on each side
    #[arg(short = 'n', long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Uncounted runs of each side to do first, for costs that only a first run pays
    #[arg(short, long, value_name = "N", default_value_t = 0)]
    warm_ups: u32,
    /// forerun's policy [default: the one in force, or auto if that is stock]
    #[arg(long, value_parser = ["rate", "auto"])]
    policy: Option<String>,
    /// Go on when the command ends with a status other than 0
    #[arg(short, long)]
    ignore_failure: bool,
    /// Copy the command's output to standard error, instead of only checking that it stays the same
    #[arg(long)]
    show_output: bool,
    /// Print one JSON object, with every run
    #[arg(long)]
    json: bool,
    /// The command and its arguments
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let Args { runs, warm_ups, policy, ignore_failure, show_output, json, command } = args;
    let options = Options { command, runs, warm_ups, policy, ignore_failure, show_output };
    let (results, status) = compare(&options)?;
    if !results.is_empty() {
        let text = if json { serde_json::to_string(&results)? } else { results.to_string() };
        writeln!(io::stdout(), "{text}")?;
    }
    Ok(status.into())
}
