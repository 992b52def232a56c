//! Runs a plan: reads the trace once, streams it through the online policies, and keeps it in memory for the
//! offline ones.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, bail, ensure};
use forerun_disk_profiles::Profile;
use forerun_traces::{Host, Request, Trace};
use rayon::{ThreadPoolBuilder, prelude::*};

use crate::{
    CacheSize, FetchTime, Outcome, Plan, Policy, TimeUnit,
    disk::Speed,
    kernel,
    offline::{self, Builder, Model, Sequence},
    online::{self, Lookahead},
    outcome::Tally,
    pace::Pace,
    policy::Family,
    replay::{NoDisk, Replay},
    simulator::{Machine, Simulator},
};

const DEFAULT_FETCH_TIME: FetchTime = FetchTime::References(10);
const DEFAULT_CAPACITY: u64 = 256 << 30;
const DEFAULT_READ_AHEAD: u64 = 128 << 10;
/// Large enough that the cost of handing a batch to other cores is negligible.
const SHARED_BATCH: usize = 1 << 16;

/// How far a sweep has come.
#[derive(Clone, Copy, Debug)]
pub enum Progress {
    /// This many requests have been read, and streamed.
    Read(u64),
    /// The trace is read, and this many cases are finished.
    Finished { cases: usize, of: usize },
}

/// The results of a plan.
#[derive(Debug)]
#[non_exhaustive]
pub struct Sweep {
    /// By policy, then cache size, then fetch time, each in the plan's order.
    pub outcomes: Vec<Outcome>,
    /// Whether the plan's limit cut the trace short.
    pub is_cut_short: bool,
}

struct Case {
    policy: Policy,
    machine: Machine,
    unit: TimeUnit,
    simulator: Option<Box<dyn Simulator>>,
}

impl Plan {
    /// Runs on every core.
    pub fn run(&self, trace: &mut Trace, progress: impl Fn(Progress) + Sync) -> Result<Sweep> {
        // Only now is it known whether the trace has a clock, and which disk it used.
        trace.advance(SHARED_BATCH)?;
        let mut cases = self.cases(trace)?;
        let mut builder = builder(&cases, trace.block_size());
        let is_shared =
            cases.iter().filter(|case| case.simulator.is_some()).count() + usize::from(builder.is_some()) > 1;
        // Under a tight limit on memory the threads may not start, and then this one does all the work.
        let pool = (is_shared || cases.len() > 1).then(|| ThreadPoolBuilder::new().build().ok()).flatten();
        let (mut requests, mut references) = (0, 0);
        let is_cut_short = loop {
            let kept =
                self.limit.map_or(trace.batch().len(), |limit| within(trace.batch(), &mut references, limit));
            let (batch, files) = (&trace.batch()[..kept], trace.files());
            let feed = |case: &mut Case| {
                case.simulator.iter_mut().for_each(|simulator| simulator.feed(batch, files))
            };
            let mut build = || builder.as_mut().map_or(Ok(()), |builder| builder.feed(batch, files));
            if let Some(pool) = pool.as_ref().filter(|_| is_shared) {
                pool.join(build, || cases.par_iter_mut().for_each(feed)).0?;
            } else {
                cases.iter_mut().for_each(feed);
                build()?;
            }
            requests += kept as u64;
            if requests % SHARED_BATCH as u64 <= kept as u64 {
                progress(Progress::Read(requests));
            }
            if kept < trace.batch().len() {
                break true;
            }
            if !trace.advance(if is_shared { SHARED_BATCH } else { 1 })? {
                break false;
            }
        };

        let (sequence, files) =
            (builder.map(Builder::finish).transpose()?.unwrap_or_default(), trace.files());
        let (finished, of) = (AtomicUsize::new(0), cases.len());
        let finish = |mut case: Case| {
            let streamed = case.simulator.take().map(|mut simulator| simulator.finish(files));
            let outcome = case.conclude(streamed, &sequence);
            progress(Progress::Finished { cases: finished.fetch_add(1, Ordering::Relaxed) + 1, of });
            outcome
        };
        let need = |case: &Case| offline::working_bytes(case.policy, &sequence, case.machine.cache_blocks);
        let largest = cases.iter().map(need).max().unwrap_or(0);
        offline::ensure_room(largest)?;
        let outcomes = match pool {
            Some(pool)
                if of > 1 && offline::has_room(largest * of.min(pool.current_num_threads()) as u64) =>
            {
                pool.install(|| cases.into_par_iter().with_max_len(1).map(finish).collect::<Result<_>>())?
            }
            _ => cases.into_iter().map(finish).collect::<Result<_>>()?,
        };
        Ok(Sweep { outcomes, is_cut_short })
    }

    fn cases(&self, trace: &Trace) -> Result<Vec<Case>> {
        let host = trace.host();
        let caches = match &self.caches[..] {
            [] => vec![CacheSize::Bytes(
                host.memory_bytes.context("give the size of the cache, as in --cache 1000 or --cache 64M")?,
            )],
            caches => caches.to_vec(),
        };
        let read_ahead = self.read_ahead.or(host.read_ahead_bytes).unwrap_or(DEFAULT_READ_AHEAD);
        let mut cases = Vec::new();
        for &policy in &self.policies {
            for cache in &caches {
                for fetch_time in self.fetch_times_of(policy, host) {
                    let (speed, pace, unit) = self.timing(fetch_time, trace)?;
                    let block_size = trace.block_size();
                    let machine =
                        Machine { cache_blocks: cache.blocks(block_size)?, block_size, speed, pace };
                    let simulator: Option<Box<dyn Simulator>> = match (policy.family(), speed) {
                        (Family::Online, _) => Some(online::simulator(policy, machine)),
                        (Family::Readahead, _) => Some(kernel::readahead(policy, machine, read_ahead)?),
                        (Family::Raid, _) => Some(kernel::raid(policy, machine, self.array)?),
                        (Family::Offline | Family::Bound, Speed::PerBlock(_)) => None,
                        (Family::Bound, Speed::Model { .. }) => Some(Box::new(Replay::new(NoDisk, pace))),
                        (Family::Offline, Speed::Model { .. }) => {
                            bail!(
                                "`{policy}` needs one fetch time for all blocks: give --fetch-time in place of --disk"
                            )
                        }
                    };
                    cases.push(Case { policy, machine, unit, simulator });
                }
            }
        }
        Ok(cases)
    }

