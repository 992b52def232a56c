//! Lower bounds on the elapsed time of any policy.

use super::{
    aggressive::Aggressive,
    engine::{self, Model},
    paging::{Follow, Min, Paging, When},
    sequence::Sequence,
};
use crate::{
    outcome::{Limits, Tally},
    pace::Pace,
};

/// The greatest of: the disk's time for MIN's fetches, which is the paper's bound; the program's own time;
/// and, by the paper's Theorem 1, aggressive's time less one fetch for each phase.
pub(super) fn run(sequence: &Sequence, model: Model) -> Tally {
    let min =
        engine::run(sequence, model, Follow::new(sequence, Min::new(sequence, model.cache), When::OnDemand));
    let limits =
        Limits { min_fetch_time: min.fetches * model.fetch_time, phases: sequence.phases(model.cache) };
    let own_time = min.elapsed - min.stall;
    let by_disk = limits.min_fetch_time + sequence.duration(sequence.len() - 1, model.pace);
    // Nothing can hide the first fetch into an empty cache.
    let by_program = own_time + if sequence.warm == 0 { model.fetch_time } else { 0 };
    let by_theorem = match model.pace {
        Pace::Fixed(1) => {
            let aggressive = engine::run(sequence, model, Aggressive::new(sequence, model.cache));
            aggressive.elapsed.saturating_sub(limits.phases * model.fetch_time)
        }
        _ => 0,
    };
    let elapsed = by_disk.max(by_program).max(by_theorem);
    Tally { elapsed, stall: elapsed - own_time, limits: Some(limits), ..min }
}

/// MIN's fetches, assuming that a block that is ever written needs no fetch and no cache space. This bounds
/// any kernel.
pub(crate) fn fewest_reads(sequence: &Sequence, cache: u64) -> u64 {
    let mut min = Min::new(sequence, cache);
    let reads =
        (0..sequence.len()).filter(|&position| !sequence.is_written[sequence.blocks[position] as usize]);
    reads.filter(|&position| min.refer(position).is_some()).count() as u64
}
