//! The paper's examples and theorems.

use std::collections::{BTreeSet, HashSet};

use forerun_traces::Request;
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::{
    engine::{Fetch, Strategy as Fetcher},
    *,
};
use crate::{Policy::*, online::Lookahead, pace::Pace};

fn timed(warm: &[u64], blocks: &[u64], times: &[u64]) -> Sequence {
    let requests: Vec<_> = (warm.iter().chain(blocks).zip(times.iter().chain([&0].into_iter().cycle())))
        .map(|(&block, &time)| Request { time, ..Request::read(0, block, 1) })
        .collect();
    let mut builder = Builder::new(Some(Lookahead::new(4096)), true);
    builder.feed(&requests, &[Default::default()]).unwrap();
    Sequence { warm: warm.len(), ..builder.finish().unwrap() }
}

fn sequence(warm: &[u64], blocks: &[u64]) -> Sequence {
    timed(warm, blocks, &[])
}

fn model(cache: u64, fetch_time: u64) -> Model {
    Model { cache, fetch_time, pace: Pace::Fixed(1) }
}

fn elapsed(policy: Policy, sequence: &Sequence, model: Model) -> u64 {
    run(policy, sequence, model).unwrap().elapsed
}

#[test]
fn abca_takes_8_without_prefetching_and_10_with() {
    let [a, b, c] = [0, 1, 2];
    let abca = sequence(&[a, b], &[a, b, c, a]);
    let times =
        [OptDemand, Conservative, Optimal, Aggressive].map(|policy| elapsed(policy, &abca, model(2, 4)));
    assert_eq!(times, [8, 8, 8, 10]);
    let abcb = sequence(&[a, b], &[a, b, c, b]);
    assert_eq!([OptDemand, Aggressive].map(|policy| elapsed(policy, &abcb, model(2, 4))), [8, 7]);
}

/// Section 3.4.1: each round brings one new block, and never again uses its second.
#[test]
fn aggressive_loses_f_minus_2_in_each_round_of_its_worst_case() {
    const ROUNDS: u64 = 6;
    for k in 5..12 {
        let (f, warm): (u64, Vec<u64>) = (k - 2, (0..k).collect());
        let (mut round, mut blocks) = (warm.clone(), Vec::new());
        for new in k..k + ROUNDS {
            round.push(new);
            blocks.extend(&round);
            round.remove(1);
        }
        blocks.extend(&round);
        let sequence = sequence(&warm, &blocks);
        assert_eq!(elapsed(Optimal, &sequence, model(k, f)), ROUNDS * (k + 1) + k);
        assert_eq!(elapsed(Aggressive, &sequence, model(k, f)), ROUNDS * (k + f - 1) + k);
    }
}

/// Section 3.4.3: a loop over k + k/F blocks. The optimum hides every fetch only if k is at least F(F + 1).
#[test]
fn conservative_takes_nearly_twice_the_optimum_on_a_loop() {
    for (k, f) in [(12, 3), (20, 4), (30, 5)] {
        let (warm, length): (Vec<u64>, u64) = ((0..k).collect(), k + k / f);
        let time = |policy, passes| {
            let blocks: Vec<u64> = (0..length * passes).map(|position| position % length).collect();
            elapsed(policy, &sequence(&warm, &blocks), model(k, f))
        };
        let pass = |policy| (time(policy, 12) - time(policy, 4)) as f64 / 8.0;
        assert_eq!(pass(Optimal), length as f64);
        assert!(pass(Conservative) >= 2.0 * k as f64, "{}", pass(Conservative));
        assert!(pass(Conservative) / pass(Optimal) >= 2.0 * (1.0 - 1.0 / f as f64));
    }
}

/// Tries every fetch with every victim at every tick, so it does not depend on the four rules.
fn brute_force(blocks: &[u64], cache: u64, fetch_time: u64) -> u64 {
    type State = (usize, u32, Option<(u64, u64)>);
    let mut states: HashSet<State> = [(0, 0, None)].into();
    for tick in 0.. {
        if states.iter().any(|state| state.0 == blocks.len()) {
            return tick;
        }
        let choices = |&(cursor, held, fetch): &State| {
            let mut choices = vec![(cursor, held, fetch)];
            for block in blocks[cursor..].iter().filter(|&&block| fetch.is_none() && held >> block & 1 == 0) {
                let kept = (0..8)
                    .map(|victim| held & !(1 << victim))
                    .filter(|kept| u64::from(kept.count_ones()) < cache);
                choices.extend(kept.map(|kept| (cursor, kept, Some((*block, fetch_time)))));
            }
            choices
        };
        let tick = |(cursor, held, fetch): State| {
            let cursor = cursor + (held >> blocks[cursor] & 1) as usize;
            match fetch {
                Some((block, 1)) => (cursor, held | 1 << block, None),
                _ => (cursor, held, fetch.map(|(block, left)| (block, left - 1))),
            }
        };
        states = states.iter().flat_map(choices).map(tick).collect();
    }
    unreachable!()
}

/// Checks each decision of a strategy against the rules, by plain search of the trace.
struct Referee<'a, S> {
    strategy: S,
    sequence: &'a Sequence,
    cache: u64,
    /// What could have been fetched, and for what victim, when the strategy let the disk idle.
    declined: BTreeSet<(u32, Option<u32>)>,
    may_wait: bool,
}

