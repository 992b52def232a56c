//! What the guest measured, and its tables.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    time::Duration,
};

use forerun_guest::DiskStats;
use forerun_text::{Table, format_size};
use serde::{Deserialize, Serialize};

/// Virtual time runs one instruction per nanosecond. At that speed the CPU hashes 19 MB/s, which even stock
/// Linux gets from the disk, so every row would be CPU-bound. The guest is told that its TSC is this many
/// times faster, so it runs this many instructions per nanosecond, like a 3.3 GHz core at 3 per cycle. The
/// disk's times do not change.
pub const INSTRUCTIONS_A_NANOSECOND: u32 = 10;

/// The module's counters that say most about these workloads, and their headings.
const COUNTERS: [(&str, &str); 6] = [
    ("forward_streams", "streams"),
    ("windows", "windows"),
    ("pages_prefetched", "prefetched"),
    ("pages_wasted", "wasted"),
    ("passed_to_stock", "left to stock"),
    ("deficits", "deficits"),
];

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub time: Duration,
    pub disk: DiskStats,
    pub output: String,
}

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub name: String,
    pub target: f64,
    pub stock: Run,
    pub forerun: Run,
    pub counters: BTreeMap<String, u64>,
}

impl Row {
    pub fn outputs_are_equal(&self) -> bool {
        self.stock.output == self.forerun.output
    }
}

pub fn print(out: &mut impl Write, rows: &[Row]) -> io::Result<()> {
    let mut times = Table::new(["", "stock", "forerun", "speed-up", "target", "output"]);
    let mut disk = Table::new(["", "stock: requests", "bytes", "forerun: requests", "bytes"]);
    let mut counters = Table::new([""].into_iter().chain(COUNTERS.map(|(_, heading)| heading)));
    for row in rows {
        let (runs, name) = ([&row.stock, &row.forerun], || [row.name.clone()].into_iter());
        let speed_up = row.stock.time.div_duration_f64(row.forerun.time);
        times.row(name().chain(runs.map(|run| format!("{:.2} s", run.time.as_secs_f64()))).chain([
            format!("{speed_up:.2}x"),
            format!("{:.2}x {}", row.target, if speed_up >= row.target { "met" } else { "MISSED" }),
            (if row.outputs_are_equal() { "equal" } else { "DIFFERS" }).to_owned(),
        ]));
        disk.row(name().chain(
            runs.iter().flat_map(|run| [run.disk.reads.to_string(), format_size(run.disk.read_bytes)]),
        ));
        let counter = |(key, _)| row.counters.get(key).map_or_else(|| "missing".to_owned(), u64::to_string);
        counters.row(name().chain(COUNTERS.map(counter)));
    }
    writeln!(
        out,
        "\nCold runs in virtual time: a model 7,200 rpm disk, and one CPU at {INSTRUCTIONS_A_NANOSECOND} instructions/ns"
    )?;
    writeln!(out, "{times}")?;
    writeln!(
        out,
        "In the last two rows `forerun predict` is running too. It has seen no tar, and three starts."
    )?;
    writeln!(out, "\nRead from the disk\n{disk}")?;
    writeln!(out, "\nThe module's counters; prefetched and wasted are in pages\n{counters}")
}
