use crate::{Profile, Timing};

const CAPACITY: u64 = 4 << 30;

fn assert_near(measured: u64, expected: u64) {
    assert!(measured.abs_diff(expected) <= expected / 100, "{measured} is not within 1% of {expected}");
}

/// The time that `count` requests take when all arrive at once.
fn drain(profile: Profile, count: u64, bytes: u64, mut offset: impl FnMut(u64) -> u64) -> u64 {
    let mut disk = Timing::new(profile, CAPACITY);
    (0..count).map(|index| disk.submit(0, offset(index), bytes)).max().unwrap()
}

#[test]
fn a_random_hdd_read_costs_the_mean_seek_and_half_a_turn() {
    let mut state = 1u64;
    let random = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 32) % CAPACITY
    };
    assert_near(drain(Profile::Hdd, 100_000, 512, random) / 100_000, 10_500_000 + 4_166_667);
}

#[test]
fn a_stream_runs_at_the_transfer_rate() {
    for profile in Profile::ALL {
        let elapsed = drain(profile, 8192, 128 << 10, |index| index << 17);
        assert_near((1 << 30) * 1_000_000_000 / elapsed, profile.bytes_per_second());
    }
}

#[test]
fn only_a_request_that_continues_the_last_is_spared_the_seek() {
    let mut disk = Timing::new(Profile::Hdd, CAPACITY);
    assert_eq!(disk.submit(0, 0, 300_000), 2_000_000);
    assert!(disk.submit(2_000_000, 304_096, 0) > 2_000_000 + 800_000 + 4_166_000);
}

#[test]
fn latency_overlaps_up_to_the_iops_limit() {
    assert_eq!(drain(Profile::Cloud, 1, 0, |_| 0), 1_000_000);
    assert_near(drain(Profile::Cloud, 3000, 4096, |_| 0), 1_000_000_000);
}

#[test]
fn extremes_saturate() {
    for profile in Profile::ALL {
        for capacity in [0, u64::MAX] {
            assert_eq!(Timing::new(profile, capacity).submit(u64::MAX, u64::MAX, u64::MAX), u64::MAX);
        }
    }
}