    fn has_kernel_policy(&self) -> bool {
        self.policies.iter().any(|policy| matches!(policy.family(), Family::Readahead | Family::Raid))
    }

    fn fetch_times_of(&self, policy: Policy, host: Host) -> Vec<FetchTime> {
        let profile = if host.is_rotational == Some(false) { Profile::Nvme } else { Profile::Hdd };
        match &self.fetch_times[..] {
            [] if self.has_kernel_policy() && policy.family() != Family::Offline => {
                vec![FetchTime::Disk { profile, capacity: None }]
            }
            [] => vec![DEFAULT_FETCH_TIME],
            chosen => chosen.to_vec(),
        }
    }

    fn timing(&self, fetch_time: FetchTime, trace: &Trace) -> Result<(Speed, Pace, TimeUnit)> {
        let pace = self.reference_time.map_or(Pace::Traced, Pace::Fixed);
        Ok(match fetch_time {
            FetchTime::References(time) => {
                ensure!(
                    self.reference_time.is_none(),
                    "--reference-time needs --disk, or a --fetch-time with a unit"
                );
                (Speed::PerBlock(time), Pace::Fixed(1), TimeUnit::References)
            }
            FetchTime::Nanoseconds(time) => {
                ensure!(
                    trace.has_clock() || self.reference_time.is_some(),
                    "{} has no times, which a --fetch-time with a unit needs: give a bare number of reference times, \
                     or add --reference-time",
                    trace.name()
                );
                (Speed::PerBlock(time), pace, TimeUnit::Nanoseconds)
            }
            FetchTime::Disk { profile, capacity } => {
                let capacity = capacity.or(trace.host().disk_bytes).unwrap_or(DEFAULT_CAPACITY);
                (Speed::Model { parameters: profile.parameters(), capacity }, pace, TimeUnit::Nanoseconds)
            }
        })
    }

    /// Whether any case uses the trace's timestamps. This depends only on the fetch times, not on the
    /// policies.
    pub fn needs_clock(&self) -> bool {
        let is_in_nanoseconds = match &self.fetch_times[..] {
            [] => self.has_kernel_policy(),
            chosen => chosen.iter().any(|time| !matches!(time, FetchTime::References(_))),
        };
        is_in_nanoseconds && self.reference_time.is_none()
    }
}

/// Adds up the references of those requests that start within the limit, and says how many of them there are.
fn within(batch: &[Request], references: &mut u64, limit: u64) -> usize {
    let take = |request: &&Request| {
        (*references < limit.max(1)).then(|| *references += request.reference_count()).is_some()
    };
    batch.iter().take_while(take).count()
}

fn builder(cases: &[Case], block_size: u64) -> Option<Builder> {
    let offline =
        || cases.iter().filter(|case| matches!(case.policy.family(), Family::Offline | Family::Bound));
    let lookahead = offline().any(|case| case.policy == Policy::OptObl).then(|| Lookahead::new(block_size));
    let with_clock = offline().any(|case| case.simulator.is_none() && case.machine.pace == Pace::Traced);
    offline().next().map(|_| Builder::new(lookahead, with_clock))
}

impl Case {
    fn conclude(self, streamed: Option<Tally>, sequence: &Sequence) -> Result<Outcome> {
        let Machine { cache_blocks, block_size, speed, pace } = self.machine;
        let (fetch_time, disk) = match speed {
            Speed::PerBlock(time) => (Some(time), None),
            Speed::Model { parameters, .. } => (None, Some(parameters)),
        };
        let tally = match (streamed, disk) {
            // The program's own time, or the disk's for the fewest reads at its full speed and with no seek.
            (Some(own), Some(disk)) if self.policy == Policy::Bound => {
                let (references, fetches) =
                    (sequence.len() as u64, offline::fewest_reads(sequence, cache_blocks));
                let bytes = u128::from(fetches) * u128::from(block_size);
                let elapsed =
                    own.elapsed.max((bytes * 1_000_000_000 / u128::from(disk.bytes_per_second)) as u64);
                let disk_requests = bytes.div_ceil(disk.max_request_bytes.into()) as u64;
                Tally {
                    references,
                    hits: references - fetches,
                    fetches,
                    disk_requests,
                    stall: elapsed - own.elapsed,
                    elapsed,
                    ..own
                }
            }
            (Some(tally), _) => tally,
            (None, _) => offline::run(
                self.policy,
                sequence,
                Model { cache: cache_blocks, fetch_time: fetch_time.unwrap_or(0), pace },
            )?,
        };
        Ok(Outcome {
            policy: self.policy,
            cache_blocks,
            block_size,
            fetch_time,
            disk: disk.map(|disk| disk.profile.name()),
            time_unit: self.unit,
            tally,
        })
    }
}
