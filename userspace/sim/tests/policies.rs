//! Online policies, on traces small enough to check by inspection.

use std::io::Cursor;

use forerun_sim::{Array, CacheSize, FetchTime, Plan, Policy, Tally};
use forerun_traces::{Options, Trace};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

fn tallies(text: &str, plan: Plan) -> Vec<Tally> {
    let mut trace = Trace::new("trace", Cursor::new(text.to_owned()), &Options::default()).unwrap();
    plan.run(&mut trace, drop).unwrap().outcomes.into_iter().map(|outcome| outcome.tally).collect()
}

fn plan(policies: &[Policy], cache: u64, fetch_time: &str) -> Plan {
    let fetch_time = FetchTime::disk(fetch_time).or_else(|_| fetch_time.parse()).unwrap();
    Plan {
        policies: policies.to_vec(),
        caches: vec![CacheSize::Blocks(cache)],
        fetch_times: vec![fetch_time],
        ..Plan::default()
    }
}

fn run(text: &str, policy: Policy, cache: u64, fetch_time: &str) -> Tally {
    tallies(text, plan(&[policy], cache, fetch_time))[0]
}

fn list(blocks: impl IntoIterator<Item = u64>) -> String {
    blocks.into_iter().map(|block| format!("{block}\n")).collect()
}

/// Opens each file and reads its two blocks, 1 ms apart.
fn opens(files: impl IntoIterator<Item = u64>) -> String {
    let rows = files
        .into_iter()
        .enumerate()
        .map(|(ms, file)| format!("{ms},open,f{file},,\n{ms},read,f{file},0,8192\n"));
    format!("time_ms,op,file,offset,size\n{}", rows.collect::<String>())
}

#[test]
fn lookahead_starts_at_the_second_block_of_a_run_and_hides_one_reference_time() {
    for policy in [Policy::LruObl, Policy::OptObl] {
        let tally = run(&list(0..10), policy, 4, "3");
        assert_eq!(
            (tally.fetches, tally.partial_hits, tally.elapsed),
            (11, 8, 10 + 2 * 3 + 8 * 2),
            "{policy}"
        );
    }
}

#[test]
fn a_fetch_time_with_a_unit_uses_the_traces_clock() {
    let spc = "0,0,4096,R,5.0\n0,80,4096,R,5.5\n0,0,4096,R,7.0\n";
    assert_eq!(run(spc, Policy::LruDemand, 2, "8ms").elapsed, 2_016_000_000);
    assert_eq!(run(spc, Policy::OptDemand, 2, "8ms").elapsed, 2_016_000_000);
    assert_eq!(run(spc, Policy::Aggressive, 2, "8ms").elapsed, 2_008_000_000);
}

#[test]
fn a_fetch_time_asks_for_the_clock_before_any_policy_is_chosen() {
    let needs_clock = ["8ms", "hdd", "8"].map(|fetch_time| plan(&[], 2, fetch_time).needs_clock());
    assert_eq!(needs_clock, [true, true, false]);
}

#[test]
fn last_successor_learns_a_loop_in_one_pass() {
    let tally = run(&list((0..1000).map(|step| step % 100 * 7)), Policy::LastSuccessor, 10, "1");
    let (forecasts, guesses) = (tally.forecasts.unwrap(), tally.guesses.unwrap());
    assert_eq!((tally.hits, forecasts.correct_predictions, forecasts.lead_time), (899, 899, 1.0));
    assert_eq!((guesses.prefetched, guesses.wasted, forecasts.wasted_time), (900, 1, 1));
}

#[test]
fn pcm_distinguishes_contexts_and_last_successor_does_not() {
    // What follows 50 depends on what came before it.
    let text = list([1, 50, 2, 10, 11, 12, 3, 50, 4, 13, 14, 15].repeat(100));
    let [last, pcm] = [Policy::LastSuccessor, Policy::Pcm].map(|policy| run(&text, policy, 4, "4"));
    assert!(last.forecasts.unwrap().accuracy < 10.0 / 12.0 && pcm.forecasts.unwrap().accuracy > 0.98);
    assert!(last.forecasts.unwrap().wasted_time > 190 * 4 && last.elapsed > pcm.elapsed, "{last:?} {pcm:?}");
}

#[test]
fn models_of_files_prefetch_at_an_open_and_epcm_has_the_longer_lead() {
    let text = opens((0..4000).map(|step| step % 100));
    let run = |policy| run(&text, policy, 64, "200us");
    assert_eq!(run(Policy::LruDemand).hits, 0);
    for policy in
        [Policy::LastSuccessor, Policy::Pcm, Policy::Epcm, Policy::Graph, Policy::Fpb, Policy::Apacs]
    {
        assert!(run(policy).hit_ratio() > 0.9, "{policy}: {:?}", run(policy));
    }
    let lead = |policy| run(policy).forecasts.unwrap().lead_time;
    assert!(lead(Policy::Epcm) > 5.0 * lead(Policy::Pcm));
}

