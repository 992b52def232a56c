//! What the models do, whatever the figures.

use forerun_disk_profiles::{Command, Drive, Medium, Parameters, Profile, QueueFull, Timing};

use crate::load::{CAPACITY, KIB, MIB, assert_between, assert_within, random_reads, run, scattered, stream};

const HDD: Parameters = Profile::Hdd.parameters();
const TURN_US: f64 = 60e6 / 7200.0;
const IDLE: u64 = 40_000_000;

/// The mean time in us of a read that begins `gap` bytes after a random one's end, and `pause` after its completion.
fn follower_us(gap: i64, pause: u64) -> f64 {
    let (mut disk, mut now, mut total) = (Timing::new(Profile::Hdd, CAPACITY), 0, 0);
    let mut random = fastrand::Rng::with_seed(1);
    for offset in scattered(CAPACITY) {
        let start = disk.submit(now, offset, 4 * KIB) + random.u64(pause..=2 * pause);
        now = disk.submit(start, (offset + 4 * KIB).saturating_add_signed(gap), 4 * KIB);
        total += now - start;
    }
    total as f64 / scattered(CAPACITY).count() as f64 / 1e3
}

#[test]
fn an_idle_hdd_has_read_ahead_over_a_short_skip() {
    assert_within(
        1.0,
        "hdd, skip of 128 KiB after a pause, us",
        follower_us(128 << 10, IDLE),
        follower_us(0, IDLE),
    );
    assert_between("hdd, contiguous after a pause, us", follower_us(0, IDLE), 50.0, 60.0);
    assert!(follower_us(2 << 20, IDLE) > TURN_US / 2.0);
}

#[test]
fn a_busy_hdd_pays_for_the_gap() {
    assert_within(2.0, "hdd, skip of 128 KiB at once, us", follower_us(128 << 10, 0), 132.0 * 1024.0 / 150.0);
}

#[test]
fn a_backward_step_waits_for_the_platter() {
    // Two real drives of 7,200 rpm take 4.9 and 6.9 ms.
    assert_between("hdd, 64 KiB back after a pause, us", follower_us(-64 << 10, IDLE), 4900.0, 6900.0);
    assert_within(
        2.0,
        "hdd, 64 KiB back at once, us",
        follower_us(-64 << 10, 0),
        TURN_US - 60.0 * 1024.0 / 150.0,
    );
}

#[test]
fn each_stream_keeps_a_segment_until_there_are_too_many() {
    let hits = |streams: u64| {
        let (mut disk, mut now) = (Timing::new(Profile::Hdd, CAPACITY), 0);
        let is_hit = |index: &u64| {
            let start = now + IDLE;
            now = disk.submit(start, index % streams * 1000 * MIB + index / streams * 4 * KIB, 4 * KIB);
            now - start < 100_000
        };
        (0..streams * 10).filter(is_hit).count()
    };
    assert_eq!((hits(16), hits(17)), (16 * 9, 0));
}

#[test]
fn an_hdd_streams_at_its_rate_at_any_depth() {
    for (depth, kib) in [(1, 16), (1, 1280), (32, 4), (32, 1280)] {
        assert_within(3.0, "hdd, MB/s", stream(HDD, depth, kib * KIB), 150.0);
    }
}

#[test]
fn an_hdd_buffers_one_write_and_joins_contiguous_ones() {
    let mut disk = Timing::new(Profile::Hdd, CAPACITY);
    let first = disk.serve(0, CAPACITY / 2, 4 * KIB, true);
    assert!(first < 100_000 && disk.serve(first, 0, 4 * KIB, true) > 10_000_000);
    let end = (1..10_000).fold(0, |now, index| disk.serve(now, index * 64 * KIB, 64 * KIB, true));
    assert_within(2.0, "hdd, writing MB/s", (10_000 * 64 * KIB) as f64 * 1e3 / end as f64, 150.0);
}

