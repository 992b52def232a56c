//! One test for each measured figure.

use forerun_disk_profiles::{Parameters, Profile};

use crate::load::{KIB, assert_between, assert_within, random_reads, stream};

const HDD: Parameters = Profile::Hdd.parameters();
const CLOUD: Parameters = Profile::Cloud.parameters();
const SSD: Parameters = Profile::Ssd.parameters();
const NVME: Parameters = Profile::Nvme.parameters();

#[test]
fn hdd_random_read() {
    let run = random_reads(HDD, 1);
    assert_between("hdd, mean us", run.mean_us(), 13_850.0, 17_570.0);
    assert_between("hdd, p99 us", run.percentile_us(99), 22_400.0, 29_800.0);
}

#[test]
fn hdd_gain_from_its_queue() {
    let alone = random_reads(HDD, 1).iops();
    // The least and the most of three drives, to a tenth.
    for (depth, least, most) in [(2, 1.0, 1.1), (4, 1.0, 1.2), (8, 1.2, 1.4), (16, 1.3, 1.5), (32, 1.4, 1.8)]
    {
        let gain = random_reads(HDD, depth).iops() / alone;
        assert_between(&format!("hdd, gain at depth {depth}"), gain, least - 0.05, most + 0.05);
    }
}

#[test]
fn ssd_latency() {
    assert_between("ssd, mean us", random_reads(SSD, 1).mean_us(), 58.0, 93.0);
}

#[test]
fn ssd_limits() {
    assert_within(2.0, "ssd, IOPS", random_reads(SSD, 32).iops(), 98_400.0);
    assert_within(2.0, "ssd, MB/s", stream(SSD, 8, 256 * KIB), 572.0);
}

#[test]
fn nvme_latency() {
    let run = random_reads(NVME, 1);
    assert_within(5.0, "nvme, mean us", run.mean_us(), 117.4);
    assert_within(10.0, "nvme, p10 us", run.percentile_us(10), 84.5);
    assert_within(10.0, "nvme, p90 us", run.percentile_us(90), 164.9);
}

#[test]
fn nvme_limits() {
    assert_within(5.0, "nvme, IOPS", random_reads(NVME, 256).iops(), 153_000.0);
    assert_within(5.0, "nvme, MB/s", stream(NVME, 8, 256 * KIB), 2265.0);
}

#[test]
fn cloud_limits() {
    assert_within(5.0, "cloud, mean us", random_reads(CLOUD, 1).mean_us(), 1000.0);
    assert_within(1.0, "cloud, IOPS", random_reads(CLOUD, 32).iops(), 3000.0);
    assert_within(1.0, "cloud, MB/s", stream(CLOUD, 8, 256 * KIB), 125.0);
}
