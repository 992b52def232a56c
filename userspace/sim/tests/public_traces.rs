//! Known results on the public traces, which lie in the directory that FORERUN_TRACES names.

use std::{fs::File, path::PathBuf};

use forerun_sim::{CacheSize, Plan, Policy, Tally};
use forerun_traces::{Format, Options, Trace};

fn open(name: &str, options: &Options) -> Trace {
    let folder = PathBuf::from(std::env::var_os("FORERUN_TRACES").expect("FORERUN_TRACES is not set"));
    Trace::new(name, File::open(folder.join(name)).unwrap(), options).unwrap()
}

fn run(mut trace: Trace, policies: &[Policy], caches: &[u64]) -> Vec<Tally> {
    let caches = caches.iter().copied().map(CacheSize::Blocks).collect();
    let sweep =
        Plan { policies: policies.to_vec(), caches, ..Plan::default() }.run(&mut trace, drop).unwrap();
    sweep.outcomes.into_iter().map(|outcome| outcome.tally).collect()
}

#[test]
#[ignore = "needs FORERUN_TRACES"]
fn lru_hit_ratios_are_the_published_ones() {
    let percents = |name, caches| -> Vec<String> {
        let tallies = run(open(name, &Options::default()), &[Policy::LruDemand], caches);
        tallies.iter().map(|tally| format!("{:.2}", tally.hit_ratio() * 100.0)).collect()
    };
    assert_eq!(
        percents("lirs/gli.trace.gz", &[250, 500, 1000, 1500, 2000]),
        ["0.91", "0.95", "11.21", "36.56", "57.41"]
    );
    assert_eq!(percents("arc/OLTP.lis.zst", &[250, 1000, 2000]), ["16.47", "32.83", "42.47"]);
}

#[test]
#[ignore = "needs FORERUN_TRACES"]
fn lru_misses_are_those_of_libcachesim() {
    let first_sectors = Options { split: false, block_size: Some(512), ..Options::default() };
    for trace in [
        open("cloudphysics/cloudPhysicsIO.oracleGeneral.bin.zst", &Options::default()),
        open("cloudphysics/cloudPhysicsIO.csv.gz", &first_sectors),
    ] {
        let misses: Vec<_> =
            run(trace, &[Policy::LruDemand], &[128, 512, 1024]).iter().map(|tally| tally.fetches).collect();
        assert_eq!(misses, [99_411, 95_370, 94_816]);
    }
}

#[test]
#[ignore = "needs FORERUN_TRACES"]
fn lru_and_opt_hits_are_exact() {
    let hits = |name, policies, caches| -> Vec<u64> {
        run(open(name, &Options::default()), policies, caches).iter().map(|tally| tally.hits).collect()
    };
    let both = &[Policy::LruDemand, Policy::OptDemand];
    assert_eq!(hits("lirs/gli.trace.gz", &both[1..], &[100, 500, 1000]), [461, 2061, 3196]);
    assert_eq!(hits("lirs/cs.trace.gz", both, &[500, 1000]), [124, 124, 2124, 4124]);
    assert_eq!(hits("lirs/sprite.trace.gz", both, &[100, 1000]), [28_917, 121_452, 68_067, 124_936]);
}

#[test]
#[ignore = "needs FORERUN_TRACES"]
fn each_file_is_recognised_and_read_whole() {
    for (name, format, records) in [
        ("lirs/gli.trace.gz", Format::Blocks, 6015),
        ("lirs/sprite.trace.gz", Format::Blocks, 133_996),
        ("arc/OLTP.lis.zst", Format::Arc, 914_145),
        ("arc/P3.lis.zst", Format::Arc, 238_578),
        ("disksim/wsrch-small.trace", Format::DiskSim, 24_783),
        ("spc/websearch-head.spc.gz", Format::Spc, 24_783),
        ("spc/WebSearch-sample.spc", Format::Spc, 10),
        ("spc/Financial_mini.spc", Format::Spc, 949),
        ("msr/msr-cambridge1-sample.csv", Format::Msr, 1000),
        ("systor/systor17-traces-sample.csv.gz", Format::Systor, 999),
        ("cloudphysics/cloudPhysicsIO.csv.gz", Format::CloudPhysics, 113_872),
        ("cloudphysics/cloudPhysicsIO.oracleGeneral.bin.zst", Format::OracleGeneral, 113_872),
    ] {
        let trace = open(name, &Options { split: false, ..Options::default() });
        assert_eq!(trace.format(), format, "{name}");
        assert_eq!(run(trace, &[Policy::LruDemand], &[1])[0].references, records, "{name}");
    }
}

#[test]
#[ignore = "needs FORERUN_TRACES"]
fn one_trace_in_two_formats_gives_one_result() {
    let [disksim, spc] = ["disksim/wsrch-small.trace", "spc/websearch-head.spc.gz"].map(|name| {
        let tallies = run(
            open(name, &Options::default()),
            &[Policy::LruObl, Policy::Linux, Policy::RaidLsp],
            &[16_384],
        );
        tallies.iter().map(|tally| (tally.hits, tally.fetches, tally.elapsed)).collect::<Vec<_>>()
    });
    assert_eq!(disksim, spc);
}