#[test]
fn a_stream_delays_a_distant_read_only_so_long() {
    let offsets = (0..10_000).map(|index| if index == 100 { CAPACITY / 2 } else { index * 128 * KIB });
    let waited = run(HDD, CAPACITY, 8, 128 * KIB, offsets).latencies[100];
    assert_between("hdd, a read beside a stream, ms", waited as f64 / 1e6, 100.0, 140.0);
}

#[test]
fn seeks_within_a_file_do_not_depend_on_the_size_of_the_image() {
    let mean = |capacity, span| run(HDD, capacity, 1, 4 * KIB, scattered(span)).mean_us();
    for capacity in [128 * MIB, 4096 * MIB, CAPACITY] {
        assert_within(5.0, "hdd, within 128 MiB, us", mean(capacity, 128 * MIB), 1100.0 + TURN_US / 2.0);
    }
    assert_eq!(mean(1024 * MIB, 1024 * MIB), mean(4096 * MIB, 1024 * MIB));
    assert_between("hdd, within 1 GiB of 4, us", mean(4096 * MIB, 1024 * MIB), 7000.0, 9000.0);
    assert_within(6.0, "hdd, all of 4 GiB, us", mean(4096 * MIB, 4096 * MIB), mean(CAPACITY, CAPACITY));
}

#[test]
fn a_volume_merges_contiguous_requests_up_to_its_limit() {
    let cloud = Profile::Cloud.parameters();
    assert_within(2.0, "cloud, contiguous 4 KiB, MB/s", stream(cloud, 128, 4 * KIB), 125.0);
    let slow = Parameters { medium: Medium::Parallel { iops: 100, merged_bytes: 256 * KIB }, ..cloud };
    assert_within(2.0, "100 operations of 256 KiB, MB/s", stream(slow, 128, 16 * KIB), 26.2);
    let skipping = run(cloud, CAPACITY, 128, 4 * KIB, (0..10_000).map(|index| index * 8 * KIB));
    assert_within(1.0, "cloud, with gaps, IOPS", skipping.iops(), 3000.0);
}

#[test]
fn every_profile_reorders_and_its_seed_decides_how() {
    for disk in Profile::ALL.map(Profile::parameters) {
        let first = random_reads(disk, 32);
        assert!(!first.order.is_sorted(), "{disk:?}");
        assert!(first.latencies == random_reads(disk, 32).latencies);
        assert!(first.latencies != random_reads(Parameters { seed: 1, ..disk }, 32).latencies);
    }
}

#[test]
fn a_random_disk_completes_each_read_once_and_within_its_rate() {
    let disks: Vec<_> = (0..100).map(Parameters::random).collect();
    assert!(Profile::ALL.iter().all(|&profile| disks.iter().any(|disk| disk.profile == profile)));
    for disk in disks {
        let mut order = run(disk, CAPACITY, 64, 64 * KIB, scattered(16 * MIB).take(2000)).order;
        order.sort_unstable();
        assert!(order.into_iter().eq(0..2000), "{disk:?}");
        let share = stream(disk, 64, 256 * KIB) * 1e6 / disk.bytes_per_second as f64;
        assert!((0.1..=1.001).contains(&share), "{share} of {disk:?}");
    }
}

#[test]
fn a_full_queue_refuses() {
    for profile in Profile::ALL {
        let mut drive = Drive::new(profile.parameters(), CAPACITY);
        let mut submit = || drive.submit(0, Command { tag: 0, offset: 0, bytes: 512, is_write: false });
        assert!((0..profile.queue_depth()).all(|_| submit().is_ok()));
        assert_eq!(submit(), Err(QueueFull));
    }
}

#[test]
fn extremes_saturate() {
    for profile in Profile::ALL {
        for capacity in [0, u64::MAX] {
            let mut disk = Timing::new(profile, capacity);
            for (offset, bytes) in [(u64::MAX, u64::MAX), (0, u64::MAX), (u64::MAX, 0), (1 << 63, 1)] {
                for is_write in [false, true] {
                    assert_eq!(disk.serve(u64::MAX, offset, bytes, is_write), u64::MAX);
                }
            }
        }
    }
}
