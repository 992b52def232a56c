//! The hard disk's model on DiskSim's validation traces, which lie in the folder that FORERUN_DISKSIM names.
//!
//! Each drive's parameters come from its specification there, and none from its trace.

use std::{fs, path::PathBuf};

use forerun_disk_profiles::{Medium, Parameters, Platters, Profile, Timing};

const SECTOR: u64 = 512;

struct Specification {
    name: &'static str,
    sectors: u64,
    /// Over all zones, weighted by their sectors.
    sectors_per_track: u64,
    /// What a change of track adds, in percent of a turn.
    skew_percent: u64,
    /// Of a read that misses.
    overhead_us: u64,
    bus_ns_per_sector: u64,
    segments: u32,
    segment_sectors: u64,
}

fn rows(file: String) -> Vec<Vec<String>> {
    let folder = PathBuf::from(std::env::var_os("FORERUN_DISKSIM").expect("FORERUN_DISKSIM is not set"));
    let path = folder.join(file);
    let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    text.lines().map(|line| line.replace(',', " ").split_whitespace().map(String::from).collect()).collect()
}

fn number(word: &str) -> f64 {
    word.parse().unwrap()
}

/// The shortest, the mean and the longest of the measured curve.
fn seeks(name: &str) -> [u64; 3] {
    let curve: Vec<_> = rows(format!("{name}.seek"))[1..]
        .iter()
        .map(|row| (number(&row[0]), number(&row[1]) * 1e6))
        .collect();
    let (stroke, longest) = curve[curve.len() - 1];
    let shorter_than = |distance: f64| 1.0 - (1.0 - distance / stroke).powi(2);
    let part = |pair: &[(f64, f64)]| {
        (shorter_than(pair[1].0) - shorter_than(pair[0].0)) * pair[0].1.midpoint(pair[1].1)
    };
    [curve[0].1, curve.windows(2).map(part).sum(), longest].map(|time| time as u64)
}

fn replay(drive: Specification) {
    let [shortest_seek, mean_seek, longest_seek] = seeks(drive.name);
    let platters = Platters {
        rpm: 7200,
        bytes: drive.sectors * SECTOR,
        shortest_seek,
        mean_seek,
        longest_seek,
        segments: drive.segments,
        segment_bytes: drive.segment_sectors * SECTOR,
        bus_bytes_per_second: SECTOR * 1_000_000_000 / drive.bus_ns_per_sector,
    };
    let parameters = Parameters {
        bytes_per_second: drive.sectors_per_track * SECTOR * 120 * 100 / (100 + drive.skew_percent),
        latency: drive.overhead_us * 1000,
        medium: Medium::Rotating(platters),
        ..Profile::Hdd.parameters()
    };
    let (mut disk, mut now) = (Timing::with_parameters(parameters, platters.bytes), 0);
    // Of each request: whether it writes, and its measured and modelled time in ms.
    let mut times = Vec::new();
    for row in rows(format!("{}.trace", drive.name)) {
        let [sector, sectors, service_us, idle_us] = [2, 3, 4, 5].map(|column| number(&row[column]));
        let is_write = row[0] == "W";
        let end = disk.serve(now, sector as u64 * SECTOR, sectors as u64 * SECTOR, is_write);
        times.push((is_write, service_us / 1e3, (end - now) as f64 / 1e6));
        now = end + idle_us as u64 * 1000;
    }
    assert_eq!(times.len(), 10_000);
    for (what, with_writes) in [("all", true), ("reads", false)] {
        let chosen = || times.iter().filter(|time| with_writes || !time.0);
        let count = chosen().count() as f64;
        let measured = chosen().map(|time| time.1).sum::<f64>() / count;
        let modelled = chosen().map(|time| time.2).sum::<f64>() / count;
        println!("{}, {what}: {modelled:.2} ms, measured {measured:.2}", drive.name);
        assert!((modelled / measured - 1.0).abs() <= 0.15);
    }
}

#[test]
#[ignore = "needs FORERUN_DISKSIM"]
fn seagate_st32171w() {
    replay(Specification {
        name: "barracuda",
        sectors: 4_110_000,
        sectors_per_track: 169,
        skew_percent: 21,
        overhead_us: 613,
        bus_ns_per_sector: 134_000,
        segments: 3,
        segment_sectors: 281,
    });
}

#[test]
#[ignore = "needs FORERUN_DISKSIM"]
fn ibm_dnes_309170w() {
    replay(Specification {
        name: "ibm18es",
        sectors: 17_916_240,
        sectors_per_track: 321,
        skew_percent: 17,
        overhead_us: 252,
        bus_ns_per_sector: 101_000,
        segments: 7,
        segment_sectors: 511,
    });
}
