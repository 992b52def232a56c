//! `forerun top`.

use std::{process::ExitCode, time::Duration};

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forerun_tracer::{Detail, GroupBy, Top, TopOptions};

use super::traced::Traced;
use crate::pipe::is_closed_pipe;

const INTERVALS: std::ops::RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(86_400);

/// Show page-cache hits, misses, prefetching and evictions as they happen
///
/// Counts are pages of 4 KiB. AHEAD pages were prefetched; of those, USED were later read, faulted on or
/// scanned, and WASTED were evicted unused. EVICT pages left the cache, and REFLT were read again after
/// reclaim. WAITED is the time that readers spent on I/O. A summary is printed on Ctrl-C or when COMMAND
/// ends. It needs root, but not the module.
#[derive(clap::Args)]
pub struct Args {
    /// Seconds between reports, or a time such as 500ms [default: 1, or with COMMAND only the summary]
    #[arg(value_parser = parse_interval)]
    interval: Option<Duration>,

    /// Stop after this many reports
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,

    /// How to group the rows
    #[arg(short, long, default_value = "file", value_parser = group_by())]
    by: GroupBy,

    /// Show at most this many rows [default: what fits a terminal, 20 in a pipe, all in JSON]
    #[arg(short = 'n', long, value_name = "N")]
    rows: Option<usize>,

    /// Print one JSON object per line
    #[arg(long)]
    json: bool,

    /// Print plain lines even on a terminal
    #[arg(long, conflicts_with = "json")]
    plain: bool,

    /// Do not hook cached reads, to avoid their overhead; HITS, USED, WASTED and their times are then unknown
    #[arg(long)]
    light: bool,

    #[command(flatten)]
    traced: Traced,
}

fn parse_interval(text: &str) -> Result<Duration> {
    let interval = forerun_text::parse_duration(text)?;
    ensure!(INTERVALS.contains(&interval), "it must be from 10ms to a day");
    Ok(interval)
}

fn group_by() -> impl TypedValueParser<Value = GroupBy> {
    PossibleValuesParser::new(GroupBy::ALL.map(GroupBy::name))
        .try_map(|name| GroupBy::ALL.into_iter().find(|by| by.name() == name).ok_or("no such grouping"))
}

pub fn run(args: Args) -> Result<ExitCode> {
    let Args { interval, count, by, rows, json, plain, light, traced } = args;
    let interval = interval.or(traced.command.is_empty().then_some(Duration::from_secs(1)));
    let refresh = !plain && interval.is_some();
    let options = TopOptions { by, interval, count, rows, json, refresh, track_bytes: traced.track };
    let top = Top::start_with(&traced.scope(), options, if light { Detail::Light } else { Detail::Full })?;
    let mut run = traced.start()?;
    let shown = top.show(&mut run);
    let status = run.finish()?;
    match shown {
        // A closed pipe does not change the command's status.
        Err(error) if !is_closed_pipe(&error) => Err(error),
        _ => Ok(status),
    }
}
