//! `forerun record`.

use std::{path::PathBuf, process::ExitCode, time::Duration};

use anyhow::Context;
use forerun_recording::Existing;
use forerun_text::{format_size, inert_path, parse_duration, parse_size, say};
use forerun_tracer::{Options, Recorder};

use super::traced::Traced;

/// Record what the page cache does, for report, export, sim and prefetch
///
/// Records opens, execs, reads, faults, advice, readahead windows, insertions, evictions, requests to md arrays and
/// what reads cost on each device, until COMMAND ends, the duration is over or Ctrl-C is pressed. It needs root, but not the module.
#[derive(clap::Args)]
pub struct Args {
    /// Where to write the recording, which only its owner can read
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Replace a finished recording in FILE
    #[arg(long)]
    overwrite: bool,

    /// Stop recording after this long, such as 30s or 5m
    #[arg(short, long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// The size of the kernel's event buffer, at 56 bytes per event; raise it if events are lost
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value = "16M")]
    buffer: u64,

    #[command(flatten)]
    traced: Traced,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Args { output, overwrite, duration, buffer, traced } = args;
    let options = Options { buffer_bytes: buffer, track_bytes: traced.track, ..Options::default() };
    let existing = if overwrite { Existing::Overwrite } else { Existing::Keep };
    let recorder = Recorder::start_with(&output, existing, &traced.scope(), &options, &traced.command)?;
    let mut run = traced.start()?.at_most(duration);
    let name = inert_path(&output);
    if traced.command.is_empty() {
        say(format_args!("recording to {name}; press Ctrl-C to stop"));
    }
    let recorded = recorder.record(&mut run);
    match &recorded {
        Ok(recorded) => {
            let (events, files, size) = (recorded.events, recorded.files, format_size(recorded.bytes));
            say(format_args!("recorded {events} events on {files} files in {name} ({size})"));
            if recorded.lost_events > 0 {
                say(format_args!("{} events were lost: raise --buffer, or trace less", recorded.lost_events));
            }
        }
        Err(_) if run.pid().is_some() => say("recording has failed; waiting for the command"),
        Err(_) => {}
    }
    let status = run.finish()?;
    recorded.with_context(|| format!("{name} is incomplete, but readable up to the failure"))?;
    Ok(status)
}
