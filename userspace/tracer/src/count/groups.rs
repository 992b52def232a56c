//! Counts by file, process, cgroup or device.

use std::{cmp::Reverse, collections::BTreeMap, path::PathBuf, time::Duration};

use forerun_events::{OTHER_GROUP, Row};
use forerun_recording::{DeviceId, FileInfo};

use super::measures::{accumulate, weight};

/// What a row of counts stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GroupBy {
    File,
    Process,
    Cgroup,
    Device,
}

impl GroupBy {
    pub const ALL: [Self; 4] = [Self::File, Self::Process, Self::Cgroup, Self::Device];

    pub fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Process => "process",
            Self::Cgroup => "cgroup",
            Self::Device => "device",
        }
    }
}

#[derive(Clone, Debug)]
pub enum Label {
    File(FileInfo),
    Process {
        pid: u32,
        name: PathBuf,
    },
    Cgroup {
        id: u64,
        path: Option<PathBuf>,
    },
    Device {
        id: DeviceId,
        name: Option<String>,
    },
    /// Evictions of pages that were cached before tracing began, so that their owner is unknown.
    Untracked,
    /// Groups for which there was no room.
    Other,
}

/// What happened in a span of time. Pages are of 4 KiB.
#[derive(Default)]
pub struct Counts {
    pub elapsed: Duration,
    groups: BTreeMap<u64, (Label, Row)>,
    /// Inserted without being tracked, so that their use and lifetime are unknown.
    pub untracked_pages: u64,
    /// Calls that the kernel did not show to the probes.
    pub lost_events: u64,
}

impl Counts {
    /// With no groups yet.
    pub fn new(elapsed: Duration, untracked_pages: u64, lost_events: u64) -> Self {
        Self { elapsed, groups: BTreeMap::new(), untracked_pages, lost_events }
    }

    pub fn count(&mut self, id: u64, label: Label, row: &Row, scale: u64) {
        let group = self.groups.entry(id).or_insert((Label::Other, Row::ZERO));
        group.0 = label;
        accumulate(&mut group.1, row, scale);
    }

    pub fn add(&mut self, later: &Self) {
        self.elapsed += later.elapsed;
        self.untracked_pages += later.untracked_pages;
        self.lost_events += later.lost_events;
        for (&id, (label, row)) in &later.groups {
            self.count(id, label.clone(), row, 1);
        }
    }

    /// Folds groups into [`Label::Other`] until `most` are left beside it.
    pub fn keep_busiest(&mut self, most: usize) {
        let named = self.groups.iter().filter(|group| *group.0 != OTHER_GROUP);
        let mut ranked: Vec<_> = named.map(|(&id, group)| (Reverse(weight(&group.1)), id)).collect();
        ranked.sort();
        for (_, id) in ranked.into_iter().skip(most) {
            if let Some((_, row)) = self.groups.remove(&id) {
                self.count(OTHER_GROUP, Label::Other, &row, 1);
            }
        }
    }

    /// The busiest first.
    pub fn groups(&self) -> Vec<&(Label, Row)> {
        let mut groups: Vec<_> = self.groups.values().collect();
        groups.sort_by_key(|group| Reverse(weight(&group.1)));
        groups
    }

    pub fn total(&self) -> Row {
        let mut total = Row::ZERO;
        self.groups.values().for_each(|group| accumulate(&mut total, &group.1, 1));
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_groups_keeps_the_total() {
        let mut counts = Counts::default();
        for id in 1..=100 {
            counts.count(id, Label::Untracked, &Row { hits: id, ..Row::ZERO }, 1);
        }
        counts.keep_busiest(3);
        assert_eq!(counts.groups.keys().copied().collect::<Vec<_>>(), [OTHER_GROUP, 98, 99, 100]);
        assert_eq!(counts.total().hits, 5050);
    }
}
