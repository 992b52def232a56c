//! Keeps so many reads outstanding, as fio does.

use std::{cmp::Reverse, collections::BinaryHeap};

use forerun_disk_profiles::{Command, Drive, Parameters, Scheduled};

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const CAPACITY: u64 = 1_000_000_000_000;

pub struct Run {
    /// In nanoseconds, by order of submission.
    pub latencies: Vec<u64>,
    /// The reads' numbers, by order of completion.
    pub order: Vec<u64>,
    pub elapsed: u64,
}

impl Run {
    pub fn iops(&self) -> f64 {
        self.order.len() as f64 * 1e9 / self.elapsed as f64
    }

    pub fn mean_us(&self) -> f64 {
        self.latencies.iter().sum::<u64>() as f64 / self.latencies.len() as f64 / 1e3
    }

    pub fn percentile_us(&self, percent: usize) -> f64 {
        let mut sorted = self.latencies.clone();
        sorted.sort_unstable();
        sorted[(sorted.len() - 1) * percent / 100] as f64 / 1e3
    }
}

pub fn run(
    disk: Parameters,
    capacity: u64,
    depth: usize,
    bytes: u64,
    offsets: impl Iterator<Item = u64>,
) -> Run {
    let (mut drive, mut ends, mut offsets) = (Drive::new(disk, capacity), BinaryHeap::new(), offsets.fuse());
    let mut run = Run { latencies: Vec::new(), order: Vec::new(), elapsed: 0 };
    let event = |Scheduled { tag, end }| Reverse((end, tag));
    loop {
        while run.latencies.len() - run.order.len() < depth
            && drive.has_room()
            && let Some(offset) = offsets.next()
        {
            let command = Command { tag: run.latencies.len() as u64, offset, bytes, is_write: false };
            run.latencies.push(run.elapsed);
            ends.extend(drive.submit(run.elapsed, command).unwrap().map(event));
        }
        let Some(Reverse((end, tag))) = ends.pop() else { return run };
        assert!(end >= run.elapsed, "time went back");
        run.elapsed = end;
        run.latencies[tag as usize] = end - run.latencies[tag as usize];
        run.order.push(tag);
        ends.extend(drive.finish().map(event));
    }
}

/// Pages within the first `span` bytes.
pub fn scattered(span: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..10_000).map(move |_| random.u64(..span / 4096) * 4096)
}

pub fn random_reads(disk: Parameters, depth: usize) -> Run {
    run(disk, CAPACITY, depth, 4 * KIB, scattered(CAPACITY))
}

/// In MB/s.
pub fn stream(disk: Parameters, depth: usize, bytes: u64) -> f64 {
    run(disk, CAPACITY, depth, bytes, (0..10_000).map(|index| index * bytes)).iops() * bytes as f64 / 1e6
}

#[track_caller]
pub fn assert_between(what: &str, modelled: f64, least: f64, most: f64) {
    println!("{what}: {modelled:.2}");
    assert!((least..=most).contains(&modelled), "{what} is {modelled:.2}, and not from {least} to {most}");
}

#[track_caller]
pub fn assert_within(percent: f64, what: &str, modelled: f64, expected: f64) {
    assert_between(what, modelled, expected * (1.0 - percent / 100.0), expected * (1.0 + percent / 100.0));
}
