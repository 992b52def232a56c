//! The benchmarks, run by `scripts/bench`.
//!
//! Each suite is a module whose flags implement [`Suite`]. To add one, name it in the list below.

mod chart;
mod guest;
mod harm;
mod predict;
mod programs;
mod raid;
mod readahead;
mod report;
mod sim;
mod statistics;
mod suite;
mod target;
mod trace;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::{Parser, Subcommand};

use crate::suite::{Options, Suite};

macro_rules! suites {
    ($($(#[doc = $help:literal])+ $variant:ident($flags:ty),)*) => {
        #[derive(Subcommand)]
        enum Command {
            $($(#[doc = $help])+ $variant($flags),)*
            /// A suite's other half, which runs in a guest.
            #[command(hide = true)]
            InGuest { suite: String, job: String },
        }

        /// Whether every target was met.
        fn dispatch(command: Option<Command>, options: &Options) -> Result<bool> {
            match command {
                $(Some(Command::$variant(flags)) => suite::run(&flags, options),)*
                $(Some(Command::InGuest { suite, job }) if suite == <$flags>::NAME => {
                    <$flags>::in_guest(serde_json::from_str(&job)?).map(|()| true)
                })*
                Some(Command::InGuest { suite, .. }) => bail!("there is no suite `{suite}`"),
                None => Ok(true $(& suite::run(&suite::default_flags::<$flags>()?, options)?)*),
            }
        }
    };
}

suites! {
    /// Real programs against stock Linux, on four kinds of storage
    Programs(programs::Flags),
    /// Synthetic access patterns against stock Linux at its best read_ahead_kb
    Readahead(readahead::Flags),
    /// A search for workloads that do worse than on stock Linux
    Harm(harm::Flags),
    /// Strip prefetching on RAID 5, against stock md
    Raid(raid::Flags),
    /// Prefetching across files, on cold starts and repeated scans
    Predict(predict::Flags),
    /// The simulator, against libCacheSim, a real kernel and the papers
    Sim(sim::Flags),
    /// Tracing overhead, against strace and bpftrace
    Trace(trace::Flags),
}

/// Measures forerun against its baselines, and shows each target as met or missed. With no suite, it runs
/// them all.
#[derive(Parser)]
#[command(name = "scripts/bench", bin_name = "scripts/bench", subcommand_value_name = "SUITE")]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    let Arguments { command, options } = Arguments::parse();
    match dispatch(command, &options) {
        Ok(all_met) if options.check && !all_met => ExitCode::from(3),
        Ok(_) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "bench: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
