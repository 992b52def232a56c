//! Runs a case in the simulator, for as many rounds as it takes to tell a loss from chance.

use std::ops::RangeInclusive;

use anyhow::Result;
use fastrand::Rng;
use forerun_sim::scene::Forerun;

use crate::{
    case::Case,
    judge::{Floor, Pool, Verdict},
};

/// Rounds over which a loss must hold in aggregate. Any change of timing reorders threads that share a hard
/// disk, so single rounds differ by up to 1/4. The mean of 16 cuts that to 1/16.
const ROUNDS_OF_A_LOSS: usize = 16;
/// Kernel CPU time in each round after the first, as a percentage of the guest's. Microseconds decide whether
/// a thread's next request reaches a hard disk before it seeks away, so at one speed all rounds would be
/// alike.
const CPU_PERCENT: RangeInclusive<u64> = 50..=150;
/// Latency samples that a paced reader needs for a pass.
const SAMPLES_TO_PASS: usize = 100;
/// Latency samples that a paced reader needs if it is near a floor.
const SAMPLES_NEAR_A_FLOOR: usize = 1000;
/// The fraction of a limit that counts as near it. A latency equal to stock's is at most 1/1.25 = 0.8 of its
/// limit.
const NEAR: f64 = 0.9;
/// These bound the time that one case takes.
const MOST_ROUNDS: usize = 64;
const MOST_BYTES: f64 = (4u64 << 30) as f64;

impl Pool {
    /// Each round starts with an empty cache and a module that has just been loaded.
    pub fn simulate_round(&mut self, case: &Case, forerun: &Forerun) -> Result<()> {
        self.simulate_with_cpu_time(100, case, forerun)
    }

    fn simulate_with_cpu_time(&mut self, percent: u64, case: &Case, forerun: &Forerun) -> Result<()> {
        let run = |forerun| case.scene(self.0.len() as u64).run_with_cpu_time(percent, forerun);
        self.0.push([run(None)?.programs, run(Some(forerun))?.programs]);
        Ok(())
    }
}

pub fn try_case(case: &Case, forerun: &Forerun) -> Result<Verdict> {
    let (mut pool, mut random) = (Pool::default(), Rng::with_seed(case.seed));
    loop {
        let percent = if pool.0.is_empty() { 100 } else { random.u64(CPU_PERCENT) };
        pool.simulate_with_cpu_time(percent, case, forerun)?;
        let verdict = pool.judge(case);
        if is_settled(&verdict) {
            return Ok(verdict);
        }
    }
}

fn is_settled(verdict: &Verdict) -> bool {
    if verdict.rounds < ROUNDS_OF_A_LOSS && verdict.broken().next().is_some() {
        return false;
    }
    let mut latencies =
        verdict.findings.iter().filter(|finding| matches!(finding.floor, Floor::Median | Floor::P99));
    let has_samples = latencies.all(|finding| {
        let needed = if finding.excess > NEAR { SAMPLES_NEAR_A_FLOOR } else { SAMPLES_TO_PASS };
        verdict.programs[finding.program].iter().all(|figures| figures.samples >= needed)
    });
    let bytes: f64 = verdict.programs.iter().flatten().map(|figures| figures.bytes).sum();
    has_samples || verdict.rounds >= MOST_ROUNDS || bytes * verdict.rounds as f64 >= MOST_BYTES
}
