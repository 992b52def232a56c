//! The model of Cao, Felten, Karlin and Li: one disk, one fetch at a time, and a cursor that stalls.
//!
//! ```text
//! cursor   | A | B |  stall    | C |       a fetch takes its victim's place when it starts,
//! disk         |== fetch C ====|           and its block can be used when it ends
//! ```

use super::sequence::{Block, Sequence};
use crate::{outcome::Tally, pace::Pace};

/// The machine that a trace runs on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Model {
    pub cache: u64,
    pub fetch_time: u64,
    pub pace: Pace,
}

#[derive(Clone, Copy)]
pub(super) struct Fetch {
    pub block: Block,
    /// `None` while the cache has room.
    pub victim: Option<Block>,
}

pub(super) trait Strategy {
    /// Chooses the next fetch for an idle disk. It must be the cursor's block if that is not cached.
    fn fetch(&mut self, cursor: usize, is_cached: &[bool]) -> Option<Fetch>;

    /// The reference at `cursor` is over.
    fn pass(&mut self, _cursor: usize) {}
}

pub(super) fn run(sequence: &Sequence, model: Model, mut strategy: impl Strategy) -> Tally {
    // A block counts as cached from the start of its fetch.
    let mut is_cached = vec![false; sequence.distinct()];
    let mut tally = Tally::default();
    let (mut now, mut disk_free, mut last_fetched) = (sequence.lead(model.pace), 0, None);
    let mut start = |strategy: &mut _, cursor, is_cached: &mut [bool]| {
        let Fetch { block, victim } = Strategy::fetch(strategy, cursor, is_cached)?;
        if let Some(victim) = victim {
            is_cached[victim as usize] = false;
        }
        is_cached[block as usize] = true;
        tally.fetches += u64::from(cursor >= sequence.warm);
        Some(block)
    };
    let (mut hits, mut partial_hits, mut stall) = (0, 0, 0);
    for (cursor, &block) in sequence.blocks.iter().enumerate() {
        let was_cached = is_cached[block as usize];
        if !was_cached {
            last_fetched = start(&mut strategy, cursor, &mut is_cached);
            assert_eq!(last_fetched, Some(block), "a strategy must fetch the block that is missed");
        }
        if cursor >= sequence.warm {
            if !was_cached {
                disk_free = disk_free.max(now) + model.fetch_time;
            }
            let served = if last_fetched == Some(block) { disk_free.max(now) } else { now };
            hits += u64::from(was_cached && served == now);
            partial_hits += u64::from(was_cached && served > now);
            stall += served - now;
            now = served + sequence.duration(cursor, model.pace);
            // If the disk becomes idle just as the cursor advances, advance first, which gives a better
            // choice.
            while (disk_free < now || disk_free <= served)
                && let Some(block) = start(&mut strategy, cursor, &mut is_cached)
            {
                (disk_free, last_fetched) = (disk_free.max(served) + model.fetch_time, Some(block));
            }
        }
        strategy.pass(cursor);
    }
    let references = (sequence.len() - sequence.warm) as u64;
    Tally { references, hits, partial_hits, stall, elapsed: now, disk_requests: tally.fetches, ..tally }
}
