//! Compares stock Linux and forerun on a running service, without dropping a cache.
//!
//! The start of each slice, shaded below, is not measured: what the last slice prefetched is still being used.
//!
//! ```text
//! ├──────── a pair ────────┤├──────── a pair ────────┤
//! │░░░ stock  │░░░ forerun ││░░░ forerun │░░░ stock  │
//! ```

mod meter;
mod metric;
mod report;
mod slices;
mod statistics;
#[cfg(test)]
mod tests;

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver},
    time::Duration,
};

use anyhow::{Result, ensure};
use forerun_control::{
    module,
    rules::{self, Scope, Trial},
};
use forerun_text::{format_nanos, say};

use crate::{STOCK, child::catch_signals, rival_of_stock};
use meter::{Measured, Meter};
use metric::Readings;
pub use metric::{Metric, MetricKind};
pub use report::Report;
use slices::{Slice, Slices};
use statistics::FEWEST_PAIRS;

const SHORTEST_SLICE: Duration = Duration::from_millis(100);
/// The default slice gives this many pairs, if it is then of a usual length.
const USUAL_PAIRS: u32 = 24;
/// Shorter ones have little left after their carry-over, and longer ones leave the service under a bad policy for long.
const USUAL_SLICES: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(10)];

/// What to compare.
pub struct Options {
    /// The service, by its cgroup's name. `/` is the whole machine.
    pub cgroup: PathBuf,
    /// Of all slices together.
    pub duration: Duration,
    /// Of one, if not the default.
    pub slice: Option<Duration>,
    /// The rival of stock, if not the policy in force.
    pub policy: Option<String>,
    /// A figure of the user's own.
    pub metric: Option<Metric>,
}

/// The length of a slice, and the number of pairs.
fn schedule(duration: Duration, slice: Option<Duration>) -> Result<(Duration, usize)> {
    let shortest = USUAL_SLICES[0].min(duration / (2 * (FEWEST_PAIRS as u32 + 2))).max(SHORTEST_SLICE);
    let slice = slice.unwrap_or((duration / (2 * USUAL_PAIRS)).clamp(shortest, USUAL_SLICES[1]));
    ensure!(slice >= SHORTEST_SLICE, "--slice must be at least {}", format_time(SHORTEST_SLICE));
    let pairs = (duration.as_nanos() / (2 * slice.as_nanos())) as usize;
    let needed = format_time(slice.saturating_mul(2 * FEWEST_PAIRS as u32));
    ensure!(
        pairs >= FEWEST_PAIRS,
        "a verdict takes {FEWEST_PAIRS} pairs of slices: give a --duration of {needed} or more"
    );
    Ok((slice, pairs))
}

fn format_time(time: Duration) -> String {
    format_nanos(time.as_nanos().try_into().unwrap_or(u64::MAX))
}

/// Returns what was measured, and the status to end with. Progress goes to standard error.
pub fn compare(options: &Options) -> Result<(Report, u8)> {
    let (slice, planned) = schedule(options.duration, options.slice)?;
    module::require_root("switch policies")?;
    let is_machine = options.cgroup == Path::new("/");
    let folder = (!is_machine).then(|| rules::cgroup_folder(&options.cgroup)).transpose()?;
    let in_force = rules::policy_for(&options.cgroup)?;
    let policy = rival_of_stock(options.policy.as_deref(), &in_force, &options.cgroup);
    options.metric.as_ref().map(Metric::read).transpose()?;

    let (sender, signals) = mpsc::channel();
    catch_signals(move |signal| sender.send(signal).is_ok())?;
    let identity = || folder.as_ref().and_then(|folder| Some(fs::metadata(folder).ok()?.ino()));
    let (first_identity, meter) = (identity(), Meter::start(folder.as_deref()));
    let trial = Trial::begin(&options.cgroup, &in_force)?;
    let service =
        if is_machine { "the machine".to_owned() } else { Scope::Cgroup(options.cgroup.clone()).to_string() };
    say(format_args!(
        "{service} now alternates between stock and {policy}, in {planned} pairs of slices of {}; Ctrl-C ends it sooner",
        format_time(slice)
    ));

    let mut run = Run { trial, meter, signals, slice, metric: options.metric.as_ref() };
    let mut slices = Slices { pairs: Vec::new(), metric: options.metric.clone() };
    let mut status = 0;
    while slices.pairs.len() < planned && slices.harmed().is_none() {
        let pair = run.pair([STOCK, &policy]).and_then(|pair| {
            // The probes hold the cgroup itself, and would take its successor's reads for the neighbours'.
            ensure!(identity() == first_identity, "{service} was removed or restarted");
            Ok(pair)
        });
        match pair {
            Ok(pair) => slices.pairs.push(pair),
            Err(error) => {
                say(format_args!("{error:#}; the settings are restored"));
                status = error.downcast_ref().map_or(1, |Interrupted(signal)| 128 + *signal as u8);
                break;
            }
        }
    }
    let counters = run.trial.rule().map(|rule| rule.counters).unwrap_or_default();
    // Before the probes go, which takes a while.
    run.trial.end();
    let setup = report::Setup {
        cgroup: options.cgroup.clone(),
        policy,
        slice,
        planned,
        has_probes: run.meter.has_probes(),
    };
    Ok((Report::new(setup, &slices, &counters), status))
}

#[derive(Debug)]
struct Interrupted(i32);

impl std::fmt::Display for Interrupted {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("interrupted")
    }
}

struct Run<'a> {
    trial: Trial,
    meter: Meter,
    signals: Receiver<i32>,
    slice: Duration,
    metric: Option<&'a Metric>,
}

impl Run<'_> {
    /// Runs the two in the order that a coin gives, and returns them in the order given.
    fn pair(&mut self, mut policies: [&str; 2]) -> Result<[Slice; 2]> {
        let turn = usize::from(fastrand::bool());
        policies.rotate_left(turn);
        let mut measured = [self.measure(policies[0])?, self.measure(policies[1])?];
        measured.rotate_left(turn);
        measured.iter().for_each(|(measured, _)| self.meter.note_disks(measured));
        Ok(measured.map(|(measured, metric)| {
            let [service, others] = self.meter.figures(&measured);
            Slice { service, others, metric }
        }))
    }

    fn measure(&mut self, policy: &str) -> Result<(Measured, Option<Readings>)> {
        // A busy service may refuse one query, and that must not cost the whole comparison.
        let metric = self.metric;
        let read_metric =
            || metric?.read().inspect_err(|error| say(format_args!("a slice lacks {error:#}"))).ok();
        let carry_over = self.slice / 3;
        self.trial.switch(policy)?;
        self.sleep(carry_over)?;
        let first = read_metric();
        self.meter.take()?;
        self.sleep(self.slice - carry_over)?;
        let measured = self.meter.take()?;
        Ok((measured, first.and_then(|first| Some(Readings(first, read_metric()?)))))
    }

    fn sleep(&self, time: Duration) -> Result<()> {
        self.signals.recv_timeout(time).map_or(Ok(()), |signal| Err(anyhow::Error::msg(Interrupted(signal))))
    }
}
