//! Policies that know the whole trace, from "A Study of Integrated Prefetching and Caching Strategies"
//! (Cao, Felten, Karlin and Li, 1995).

mod aggressive;
mod bound;
mod engine;
mod furthest;
mod lookahead;
mod memory;
mod numbering;
mod optimal;
mod paging;
mod sequence;
#[cfg(test)]
mod tests;
mod throttled;

pub(crate) use bound::fewest_reads;
pub(crate) use engine::Model;
pub(crate) use memory::{ensure_room, has_room};
pub(crate) use sequence::{Builder, Sequence};

use self::{
    aggressive::Aggressive,
    paging::{Follow, LeastRecent, Min, When},
    throttled::Throttled,
};
use crate::{Policy, outcome::Tally};

/// The most memory that a policy takes while it runs, beside the sequence.
pub(crate) fn working_bytes(policy: Policy, sequence: &Sequence, cache: u64) -> u64 {
    // For each distinct block, and for each cached one at the moment when its list or queue doubles.
    let (distinct, cached) = match policy {
        Policy::Aggressive => (1, 8),
        Policy::OptDemand | Policy::Conservative | Policy::Bound => (5, 8),
        Policy::OptObl => (20, 8),
        Policy::LruSensible | Policy::LruThrottled => (1, 112),
        _ => return 0,
    };
    let blocks = sequence.distinct() as u64;
    sequence.len() as u64 / 7 + blocks * distinct + blocks.min(cache) * cached
}

pub(crate) fn run(policy: Policy, sequence: &Sequence, model: Model) -> anyhow::Result<Tally> {
    let cache = model.cache;
    let min = |when| engine::run(sequence, model, Follow::new(sequence, Min::new(sequence, cache), when));
    Ok(match policy {
        Policy::OptDemand => min(When::OnDemand),
        Policy::Conservative => min(When::Early),
        Policy::LruSensible => engine::run(
            sequence,
            model,
            Follow::new(sequence, LeastRecent::new(sequence, cache), When::Early),
        ),
        Policy::LruThrottled => engine::run(sequence, model, Throttled::new(sequence, cache)),
        Policy::Aggressive => engine::run(sequence, model, Aggressive::new(sequence, cache)),
        Policy::OptObl => lookahead::run(sequence, model),
        Policy::Optimal => optimal::run(sequence, model)?,
        Policy::Bound => bound::run(sequence, model),
        _ => unreachable!("{policy} is not an offline policy"),
    })
}
