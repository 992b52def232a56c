//! `scripts/bench harm --no-guest`, without the guest's crates: it builds in seconds after a change to a policy.

use std::io::{self, Write};

use anyhow::Result;
use clap::Parser;
use forerun_harm::Flags;

/// Searches in the simulator for workloads on which forerun does worse than stock Linux.
#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> Result<()> {
    let Arguments { flags, json } = Arguments::parse();
    let shown = flags.run()?.presentation;
    let text = if json { format!("{}\n", shown.json) } else { shown.to_string() };
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written?),
    }
}
