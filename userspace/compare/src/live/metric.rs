//! The user's own figure.

use std::{
    os::unix::process::CommandExt,
    process::{Command, Stdio},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::Serialize;

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// What a [`Metric`]'s command prints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MetricKind {
    /// A running total, such as transactions so far. Its growth a second is compared.
    Total,
    /// A present value, such as the last second's latency. The one at the end of each slice is compared.
    Level,
}

/// A figure of the service's own.
#[derive(Clone, Debug)]
pub struct Metric {
    /// For `sh -c`. It prints one number.
    pub command: String,
    /// Without one, a figure that keeps growing is a total.
    pub kind: Option<MetricKind>,
    /// As for a latency, or a count of timeouts.
    pub lower_is_better: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) time: Instant,
    pub(super) value: f64,
}

/// From the start and the end of the measured part of a slice.
#[derive(Clone, Copy, Debug)]
pub(super) struct Readings(pub(super) Reading, pub(super) Reading);

impl Readings {
    /// Nothing for a total that was reset.
    pub(super) fn value(self, kind: MetricKind) -> Option<f64> {
        let Self(first, last) = self;
        let rate = (last.value - first.value) / (last.time - first.time).as_secs_f64();
        match kind {
            MetricKind::Total => (rate >= 0.0).then_some(rate),
            MetricKind::Level => Some(last.value),
        }
    }
}

impl Metric {
    /// A total may be reset now and then, but rises ten times as often as it falls.
    pub(super) fn kind_given(&self, readings: impl Iterator<Item = Readings>) -> MetricKind {
        let mut all: Vec<_> = readings.flat_map(|Readings(first, last)| [first, last]).collect();
        all.sort_by_key(|reading| reading.time);
        let steps =
            |sign: f64| all.windows(2).filter(|two| sign * (two[1].value - two[0].value) > 0.0).count();
        self.kind.unwrap_or(if steps(1.0) > 10 * steps(-1.0) { MetricKind::Total } else { MetricKind::Level })
    }

    pub(super) fn read(&self) -> Result<Reading> {
        let value = self.output().and_then(|output| {
            let value = output.trim().parse::<f64>().ok().filter(|value| value.is_finite() && *value >= 0.0);
            let start: String = output.trim().chars().take(40).collect();
            value.with_context(|| format!("it must print one number, not below 0, and printed `{start}`"))
        });
        Ok(Reading { value: value.context("the --metric command")?, time: Instant::now() })
    }

    fn output(&self) -> Result<String> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &self.command]).stdin(Stdio::null()).stdout(Stdio::piped()).process_group(0);
        let child = shell.spawn().context("cannot run /bin/sh")?;
        let (group, (sender, ended)) = (Pid::from_child(&child), mpsc::channel());
        thread::spawn(move || sender.send(child.wait_with_output()));
        let Ok(output) = ended.recv_timeout(TIME_LIMIT) else {
            // This fails only if all of it has just ended.
            let _ = kill_process_group(group, Signal::KILL);
            bail!("it took more than {} seconds", TIME_LIMIT.as_secs());
        };
        let output = output?;
        ensure!(output.status.success(), "it ended with {}", output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metric(command: &str) -> Metric {
        Metric { command: command.to_owned(), kind: None, lower_is_better: false }
    }

    #[test]
    fn anything_but_one_number_is_refused() {
        assert_eq!(metric("echo ' 1.5e3'").read().unwrap().value, 1500.0);
        for (command, cause) in
            [("echo 7 tps", "`7 tps`"), ("echo -1", "`-1`"), ("echo nan", "`nan`"), ("exit 3", ": 3")]
        {
            let message = format!("{:#}", metric(command).read().unwrap_err());
            assert!(message.contains("--metric") && message.contains(cause), "{message}");
        }
    }

    #[test]
    fn a_figure_that_keeps_growing_is_a_total_even_through_a_reset() {
        let start = Instant::now();
        let slices = |value: fn(u64) -> u64| {
            let reading =
                move |at| Reading { time: start + Duration::from_secs(at), value: value(at) as f64 };
            (0..16).map(move |slice| Readings(reading(2 * slice), reading(2 * slice + 1)))
        };
        let kinds =
            [|at| 5 * (at % 21), |at| at % 3, |_| 7].map(|value| metric("").kind_given(slices(value)));
        assert_eq!(kinds, [MetricKind::Total, MetricKind::Level, MetricKind::Level]);
        let rates: Vec<_> =
            slices(|at| 5 * (at % 21)).filter_map(|slice| slice.value(MetricKind::Total)).collect();
        assert_eq!(rates, [5.0; 15]);
    }
}
