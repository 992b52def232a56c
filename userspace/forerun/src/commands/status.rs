//! `forerun status`.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::Result;
use forerun_control::Status;

/// Show settings, rules, counters, devices, cgroups, arrays and the predictor
///
/// It needs neither root nor the module. The same figures are plain files under /sys/kernel/forerun.
#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also list the streams of the last minute, with their files; needs root
    #[arg(long)]
    streams: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut status = Status::read()?;
    status.name_cgroups();
    if args.streams {
        status.add_streams()?;
    }
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string(&status)?)?;
    } else {
        status.write(&mut out)?;
    }
    Ok(ExitCode::SUCCESS)
}
