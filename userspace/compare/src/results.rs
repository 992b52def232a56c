//! The runs of each side, their spread, and what may be concluded from them.

use std::{ffi::OsString, fmt};

use forerun_text::{Table, format_nanos, format_size};
use serde::{Serialize, Serializer};

use crate::{child::Finished, disks::Reads};

/// A run that reads less than an earlier one's bytes over this has found most of its data in some cache.
const COLLAPSE: u64 = 4;
/// A run that read less than this says nothing of the later ones: stray reads come to as much.
const NOTABLE_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Run {
    seconds: f64,
    requests: u64,
    bytes: u64,
    status: u8,
    #[serde(skip)]
    output: (u64, u32),
}

impl Run {
    pub(crate) fn new(finished: &Finished, Reads { requests, bytes }: Reads) -> Self {
        let Finished { time, status, output } = *finished;
        Self { seconds: time.as_secs_f64(), requests, bytes, status, output }
    }
}

#[derive(Clone, Copy, Serialize)]
struct Spread {
    mean: f64,
    /// The sample's standard deviation, which one run does not have.
    deviation: Option<f64>,
    min: f64,
    max: f64,
}

impl Spread {
    fn of(runs: &[Run], figure: impl Fn(&Run) -> f64) -> Self {
        let (values, count) = (runs.iter().map(figure).collect::<Vec<_>>(), runs.len() as f64);
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Self {
            mean,
            deviation: (runs.len() > 1).then(|| (squares / (count - 1.0)).sqrt()),
            min: values.iter().copied().fold(f64::INFINITY, f64::min),
            max: values.iter().copied().fold(0.0, f64::max),
        }
    }
}

#[derive(Serialize)]
struct Side<'a> {
    seconds: Spread,
    requests: Spread,
    bytes: Spread,
    runs: &'a [Run],
}

impl<'a> Side<'a> {
    fn of(runs: &'a [Run]) -> Self {
        Self {
            seconds: Spread::of(runs, |run| run.seconds),
            requests: Spread::of(runs, |run| run.requests as f64),
            bytes: Spread::of(runs, |run| run.bytes as f64),
            runs,
        }
    }
}

#[derive(Serialize)]
struct Summary<'a> {
    command: &'a [String],
    policy: &'a str,
    /// Stock's mean time over forerun's.
    speedup: f64,
    /// Each side ran more than once, and every run of one was faster than every run of the other.
    clear: bool,
    /// The bytes read fell from run to run, so the runs were not alike.
    collapsed: bool,
    same_output: bool,
    stock: Side<'a>,
    forerun: Side<'a>,
}

/// Prints as a table with a verdict, and serialises as one object.
pub struct Results {
    command: Vec<String>,
    policy: String,
    stock: Vec<Run>,
    forerun: Vec<Run>,
    /// Of every run in turn, with the warm-ups.
    bytes: Vec<u64>,
}

impl Results {
    pub(crate) fn new(command: &[OsString], policy: &str) -> Self {
        let command = command.iter().map(|word| word.to_string_lossy().into_owned()).collect();
        Self { command, policy: policy.to_owned(), stock: Vec::new(), forerun: Vec::new(), bytes: Vec::new() }
    }

    pub(crate) fn add(&mut self, is_stock: bool, run: Run) {
        if is_stock { &mut self.stock } else { &mut self.forerun }.push(run);
    }

    pub(crate) fn note_bytes(&mut self, bytes: u64) {
        self.bytes.push(bytes);
    }

    /// The bytes of an earlier run and of a later one that read far less. The sides may rightly differ, so each is held
    /// against its own first run, unless it has had only one.
    fn collapse(&self) -> Option<(u64, u64)> {
        let sides = if self.bytes.len() > 2 { 2 } else { 1 };
        let mut first_and_later =
            self.bytes.iter().enumerate().map(|(turn, &later)| (self.bytes[turn % sides], later));
        first_and_later.find(|&(first, later)| first >= NOTABLE_BYTES && later < first / COLLAPSE)
    }

    /// Whether a side has no run, so that there is nothing to show.
    pub fn is_empty(&self) -> bool {
        self.stock.is_empty() || self.forerun.is_empty()
    }

    fn summary(&self) -> Summary<'_> {
        let (stock, forerun) = (Side::of(&self.stock), Side::of(&self.forerun));
        let (theirs, ours) = (stock.seconds, forerun.seconds);
        let outputs: Vec<_> = self.stock.iter().chain(&self.forerun).map(|run| run.output).collect();
        Summary {
            command: &self.command,
            policy: &self.policy,
            speedup: theirs.mean / ours.mean,
            collapsed: self.collapse().is_some(),
            clear: self.collapse().is_none()
                && self.stock.len().min(self.forerun.len()) > 1
                && (ours.max < theirs.min || theirs.max < ours.min),
            same_output: outputs.windows(2).all(|pair| pair[0] == pair[1]),
            stock,
            forerun,
        }
    }
}