impl<S: Fetcher> Fetcher for Referee<'_, S> {
    fn fetch(&mut self, cursor: usize, is_cached: &[bool]) -> Option<Fetch> {
        let future = &self.sequence.blocks[cursor..];
        let next_use = |block: u32| future.iter().position(|&other| other == block).unwrap_or(usize::MAX);
        let cached: Vec<u32> =
            (0..is_cached.len() as u32).filter(|&block| is_cached[block as usize]).collect();
        let hole = future.iter().copied().find(|&block| !is_cached[block as usize]);
        let is_full = cached.len() as u64 == self.cache;
        let furthest = cached.iter().copied().max_by_key(|&block| next_use(block)).filter(|_| is_full);
        let fetch = self.strategy.fetch(cursor, is_cached);
        if let Some(Fetch { block, victim }) = fetch {
            assert_eq!(Some(block), hole, "optimal prefetching");
            assert_eq!(victim.map(next_use), furthest.map(next_use), "optimal replacement");
            assert!(victim.is_none_or(|victim| next_use(victim) > next_use(block)), "do no harm");
            assert!(!self.declined.contains(&(block, victim)), "first opportunity");
            self.declined.clear();
        } else if let Some(hole) =
            hole.filter(|&hole| furthest.is_none_or(|victim| next_use(victim) > next_use(hole)))
        {
            assert!(self.may_wait, "aggressive never lets an opportunity pass");
            self.declined.insert((hole, furthest));
        }
        fetch
    }

    fn pass(&mut self, cursor: usize) {
        self.strategy.pass(cursor);
    }
}

fn lru_fetches(blocks: &[u64], cache: u64) -> u64 {
    let mut stack: Vec<u64> = Vec::new();
    let misses = blocks.iter().filter(|&&block| {
        let is_miss = !stack.iter().take(cache as usize).any(|&other| other == block);
        stack.retain(|&other| other != block);
        stack.insert(0, block);
        is_miss
    });
    misses.count() as u64
}

fn blocks(distinct: u64, length: usize) -> impl Strategy<Value = Vec<u64>> {
    prop::collection::vec(0..distinct, 1..length)
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(1995), failure_persistence: None, ..Config::default() })]

    #[test]
    fn optimal_is_the_best_of_all_schedules(blocks in blocks(6, 14), cache in 1..5u64, f in 1..5u64) {
        prop_assert_eq!(elapsed(Optimal, &sequence(&[], &blocks), model(cache, f)), brute_force(&blocks, cache, f));
    }

    #[test]
    fn the_theorems_hold(blocks in blocks(12, 80), cache in 1..9u64, f in 0..12u64) {
        let sequence = sequence(&[], &blocks);
        let [optimal, min, conservative, aggressive, sensible, bound] =
            [Optimal, OptDemand, Conservative, Aggressive, LruSensible, Bound].map(|policy| run(policy, &sequence, model(cache, f)).unwrap());
        prop_assert_eq!(conservative.fetches, min.fetches);
        prop_assert!(conservative.elapsed <= 2 * optimal.elapsed);
        prop_assert!(aggressive.fetches <= lru_fetches(&blocks, cache));
        prop_assert!(aggressive.elapsed <= optimal.elapsed + f * sequence.phases(cache));
        prop_assert_eq!(sensible.fetches, lru_fetches(&blocks, cache));
        prop_assert_eq!(min.elapsed, blocks.len() as u64 + f * min.fetches);
        prop_assert!(bound.elapsed <= optimal.elapsed);
    }

    #[test]
    fn nothing_beats_optimal_in_either_model(
        steps in prop::collection::vec((0..9u64, 0..7u64), 1..40), cache in 1..6u64, f in 0..9u64, is_traced: bool,
    ) {
        let blocks: Vec<u64> = steps.iter().map(|step| step.0).collect();
        let times: Vec<u64> = steps.iter().scan(0, |time, step| { *time += step.1; Some(*time) }).collect();
        let sequence = timed(&[], &blocks, &times);
        let model = Model { pace: if is_traced { Pace::Traced } else { Pace::Fixed(1) }, ..model(cache, f) };
        let optimal = elapsed(Optimal, &sequence, model);
        prop_assert!(elapsed(Bound, &sequence, model) <= optimal);
        for policy in [OptDemand, OptObl, LruSensible, LruThrottled, Conservative, Aggressive] {
            prop_assert!(elapsed(policy, &sequence, model) >= optimal, "{}", policy);
        }
    }

    #[test]
    fn the_four_rules_hold_at_every_step(blocks in blocks(20, 200), cache in 1..12u64, f in 0..12u64) {
        let sequence = &sequence(&[], &blocks);
        let strategy = aggressive::Aggressive::new(sequence, cache);
        engine::run(sequence, model(cache, f), Referee { strategy, sequence, cache, declined: BTreeSet::new(), may_wait: false });
        let strategy = Follow::new(sequence, Min::new(sequence, cache), When::Early);
        engine::run(sequence, model(cache, f), Referee { strategy, sequence, cache, declined: BTreeSet::new(), may_wait: true });
    }
}
