//! Stock, forerun and the bound for this recording, as the simulator has them.

use forerun_sim::{Estimate, MeasuredDisk, Outlook, Profile};
use forerun_text::{format_nanos, format_size};

use crate::{
    Source,
    analysis::share,
    progress::Stage,
    wording::{counted, format_pages},
};

pub const TITLE: &str = "Stock, forerun and the bound";
pub const COLUMNS: [&str; 5] = ["", "time", "speed-up", "disk requests", "read from disk"];

pub struct Comparison {
    pub outlook: Outlook,
    /// Whether it is on another disk than the recorded one.
    pub is_what_if: bool,
}

pub struct Row {
    pub cells: [String; COLUMNS.len()],
    /// Of the longest time.
    pub share: f64,
}

/// The error is a sentence to show in place of the comparison: the rest of a report holds without it.
pub fn simulate(source: &Source, disk: Option<Profile>) -> Result<Comparison, String> {
    let outlook = source.bytes(Stage::Simulating).and_then(|bytes| forerun_sim::outlook_on(disk, bytes));
    let outlook = outlook.map_err(|error| format!("No estimate: {error:#}."))?;
    Ok(Comparison { outlook, is_what_if: disk.is_some() })
}

impl Comparison {
    pub fn speedup_of(&self, estimate: Estimate) -> f64 {
        share(self.outlook.stock.elapsed_ns, estimate.elapsed_ns)
    }

    pub fn speedup(&self) -> f64 {
        self.speedup_of(self.outlook.forerun)
    }

    pub fn rows(&self) -> [Row; 3] {
        let Outlook { stock, forerun, bound, .. } = self.outlook;
        let longest = stock.elapsed_ns.max(forerun.elapsed_ns).max(bound.elapsed_ns);
        [("stock", stock), ("forerun", forerun), ("bound", bound)].map(|(name, estimate)| Row {
            cells: [
                name.to_owned(),
                format_nanos(estimate.elapsed_ns),
                format!("{:.2}x", self.speedup_of(estimate)),
                estimate.disk_requests.to_string(),
                format_size(estimate.disk_bytes),
            ],
            share: share(estimate.elapsed_ns, longest),
        })
    }

    /// What was simulated.
    pub fn premise(&self) -> String {
        let Outlook { measured, check, .. } = &self.outlook;
        let part = match self.outlook.truncated {
            true => format!("the first {} of ", format_pages(self.outlook.pages)),
            false => String::new(),
        };
        let disk = if self.is_what_if {
            format!("the model {} disk", self.outlook.disk)
        } else {
            measured.name.clone()
        };
        format!(
            "Simulated, not measured: {part}this recording's reads, advice and time spent computing, on {disk}. {} \
             On it, the recorded {} and {} were simulated as {} and {}. No policy can beat the bound.",
            describe(measured),
            format_nanos(check.recorded_ns),
            format_size(check.recorded_bytes),
            format_nanos(check.simulated.elapsed_ns),
            format_size(check.simulated.disk_bytes),
        )
    }
}

fn describe(disk: &MeasuredDisk) -> String {
    let figures = [
        ("latency", format_nanos(disk.latency_ns)),
        ("queued cost", format_nanos(disk.queued_ns)),
        ("bandwidth", format!("{}/s", format_size(disk.bytes_per_second))),
    ]
    .map(|(name, figure)| {
        format!("{name} {figure}{}", if disk.assumed.contains(&name) { " (assumed)" } else { "" })
    });
    let kind = if disk.is_rotational { ", which rotates" } else { "" };
    format!(
        "From {} to {}{kind}: {}.",
        counted(disk.timed_requests, "request"),
        disk.name,
        figures.join(", ")
    )
}
