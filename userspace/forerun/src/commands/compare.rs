//! `forerun compare`.

use std::{
    ffi::OsString,
    fmt::Display,
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forerun_compare::{
    Options, compare,
    live::{self, Metric, MetricKind},
};
use forerun_control::rules::{cgroup_name, unit_cgroup};
use forerun_text::parse_duration;
use serde::Serialize;

/// Compare stock Linux and forerun: on your own command, cold, or on a running service
///
/// With a COMMAND, runs alternate between the two, and the whole machine's caches are dropped before each
/// run, which slows everything else on it for a while. Time, disk requests and bytes read are printed with
/// their spread. The exit status is the command's.
///
/// With --live no cache is dropped. The service runs under each in short slices, in random order. Throughput,
/// I/O wait, read latency and bytes are printed for it and for the other users of its disks, with a verdict.
/// It stops early if forerun is clearly doing harm.
///
/// The settings are restored on any exit, even kill -9. Needs root and the loaded module.
#[derive(clap::Args)]
pub struct Args {
    /// forerun's policy; stock compares two identical sides [default: the current one, or auto if that is
    /// stock]
    #[arg(long, value_parser = ["stock", "rate", "auto"])]
    policy: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cold: Cold,
    #[command(flatten)]
    live: Live,
}

#[derive(clap::Args)]
#[group(conflicts_with = "Live")]
#[command(next_help_heading = "For a command")]
struct Cold {
    /// How many times to run the command on each side
    #[arg(short = 'n', long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Unmeasured runs of each side to do first, to exclude one-time costs
    #[arg(short, long, value_name = "N", default_value_t = 0)]
    warm_ups: u32,
    /// A shell command to run before each run, untimed, such as one that restarts a database to empty its own cache
    #[arg(long, value_name = "COMMAND")]
    prepare: Option<OsString>,
    /// Continue if the command exits with a nonzero status
    #[arg(short, long)]
    ignore_failure: bool,
    /// Copy the command's output to standard error, instead of only checking that it stays the same
    #[arg(long)]
    show_output: bool,
    /// The command and its arguments
    #[arg(last = true, required_unless_present = "live")]
    command: Vec<OsString>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "For a running service")]
struct Live {
    /// Measure the running workload instead of a command
    #[arg(long)]
    live: bool,
    /// The service: this cgroup and those below it [default: the whole machine]
    #[arg(long, value_name = "PATH")]
    cgroup: Option<PathBuf>,
    /// The service: this systemd unit
    #[arg(long, value_name = "NAME", conflicts_with = "cgroup")]
    unit: Option<String>,
    /// How long to measure
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "5min")]
    duration: Duration,
    /// The length of each slice. Its first third is not measured [default: 1/48 of the duration, 10s at most]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    slice: Option<Duration>,
    /// A shell command that prints one application metric. It is run twice in each slice
    #[arg(long, value_name = "COMMAND")]
    metric: Option<String>,
    /// Whether the metric is a counter (total) or a gauge (level) [default: total if it keeps growing]
    #[arg(long, value_name = "KIND", requires = "metric", value_parser = metric_kinds())]
    metric_kind: Option<MetricKind>,
    /// A lower metric is better, as for a latency
    #[arg(long, requires = "metric")]
    lower_is_better: bool,
}

fn metric_kinds() -> impl TypedValueParser<Value = MetricKind> {
    let kind = |name: String| if name == "total" { MetricKind::Total } else { MetricKind::Level };
    PossibleValuesParser::new(["total", "level"]).map(kind)
}

pub fn run(args: Args) -> Result<ExitCode> {
    let Args { policy, json, cold, live } = args;
    if live.live {
        let Live { cgroup, unit, duration, slice, metric, metric_kind: kind, lower_is_better, .. } = live;
        let cgroup = cgroup.map(|path| cgroup_name(&path)).or_else(|| unit.map(|unit| unit_cgroup(&unit)));
        let cgroup = cgroup.transpose()?.unwrap_or("/".into());
        let metric = metric.map(|command| Metric { command, kind, lower_is_better });
        let (report, status) = live::compare(&live::Options { cgroup, duration, slice, policy, metric })?;
        finish((!report.is_empty()).then_some(report), json, status)
    } else {
        let Cold { runs, warm_ups, prepare, ignore_failure, show_output, command } = cold;
        let (results, status) =
            compare(&Options { command, prepare, runs, warm_ups, policy, ignore_failure, show_output })?;
        finish((!results.is_empty()).then_some(results), json, status)
    }
}

fn finish(results: Option<impl Display + Serialize>, json: bool, status: u8) -> Result<ExitCode> {
    if let Some(results) = results {
        let text = if json { serde_json::to_string(&results)? } else { results.to_string() };
        writeln!(io::stdout(), "{text}")?;
    }
    Ok(status.into())
}
