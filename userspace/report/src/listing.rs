//! The figures that the summary and the page share: each is declared once, with what it needs of the kernel.

use std::{cmp::Reverse, collections::BTreeMap};

use forerun_recording::Capability::{self, Evictions, InsertionCauses, Insertions, Reads, TimeWaited};
use forerun_text::{format_nanos, format_size};

use crate::{
    Report,
    analysis::Counts,
    wording::{counted, format_pages},
};

pub const MISSING: &str = "missing";

pub struct Figure {
    pub title: &'static str,
    pub meaning: &'static str,
    needs: &'static [Capability],
    value: fn(&Counts) -> u64,
    format: fn(u64) -> String,
}

pub const ASKED: Figure = Figure {
    title: "asked for",
    meaning: "Bytes that programs read, and a page for each fault",
    needs: &[Reads],
    value: |counts| counts.asked_bytes,
    format: format_size,
};
pub const FETCHED: Figure = Figure {
    title: "fetched",
    meaning: "Brought from storage into the page cache",
    needs: &[Insertions],
    value: |counts| counts.fetched,
    format: format_pages,
};
pub const PREFETCHED: Figure = Figure {
    title: "prefetched",
    meaning: "Fetched before any program asked",
    needs: &[Insertions, InsertionCauses],
    value: |counts| counts.prefetched,
    format: format_pages,
};
pub const USED: Figure = Figure {
    title: "used",
    meaning: "Prefetched, then read, faulted on or scanned",
    needs: &[Insertions, InsertionCauses, Reads],
    value: |counts| counts.used,
    format: format_pages,
};
pub const WASTED: Figure = Figure {
    title: "wasted",
    meaning: "Prefetched, then evicted before any use",
    needs: &[Insertions, InsertionCauses, Reads, Evictions],
    value: |counts| counts.wasted,
    format: format_pages,
};
pub const IDLE: Figure = Figure {
    title: "not yet used",
    meaning: "Prefetched, and neither used nor evicted by the end",
    needs: &[Insertions, InsertionCauses, Reads, Evictions],
    value: Counts::idle,
    format: format_pages,
};
pub const REFAULTED: Figure = Figure {
    title: "refaulted",
    meaning: "Fetched again after reclaim evicted it",
    needs: &[Insertions, Evictions],
    value: |counts| counts.refaults,
    format: format_pages,
};
pub const WAITED: Figure = Figure {
    title: "waited",
    meaning: "Time that reads and faults waited, summed over threads",
    needs: &[TimeWaited],
    value: |counts| counts.waited_ns,
    format: format_nanos,
};
pub const ALL: [&Figure; 8] = [&ASKED, &FETCHED, &PREFETCHED, &USED, &WASTED, &IDLE, &REFAULTED, &WAITED];

impl Figure {
    /// `None` if the kernel could not give it.
    pub fn value(&self, report: &Report, counts: &Counts) -> Option<u64> {
        report.has(self.needs).then(|| (self.value)(counts))
    }

    pub fn text(&self, report: &Report, counts: &Counts) -> String {
        self.value(report, counts).map_or_else(|| MISSING.to_owned(), self.format)
    }
}

/// Files or processes that share a name.
pub struct Group {
    pub name: String,
    pub members: u64,
    pub counts: Counts,
}

/// The most wasteful first.
pub fn by_file_type(report: &Report) -> Vec<Group> {
    let mut groups = group(report.files.iter().map(|file| (report.file_type(file), file.counts)));
    groups.sort_by_key(|group| Reverse((group.counts.wasted + group.counts.idle(), group.counts.fetched)));
    groups
}

/// The longest waiting first.
pub fn by_program(report: &Report) -> Vec<Group> {
    let name = |pid| report.source.process_name(pid).unwrap_or_else(|| format!("(pid {pid})"));
    let mut groups = group(report.processes.iter().map(|(&pid, &counts)| (name(pid), counts)));
    groups.retain(|group| group.counts != Counts::default());
    groups.sort_by_key(|group| {
        Reverse((group.counts.waited_ns, group.counts.fetched, group.counts.asked_bytes))
    });
    groups
}

fn group(members: impl Iterator<Item = (String, Counts)>) -> Vec<Group> {
    let mut groups = BTreeMap::<String, (u64, Counts)>::new();
    for (name, counts) in members {
        let group = groups.entry(name).or_default();
        group.0 += 1;
        group.1 += counts;
    }
    groups.into_iter().map(|(name, (members, counts))| Group { name, members, counts }).collect()
}

/// What was recorded and where, in one line.
pub fn overview(report: &Report) -> String {
    let (source, header) = (report.source, report.source.header());
    let policy = match header.readahead_policy.as_deref() {
        None | Some("stock") => "stock readahead".to_owned(),
        Some(policy) => format!("forerun's {policy} readahead"),
    };
    format!(
        "{} on {} in {}, under {policy}",
        counted(source.events, "event"),
        counted(report.files.len() as u64, "file"),
        format_nanos(source.duration_ns),
    )
}
