//! The fastest schedule, by search.
//!
//! The paper's four rules determine what to fetch and what to evict. The only choice left, each time the disk
//! is idle, is whether to fetch now or wait. The search follows both, one reference at a time, and prunes a
//! state if another is no later and has its missing blocks no sooner (the paper's domination lemma).

use anyhow::{Result, ensure};

use super::{
    engine::Model,
    sequence::{NEVER, Sequence},
};
use crate::outcome::Tally;

const MOST_REFERENCES: usize = 2000;
/// The work limit, in cached blocks and states compared: about a second.
const MOST_WORK: usize = 1_000_000_000;

/// The sorted next uses of the cached blocks. A block with no next use counts as a free slot.
type Cache = Vec<u32>;

#[derive(Clone, Copy, Default)]
struct Progress {
    /// Its `elapsed` is when the cursor reached its reference.
    tally: Tally,
    disk_free: u64,
    /// The position that the last fetch was for.
    fetching: Option<u32>,
}

impl Progress {
    fn is_no_worse_than(&self, other: &Self) -> bool {
        let is_idle = self.disk_free <= other.tally.elapsed;
        self.tally.elapsed <= other.tally.elapsed
            && (is_idle || (self.disk_free <= other.disk_free && self.fetching >= other.fetching))
    }
}

struct Search<'a> {
    sequence: &'a Sequence,
    model: Model,
    /// For each position, 1 + the previous position of the same block, or 0.
    after_previous: Vec<u32>,
    states: Vec<(Cache, Progress)>,
    work: usize,
}

impl Search<'_> {
    /// Starts the one fetch that the rules allow, if there is one.
    fn fetch(&mut self, cursor: usize, cache: &mut Cache, progress: &mut Progress, at: u64) -> Option<()> {
        let is_first_use = |position: &u32| self.after_previous[*position as usize] as usize <= cursor;
        let mut first_uses = (cursor as u32..self.sequence.len() as u32).filter(is_first_use).enumerate();
        let (index, hole) = first_uses.find(|(index, position)| cache.get(*index) != Some(position))?;
        self.work += hole as usize - cursor;
        if cache.len() as u64 == self.model.cache {
            cache.pop_if(|furthest| *furthest > hole)?;
        }
        cache.insert(index, hole);
        progress.disk_free = progress.disk_free.max(at) + self.model.fetch_time;
        progress.fetching = Some(hole);
        progress.tally.fetches += 1;
        Some(())
    }

    /// Serves one reference, with each number of fetches that could start during it.
    fn expand(&mut self, cursor: usize, mut cache: Cache, mut progress: Progress) {
        let (position, now) = (cursor as u32, progress.tally.elapsed);
        let was_cached = cache.first() == Some(&position);
        if !was_cached {
            self.fetch(cursor, &mut cache, &mut progress, now);
        }
        let served = if progress.fetching == Some(position) { progress.disk_free.max(now) } else { now };
        progress.tally.refer(was_cached.then_some(served), now);
        progress.tally.stall += served - now;
        progress.tally.elapsed = served + self.sequence.duration(cursor, self.model.pace);
        loop {
            let (before, progress_before) = (cache.clone(), progress);
            let is_idle = progress.disk_free < progress.tally.elapsed || progress.disk_free <= served;
            let has_fetched = is_idle && self.fetch(cursor, &mut cache, &mut progress, served).is_some();
            // Waiting helps only by finding a better victim, and no victim is better than a free slot.
            if !has_fetched || before.len() as u64 == self.model.cache {
                self.keep(self.passed(cursor, before), progress_before);
            }
            if !has_fetched {
                return;
            }
        }
    }

    fn passed(&self, cursor: usize, mut cache: Cache) -> Cache {
        cache.retain(|&next| next != cursor as u32);
        let next = self.sequence.next[cursor];
        if next != NEVER {
            cache.insert(cache.partition_point(|&other| other < next), next);
        }
        cache
    }

    fn keep(&mut self, cache: Cache, progress: Progress) {
        self.work += self.states.len() * (cache.len() + 1);
        let state = (cache, progress);
        let dominates = |(a, at): &(Cache, Progress), (b, bt): &(Cache, Progress)| {
            at.is_no_worse_than(bt) && a.len() >= b.len() && a.iter().zip(b).all(|(a, b)| a <= b)
        };
        if !self.states.iter().any(|rival| dominates(rival, &state)) {
            self.states.retain(|rival| !dominates(&state, rival));
            self.states.push(state);
        }
    }
}

pub(super) fn run(sequence: &Sequence, model: Model) -> Result<Tally> {
    const HINT: &str =
        "the optimum lies between `--policy bound` and `--policy aggressive`, which take any trace";
    let length = sequence.len();
    ensure!(
        length <= MOST_REFERENCES,
        "`optimal` is an exact search with a limit of {MOST_REFERENCES} references, and this trace has {length}: {HINT}"
    );
    let mut after_previous = vec![0; length];
    for (position, &next) in sequence.next.iter().enumerate().filter(|(_, next)| **next != NEVER) {
        after_previous[next as usize] = position as u32 + 1;
    }
    let mut search = Search { sequence, model, after_previous, states: Vec::new(), work: 0 };
    let warm = (0..sequence.warm).fold(Cache::new(), |cache, cursor| search.passed(cursor, cache));
    let tally = Tally { elapsed: sequence.lead(model.pace), ..Tally::default() };
    search.keep(warm, Progress { tally, ..Progress::default() });
    for cursor in sequence.warm..length {
        for (cache, progress) in std::mem::take(&mut search.states) {
            search.expand(cursor, cache, progress);
            ensure!(
                search.work <= MOST_WORK,
                "`optimal` is an exact search, and exceeded its work limit at reference {cursor} of {length}: {HINT}"
            );
        }
    }
    let ends = search.states.iter().map(|(_, progress)| progress.tally);
    let best = ends.min_by_key(|tally| (tally.elapsed, tally.fetches)).unwrap_or_default();
    Ok(Tally { disk_requests: best.fetches, ..best })
}