impl Serialize for Results {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.summary().serialize(serializer)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Summary { policy, speedup, clear, same_output, stock, forerun, .. } = self.summary();
        let mut table = Table::new(["", "", "mean", "deviation", "min", "max"]).text_columns(2);
        let mut rows = |figure: &str, spreads: [Spread; 2], show: fn(f64) -> String| {
            for ((figure, side), spread) in [(figure, "stock"), ("", "forerun")].into_iter().zip(spreads) {
                let cells = [Some(spread.mean), spread.deviation, Some(spread.min), Some(spread.max)];
                let cells = cells.map(|cell| cell.map_or("-".to_owned(), show));
                table.row([figure.to_owned(), side.to_owned()].into_iter().chain(cells));
            }
        };
        rows("time", [stock.seconds, forerun.seconds], |seconds| match seconds {
            1.0.. => format!("{seconds:.2} s"),
            _ => format_nanos((seconds * 1e9) as u64),
        });
        rows("disk requests", [stock.requests, forerun.requests], |count| format!("{count:.0}"));
        rows("bytes read", [stock.bytes, forerun.bytes], |bytes| format_size(bytes as u64));

        write!(out, "{table}\n\nforerun ({policy}) ran at {speedup:.2} times the speed of stock Linux")?;
        match self.collapse() {
            Some((first, later)) => write!(
                out,
                ",\nbut do not trust that: the bytes read fell from {} to {} between runs.\n\
                 A cache that Linux cannot drop, such as a database's own, may have kept the data.\n\
                 Empty it with --prepare COMMAND, or measure the service with --live.",
                format_size(first),
                format_size(later)
            ),
            None if !clear => {
                out.write_str(",\nbut these runs cannot tell that from noise: try more --runs.")
            }
            None => out.write_str(if speedup < 1.0 { ": it was slower." } else { "." }),
        }?;
        if stock.requests.max + forerun.requests.max == 0.0 {
            out.write_str("\nNo local disk was read: the files are in memory, or on a network.")?;
        }
        out.write_str(match same_output {
            true => "\nEvery run printed the same output.",
            false => "\nThe runs printed different output: --show-output shows it.",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn results(stock: &[f64], forerun: &[f64]) -> Results {
        let mut results = Results::new(&["true".into()], "auto");
        for (is_stock, times) in [(true, stock), (false, forerun)] {
            times.iter().for_each(|&seconds| results.add(is_stock, Run { seconds, ..Run::default() }));
        }
        results
    }

    #[test]
    fn a_collapse_of_the_bytes_read_voids_the_result_and_a_saving_does_not() {
        for (mebibytes, collapsed) in
            [(&[90, 1, 1, 1][..], true), (&[90, 1], true), (&[90, 9, 90, 9], false), (&[0; 4], false)]
        {
            let mut results = results(&[4.0, 5.0], &[1.0, 2.0]);
            mebibytes.iter().for_each(|size| results.note_bytes(size << 20));
            let (summary, text) = (results.summary(), results.to_string());
            assert_eq!(
                [summary.collapsed, !summary.clear, text.contains("--prepare")],
                [collapsed; 3],
                "{text}"
            );
            assert!(!text.contains("more --runs"));
        }
    }

    #[test]
    fn the_spread_is_the_samples() {
        let json = serde_json::to_value(results(&[2.0, 4.0, 6.0], &[1.0, 1.0])).unwrap();
        let seconds = serde_json::json!({ "mean": 4.0, "deviation": 2.0, "min": 2.0, "max": 6.0 });
        assert_eq!((&json["stock"]["seconds"], &json["speedup"]), (&seconds, &4.0.into()));
    }

    #[test]
    fn noise_is_not_called_a_gain_and_a_loss_is_called_one() {
        for (stock, forerun, verdict) in [
            (&[4.0, 5.0][..], &[1.0, 2.0][..], "3.00 times the speed of stock Linux.\n"),
            (&[1.0, 2.0], &[4.0, 5.0], "it was slower"),
            (&[1.0, 5.0], &[2.0, 2.0], "noise"),
            (&[4.0], &[1.0], "noise"),
        ] {
            let text = results(stock, forerun).to_string();
            assert!(text.contains(verdict), "{text}");
        }
    }
}