#[test]
fn linux_grows_its_window_as_the_kernel_does() {
    // Windows of 4, 8, 16, 32 and 32 pages: the last is read on reaching page 28, the first of the one before.
    let tally = run(&list(0..29), Policy::Linux, 1000, "nvme");
    assert_eq!((tally.disk_requests, tally.fetches), (5, 4 + 8 + 16 + 32 + 32));
    let backwards = run(&list((1..30).rev()), Policy::Linux, 1000, "nvme");
    assert_eq!((backwards.disk_requests, backwards.fetches), (29, 29));
    let fault = run("op,page\nfault,100\nfault,84\nfault,115\n", Policy::Linux, 1000, "nvme");
    assert_eq!((fault.disk_requests, fault.fetches, fault.hits), (1, 32, 2));
    let off = Plan { read_ahead: Some(0), ..plan(&[Policy::Linux, Policy::Auto], 1000, "nvme") };
    assert!(tallies(&list(0..29), off).iter().all(|tally| tally.fetches == 29));
}

#[test]
fn the_module_speeds_up_interleaved_streams_on_a_disk_that_seeks() {
    let rows = (0..8 * 512u64)
        .map(|step| format!("{},{},65536\n", step % 8, ((step % 8) << 30) + ((step / 8) << 16)));
    let text = format!("pid,offset,size\n{}", rows.collect::<String>());
    // A fixed think time makes the streams alternate, as in a merge. Otherwise each would hold the disk for a
    // while.
    let in_turns = |policy| Plan { reference_time: Some(0), ..plan(&[policy], 1 << 20, "hdd") };
    let [linux, rate, auto, bound] = [Policy::Linux, Policy::Rate, Policy::Auto, Policy::Bound]
        .map(|policy| tallies(&text, in_turns(policy))[0].elapsed);
    assert!(bound <= auto && 2 * auto < linux && rate < linux, "{linux} {rate} {auto} {bound}");
}

#[test]
fn strip_prefetching_reads_a_strip_once() {
    let text = list([3, 9, 0, 14]);
    let [none, sp] = [Policy::RaidNone, Policy::RaidSp].map(|policy| run(&text, policy, 10_000, "hdd"));
    assert_eq!((none.disk_requests, none.fetches, none.hits), (4, 4, 0));
    assert_eq!((sp.disk_requests, sp.fetches, sp.hits), (1, 16, 3));
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_policy_serves_every_reference_and_none_beats_the_bound(
        rows in prop::collection::vec((0..3u32, 0..3u32, 0..12usize, 0..200u64, 1..40u64, any::<bool>()), 1..120),
        cache in prop_oneof![1..6u64, 6..300u64],
        fetch_time in prop::sample::select(&["0", "1", "7", "300us", "hdd", "cloud"][..]),
        far in prop::sample::select(&[0, 1 << 40, u64::MAX - 240][..]),
    ) {
        let rows = rows.iter().enumerate().map(|(ms, (pid, file, op, block, blocks, is_far))| {
            let op = ["open", "fault"].get(*op).unwrap_or(&"read");
            format!("{ms},{pid},{file},{op},{},{blocks}\n", block + far * u64::from(*is_far))
        });
        let text = format!("time_ms,pid,file,op,block,blocks\n0,0,0,read,0,1\n{}", rows.collect::<String>());
        let needs_one_fetch_time = |name: &str| ["opt", "lru-s", "lru-t", "cons", "aggr"].iter().any(|start| name.starts_with(start));
        let is_disk = FetchTime::disk(fetch_time).is_ok();
        let can_run = |policy: &Policy| {
            let name = policy.name();
            name != "optimal" && !(is_disk && needs_one_fetch_time(name)) && (cache >= 64 || !name.starts_with("raid"))
        };
        let policies: Vec<_> = Policy::ALL.iter().copied().filter(can_run).collect();
        let plan = Plan { array: Array { disks: 3, strip_bytes: 4096 }, ..plan(&policies, cache, fetch_time) };
        let bound = run(&text, Policy::Bound, cache, fetch_time);
        for (policy, tally) in policies.iter().zip(tallies(&text, plan)) {
            prop_assert_eq!(tally.references, bound.references, "{}", policy);
            prop_assert!(tally.hits + tally.partial_hits <= tally.references, "{}", policy);
            // The kernel's policies let threads overtake each other, which the bound does not.
            let is_kernel = ["linux", "rate", "auto", "raid"].iter().any(|start| policy.name().starts_with(start));
            if !is_disk && !is_kernel {
                prop_assert!(tally.fetches >= bound.fetches && tally.elapsed >= bound.elapsed, "{}", policy);
            }
        }
    }
}
