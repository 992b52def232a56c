//! The outcome of a live comparison, as a table with a verdict and as JSON.

use std::{collections::BTreeMap, fmt, path::PathBuf, time::Duration};

use forerun_text::{Table, format_nanos, format_size, inert_path};
use serde::Serialize;

use super::{
    MetricKind,
    slices::{Figures, Finding, Group, Slices, Subject, Verdict, Work},
    statistics::{CONFIDENCE, Comparison, FEWEST_PAIRS},
};

struct Figure {
    key: &'static str,
    label: &'static str,
    of: fn(&Figures) -> Option<f64>,
    show: fn(f64) -> String,
}

const FIGURES: [Figure; 6] = [
    Figure { key: "throughput", label: "throughput", of: |all| all.throughput, show: bytes_a_second },
    Figure { key: "waited", label: "time waited", of: |all| all.waited, show: time_a_second },
    Figure { key: "median_latency", label: "median latency", of: |all| all.median_latency, show: time },
    Figure { key: "p99_latency", label: "p99 latency", of: |all| all.p99_latency, show: time },
    Figure { key: "disk_bytes", label: "read from disk", of: |all| all.disk_bytes, show: bytes_a_second },
    Figure { key: "user_cpu", label: "user CPU", of: |all| all.user_cpu, show: time_a_second },
];

fn bytes_a_second(bytes: f64) -> String {
    format!("{}/s", format_size(bytes as u64))
}

fn time(seconds: f64) -> String {
    format_nanos((seconds * 1e9) as u64)
}

fn time_a_second(seconds: f64) -> String {
    format!("{}/s", time(seconds))
}

pub(super) struct Setup {
    pub(super) cgroup: PathBuf,
    pub(super) policy: String,
    pub(super) slice: Duration,
    pub(super) planned: usize,
    pub(super) has_probes: bool,
}

/// By the keys of [`FIGURES`].
type Comparisons = BTreeMap<&'static str, Option<Comparison>>;

#[derive(Serialize)]
struct MetricComparison {
    kind: MetricKind,
    lower_is_better: bool,
    #[serde(flatten)]
    comparison: Comparison,
}

/// Prints as a table with a verdict, and serialises as one object.
#[derive(Serialize)]
pub struct Report {
    cgroup: String,
    policy: String,
    verdict: Verdict,
    clear: bool,
    /// The service's work under forerun over that under stock.
    speedup: Option<f64>,
    interval: Option<[f64; 2]>,
    basis: Work,
    confidence: f64,
    stopped_early: bool,
    harmed: Option<Group>,
    pairs: usize,
    slice_seconds: f64,
    probes: bool,
    service: Comparisons,
    others: Option<Comparisons>,
    metric: Option<MetricComparison>,
    /// The trial's, over both sides.
    counters: BTreeMap<&'static str, u64>,
    #[serde(skip)]
    findings: Vec<Finding>,
}

impl Report {
    pub(super) fn new(setup: Setup, slices: &Slices, counters: &BTreeMap<&'static str, u64>) -> Self {
        let comparisons =
            |group| FIGURES.iter().map(|figure| (figure.key, slices.compare(group, figure.of))).collect();
        let (findings, work, harmed) =
            (slices.findings(), slices.compare_work(Group::Service), slices.harmed());
        let verdict = slices.verdict(&findings);
        let metric = || {
            let lower_is_better = slices.metric.as_ref()?.lower_is_better;
            Some(MetricComparison {
                kind: slices.metric_kind()?,
                lower_is_better,
                comparison: slices.compare_metric()?,
            })
        };
        Self {
            cgroup: inert_path(&setup.cgroup),
            policy: setup.policy,
            verdict,
            clear: matches!(verdict, Verdict::Gain | Verdict::Loss | Verdict::Mixed),
            speedup: work.map(|work| work.ratio),
            interval: work.and_then(|work| work.interval),
            basis: slices.work(Group::Service),
            confidence: CONFIDENCE,
            stopped_early: harmed.is_some() && slices.pairs.len() < setup.planned,
            harmed,
            pairs: slices.pairs.len(),
            slice_seconds: setup.slice.as_secs_f64(),
            probes: setup.has_probes,
            service: comparisons(Group::Service),
            others: Some(comparisons(Group::Others))
                .filter(|all: &Comparisons| all.values().any(Option::is_some)),
            metric: metric(),
            counters: counters.clone(),
            findings,
        }
    }

