//! Strided reads on a disk where queuing does not shorten a request. None of the model disks behaves so.

use crate::machine::{File, MIB, Machine};

/// The requests and the pages that 2,000 reads of one page take.
fn read_strided(page_nanos: u64, stride: u64) -> (usize, u64) {
    let (file, mut machine) = (File::new(1, "a", 4096 * MIB), Machine::with_flash("auto"));
    (machine.hardware.latency, machine.hardware.page_nanos) = (1_000_000, page_nanos);
    (1..=2000).for_each(|record| machine.read(file, record * stride..record * stride + 1));
    let windows = machine.windows();
    (windows.len(), windows.iter().sum())
}

#[test]
fn gaps_are_read_too_where_that_is_far_faster() {
    for stride in [4, 16, 64] {
        let (requests, _) = read_strided(100, stride);
        assert!(requests < 1000, "{requests} requests at a stride of {stride}");
    }
}

#[test]
fn a_trial_of_gaps_that_gains_nothing_ends_within_twice_the_pages() {
    let (requests, pages) = read_strided(100_000, 16);
    assert!(requests > 1800 && pages < 2 * 2000, "{requests} requests, {pages} pages");
}
