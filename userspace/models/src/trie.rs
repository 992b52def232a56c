//! PCM and EPCM: a trie of the patterns seen, cut into one bounded partition for each first symbol.
//!
//! ```text
//!   partition I:  I ─ N ─ F ─ O ─ R ─ M      after I N F, the walk predicts O R M,
//!                                 └─┬─┘      then jumps with the last symbols
//!   partition R:                  R ─ M ─ A ─ T      and predicts A T
//! ```

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::{
    Context, Prediction, Reach, Symbol, Table,
    context::Cursor,
    partition::{Index, Partition, ROOT, Step},
};

/// The most symbols that a jump carries into the next partition.
const JUMP_ORDER: usize = 6;
/// A walk may revisit symbols that it has already predicted, but takes at most this many steps per
/// prediction.
const STEPS_PER_PREDICTION: usize = 4;

/// A node that a walk has reached.
#[derive(Clone, Copy)]
struct Place<'a> {
    partition: &'a Partition,
    node: Index,
    chance: f64,
    distance: u32,
}

pub(crate) struct Trie {
    pub table: Table<Partition>,
    order: u8,
    partition_nodes: u8,
    extended: bool,
    jumping: bool,
    partitions_made: u32,
}

impl Trie {
    pub fn new(order: u8, partition_nodes: u8, limit_bytes: usize) -> Self {
        let table = Table::new(limit_bytes);
        Self { table, order, partition_nodes, extended: false, jumping: false, partitions_made: 0 }
    }

    pub fn extended(self, jumping: bool) -> Self {
        Self { extended: true, jumping, ..self }
    }

    pub fn observe(&mut self, context: &mut Context, symbol: Symbol) {
        context.cursors.retain_mut(|cursor| self.advance(cursor, symbol).is_some());
        if self.table.get(symbol).is_none() {
            // Must differ from the layouts of an evicted partition of this symbol, which a context may still
            // hold.
            self.partitions_made = self.partitions_made.wrapping_add(1);
            self.table.insert(symbol, Partition::new(symbol, self.partitions_made.wrapping_mul(0x9e37_79b9)));
        }
        context.cursors.extend(self.table.update(symbol, |partition| {
            partition.begin();
            partition.hold(ROOT);
            Cursor { root: symbol, layout: partition.layout, node: ROOT, order: 1 }
        }));
    }

    /// `None` if the pattern ends here.
    fn advance(&mut self, cursor: &mut Cursor, symbol: Symbol) -> Option<()> {
        self.table.update(cursor.root, |partition| {
            if !cursor.fits(partition) {
                return None;
            }
            let node = match partition.step(cursor.node, symbol, self.partition_nodes) {
                Step::Known(node) => node,
                Step::Added(node) if !self.extended => node,
                Step::Added(_) | Step::Ignored => return None,
            };
            (cursor.order < self.order).then(|| {
                partition.hold(node);
                *cursor = Cursor { node, order: cursor.order + 1, layout: partition.layout, ..*cursor };
            })
        })?
    }

    /// Walks breadth first from the longest context that predicts anything.
    pub fn predict(&self, context: &Context, reach: &Reach, predictions: &mut Vec<Prediction>) {
        let mut frontier = VecDeque::new();
        for cursor in &context.cursors {
            if let Some(partition) = self.table.get(cursor.root).filter(|partition| cursor.fits(partition))
                && self.expand(
                    Place { partition, node: cursor.node, chance: 1.0, distance: 0 },
                    reach,
                    &mut frontier,
                )
            {
                break;
            }
        }
        frontier.make_contiguous().sort_by(|a, b| b.chance.total_cmp(&a.chance));
        let mut predicted = FxHashSet::default();
        let mut walked = FxHashSet::default();
        for _ in 0..reach.most.saturating_mul(STEPS_PER_PREDICTION) {
            let Some(place) = frontier.pop_front().filter(|_| predictions.len() < reach.most) else { break };
            let symbol = place.partition.node(place.node).symbol;
            if predicted.insert(symbol) {
                predictions.push(Prediction { symbol, chance: place.chance, distance: place.distance });
            } else if !walked.insert((place.partition.node(ROOT).symbol, place.node)) {
                continue;
            }
            if self.extended && !self.expand(place, reach, &mut frontier) && self.jumping {
                self.jump(place, reach, &mut frontier);
            }
        }
    }

    /// Queues the children that are likely enough, and returns whether there were any.
    fn expand<'a>(&'a self, from: Place<'a>, reach: &Reach, frontier: &mut VecDeque<Place<'a>>) -> bool {
        let parent = from.partition.node(from.node);
        let before = frontier.len();
        for (node, child) in from.partition.children(from.node) {
            let step = f64::from(child.count) / f64::from(parent.followed.max(child.count).max(1));
            let chance = if reach.stepwise { step } else { from.chance * step };
            // A long pattern's node is created late, so take the step's true count from its last pair of
            // symbols.
            if chance >= reach.min_chance
                && (child.count >= reach.min_seen
                    || self.pair_count(parent.symbol, child.symbol) >= reach.min_seen)
            {
                frontier.push_back(Place {
                    partition: from.partition,
                    node,
                    chance,
                    distance: from.distance + 1,
                });
            }
        }
        frontier.len() > before
    }

    /// Continues from the longest suffix of the pattern whose own partition predicts anything.
    fn jump<'a>(&'a self, from: Place<'a>, reach: &Reach, frontier: &mut VecDeque<Place<'a>>) {
        let mut buffer = [0; JUMP_ORDER];
        let mut suffix = from.partition.suffix(from.node, &mut buffer);
        while let [first, rest @ ..] = suffix {
            if let Some(partition) = self.table.get(*first)
                && let Some(node) = partition.find(rest)
                && self.expand(Place { partition, node, ..from }, reach, frontier)
            {
                return;
            }
            suffix = rest;
        }
    }

    fn pair_count(&self, first: Symbol, second: Symbol) -> u16 {
        self.count(first, &[second]).unwrap_or(0)
    }

    /// How often the pattern of `first` and then `rest` has occurred.
    pub fn count(&self, first: Symbol, rest: &[Symbol]) -> Option<u16> {
        let partition = self.table.get(first)?;
        Some(partition.node(partition.find(rest)?).count)
    }
}
