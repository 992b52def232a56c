//! Times a user's command, cold, under stock Linux and under forerun.
//!
//! The two take turns, so that whatever else changes on the machine falls on both alike.

mod child;
mod disks;
mod machine;
mod results;

use std::ffi::OsString;

use anyhow::Result;
use forerun_text::{format_nanos, format_size, say};

use child::{Ending, Runner};
use disks::Reads;
use machine::Machine;
pub use results::Results;
use results::Run;

/// What to compare.
pub struct Options {
    /// A program and its arguments.
    pub command: Vec<OsString>,
    /// How often to run it on each side.
    pub runs: u32,
    /// How many more runs of each side come first, and are not counted.
    pub warm_ups: u32,
    /// The rival of stock, if not the policy in force.
    pub policy: Option<String>,
    /// Go on after a run that ends with a status other than 0.
    pub ignore_failure: bool,
    /// Copy the command's output to standard error.
    pub show_output: bool,
}

/// Returns the runs that finished, and the status to end with. Progress goes to standard error.
///
/// The settings are restored however it ends, short of SIGKILL.
pub fn compare(options: &Options) -> Result<(Results, u8)> {
    // Signals are caught from before the first change until after the last is undone.
    let runner = Runner::new(&options.command, options.show_output)?;
    let mut machine = Machine::take()?;
    let policy = options.policy.as_deref().unwrap_or(machine.own_policy()).to_owned();
    say("this drops the whole machine's caches before each run, and counts all of its disks' reads");
    if forerun_control::predictor::predictors().iter().any(|predictor| predictor.running) {
        say("`forerun predict` is running, and helps both sides: stop it to compare with stock alone");
    }

    let mut results = Results::new(&options.command, &policy);
    let mut status = 0;
    let rounds = (0..options.warm_ups).map(|_| None).chain((1..=options.runs).map(Some));
    for (number, is_stock) in rounds.flat_map(|number| [(number, true), (number, false)]) {
        machine.prepare((!is_stock).then_some(&policy))?;
        let before = Reads::of_each_disk();
        let finished = match runner.run(|| machine.restore())? {
            Ending::Finished(finished) => finished,
            Ending::Stopped { status: stopped, reason } => {
                say(reason);
                status = stopped;
                break;
            }
        };
        let (reads, side) = (Reads::since(&before), if is_stock { "stock" } else { "forerun" });
        status = if finished.status == 0 { status } else { finished.status };
        if finished.status != 0 && !options.ignore_failure {
            say(format_args!(
                "the command ended with status {status} under {side}; --ignore-failure goes on regardless"
            ));
            break;
        }
        let Some(number) = number else {
            say(format_args!("warm-up, {side}: not counted"));
            continue;
        };
        let (time, size) = (format_nanos(finished.time.as_nanos() as u64), format_size(reads.bytes));
        say(format_args!(
            "run {number} of {}, {side}: {time}, {} requests, {size}",
            options.runs, reads.requests
        ));
        results.add(is_stock, Run::new(&finished, reads));
    }
    machine.restore()?;
    Ok((results, status))
}