    /// Whether no pair of slices ended, so that there is nothing to show.
    pub fn is_empty(&self) -> bool {
        self.pairs == 0
    }

    fn table(&self) -> Table {
        let interval = format!("{:.0}% interval", 100.0 * CONFIDENCE);
        let mut table = Table::new(["", "", "stock", "forerun", "ratio", &interval]).text_columns(2);
        let mut row = |group: &str, label: &str, comparison: &Comparison, show: fn(f64) -> String| {
            let Comparison { stock, forerun, ratio, interval } = *comparison;
            table.row([group, label, &show(stock), &show(forerun), &format!("{ratio:.2}"), &range(interval)]);
        };
        for (mut group, comparisons) in [("service", Some(&self.service)), ("others", self.others.as_ref())] {
            for figure in &FIGURES {
                if let Some(comparison) = comparisons.and_then(|all| all[figure.key]) {
                    row(std::mem::take(&mut group), figure.label, &comparison, figure.show);
                }
            }
        }
        if let Some(MetricComparison { kind, lower_is_better, comparison }) = &self.metric {
            let label = if *lower_is_better { "less is better" } else { "more is better" };
            match kind {
                MetricKind::Total => row("metric", label, comparison, |rate| format!("{}/s", number(rate))),
                MetricKind::Level => row("metric", label, comparison, number),
            }
        }
        table
    }
}

/// To four digits, or to the whole number.
fn number(value: f64) -> String {
    let decimals = if value > 0.0 { 3.0 - value.log10().floor() } else { 0.0 };
    format!("{value:.*}", decimals.clamp(0.0, 9.0) as usize)
}

fn range(interval: Option<[f64; 2]>) -> String {
    interval.map_or("-".to_owned(), |[low, high]| format!("{low:.2} to {high:.2}"))
}

fn name(group: Group) -> &'static str {
    match group {
        Group::Service => "the service",
        Group::Others => "the others on its disks",
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = match self.subject {
            Subject::Work(Work::Throughput) => "throughput",
            Subject::Work(Work::UserCpu) => "user CPU time",
            Subject::Work(Work::DiskBytes) => "reading from disk",
            Subject::Wait => "time waited for the same work",
            Subject::Metric => "your metric",
        };
        let Comparison { ratio, interval, .. } = self.comparison;
        write!(out, "For {}, {subject} was {ratio:.2} times stock's ({}).", name(self.group), range(interval))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { policy, pairs, .. } = self;
        write!(out, "{}\n\nAfter {pairs} pairs of slices, forerun ({policy}) ", self.table())?;
        match self.verdict {
            Verdict::Gain => out.write_str("is better than stock Linux here."),
            Verdict::Loss => out.write_str("is worse than stock Linux here."),
            Verdict::Mixed => out.write_str("brings both a gain and a loss."),
            Verdict::NoDifference => {
                out.write_str("made no clear difference.\nA longer --duration narrows the intervals.")
            }
            Verdict::Idle => out.write_str(
                "has no verdict: the service read no file.\nIs it the right cgroup, and under load?",
            ),
            Verdict::TooShort => write!(out, "has no verdict: that takes {FEWEST_PAIRS} pairs."),
        }?;
        self.findings.iter().try_for_each(|finding| write!(out, "\n{finding}"))?;
        if let Some(group) = self.harmed {
            let stop = if self.stopped_early { ", so it stopped early" } else { "" };
            write!(out, "\nIt did harm to {} in pair after pair{stop}.", name(group))?;
        }
        if self.basis == Work::UserCpu {
            out.write_str("\nThe service reads through mappings, so its user CPU time stands for its work.")?;
        }
        if self.counters.get("pages_read") == Some(&0) && self.verdict == Verdict::NoDifference {
            out.write_str("\nforerun read nothing for it: its data is cached, read directly, or left to stock\nLinux. `forerun status` counts the calls.")?;
        }
        if !self.probes {
            out.write_str(
                "\nWithout the probes there are no latencies, and harm to others would go unseen.",
            )?;
        }
        Ok(())
    }
}
