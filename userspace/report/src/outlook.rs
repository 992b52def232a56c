//! Stock, forerun and the bound for this recording, as the simulator has them.

use forerun_sim::Outlook;
use forerun_text::{format_nanos, format_size};

use crate::{Source, analysis::share, progress::Stage, wording::format_pages};

pub const TITLE: &str = "Stock, forerun and the bound";
pub const COLUMNS: [&str; 5] = ["", "time", "speed-up", "disk requests", "read from disk"];

pub struct Comparison {
    /// What was simulated.
    pub premise: String,
    pub rows: [Row; 3],
}

pub struct Row {
    pub cells: [String; COLUMNS.len()],
    /// Of the longest time.
    pub share: f64,
}

/// The error is a sentence to show in place of the comparison: the rest of a report holds without it.
pub fn simulate(source: &Source) -> Result<Comparison, String> {
    let outlook =
        (source.bytes(Stage::Simulating).and_then(|bytes| forerun_sim::outlook_of(&source.name, bytes)))
            .map_err(|error| format!("Not simulated: {error:#}."))?;
    let estimates = [("stock", outlook.stock), ("forerun", outlook.forerun), ("bound", outlook.bound)];
    let longest = estimates.iter().map(|(_, estimate)| estimate.elapsed_ns).max().unwrap_or(0);
    let rows = estimates.map(|(name, estimate)| Row {
        cells: [
            name.to_owned(),
            format_nanos(estimate.elapsed_ns),
            format!("{:.2}x", share(outlook.stock.elapsed_ns, estimate.elapsed_ns)),
            estimate.disk_requests.to_string(),
            format_size(estimate.disk_bytes),
        ],
        share: share(estimate.elapsed_ns, longest),
    });
    Ok(Comparison { premise: premise(&outlook), rows })
}

fn premise(outlook: &Outlook) -> String {
    let part = if outlook.truncated {
        format!("the first {} of ", format_pages(outlook.pages))
    } else {
        String::new()
    };
    format!(
        "Simulated, not measured: {part}this recording's reads, from a cold cache of {} on the model {} disk. \
         No policy can beat the bound.",
        format_size(outlook.cache_bytes),
        outlook.disk,
    )
}
