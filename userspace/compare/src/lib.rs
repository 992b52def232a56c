//! Times a user's command, cold, under stock Linux and under forerun.
//!
//! The two take turns, so that whatever else changes on the machine falls on both alike. [`live`] does the same for a
//! running service.

mod child;
mod disks;
pub mod live;
mod results;

use std::{ffi::OsString, fs::File, os::unix::fs::FileExt, path::Path};

use anyhow::{Context, Result};
use forerun_control::{
    module,
    rules::{self, Scope, Trial},
};
use forerun_text::{format_nanos, format_size, say};

use child::{Ending, Finished, Runner};
use disks::Reads;
pub use results::Results;
use results::Run;

const STOCK: &str = "stock";
const DROP_CACHES: &str = "/proc/sys/vm/drop_caches";

/// What to compare.
pub struct Options {
    /// A program and its arguments.
    pub command: Vec<OsString>,
    /// A shell command to run before each run, under its policy and before the caches are dropped.
    pub prepare: Option<OsString>,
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
/// It changes no setting: each side is a [`Trial`], which ends with this process at the latest.
pub fn compare(options: &Options) -> Result<(Results, u8)> {
    let runner = Runner::new(&options.command, options.show_output)?;
    module::require_root("drop caches")?;
    let drop_caches = File::options().write(true).open(DROP_CACHES);
    let drop_caches = drop_caches.context("cannot drop caches: run it on the host, outside any container")?;
    let machine = Path::new("/");
    let in_force = rules::policy_for(machine)?;
    let trial = Trial::begin(machine, &in_force)?;
    let policy = rival_of_stock(options.policy.as_deref(), &in_force, machine);
    say("this drops the whole machine's caches before each run, and counts all of its disks' reads");
    if forerun_control::predictor::predictors().iter().any(|predictor| predictor.running) {
        say("`forerun predict` is running, and helps both sides: stop it to compare with stock alone");
    }

    let mut results = Results::new(&options.command, &policy);
    let mut status = 0;
    let rounds = (0..options.warm_ups).map(|_| None).chain((1..=options.runs).map(Some));
    for (number, is_stock) in rounds.flat_map(|number| [(number, true), (number, false)]) {
        trial.switch(if is_stock { STOCK } else { &policy })?;
        let prepared =
            options.prepare.as_ref().map(|script| runner.prepare(script, || trial.end())).transpose()?;
        let mut before = Default::default();
        let ending = match prepared {
            Some(stopped @ Ending::Stopped { .. }) => stopped,
            Some(Ending::Finished(Finished { status: status @ 1.., .. })) => Ending::Stopped {
                status,
                reason: format!("the --prepare command ended with status {status}"),
            },
            _ => {
                // This empties the strip caches too, through their shrinker.
                rustix::fs::sync();
                drop_caches.write_all_at(b"3", 0).context("cannot drop caches")?;
                before = Reads::of_each_disk();
                runner.run(|| trial.end())?
            }
        };
        let finished = match ending {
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
        results.note_bytes(reads.bytes);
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
    Ok((results, status))
}

/// The policy that the user chose, or the one in force unless that is stock. Names the rules that keep some of `cgroup`'s
/// reads from it.
fn rival_of_stock(chosen: Option<&str>, in_force: &str, cgroup: &Path) -> String {
    for rule in rules::rules().iter().filter(|rule| rule.policy() == Some(STOCK)) {
        if !matches!(&rule.scope, Scope::Cgroup(name) if name == cgroup || !name.starts_with(cgroup)) {
            say(format_args!("{} stays under stock on both sides, by its rule", rule.scope));
        }
    }
    chosen.unwrap_or(if in_force == STOCK { "auto" } else { in_force }).to_owned()
}
