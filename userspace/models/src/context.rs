//! The recent accesses of one stream.

use std::collections::VecDeque;

use crate::{
    partition::{Index, Partition},
    prediction::Symbol,
};

/// A node that matches the last `order` symbols of a stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor {
    pub(crate) root: Symbol,
    pub(crate) layout: u32,
    pub(crate) node: Index,
    pub(crate) order: u8,
}

impl Cursor {
    pub(crate) fn fits(&self, partition: &Partition) -> bool {
        partition.layout == self.layout && partition.has(self.node)
    }
}

/// The recent history of one stream. A clone continues from the same point, and the next symbol of each copy
/// counts as a successor, so two branches that always both occur each have probability 1.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub(crate) last: Option<Symbol>,
    /// The symbols within the graph's lookahead, with their times, the newest last.
    pub(crate) recent: VecDeque<(Symbol, u64)>,
    /// The trie's nodes that match the recent past, the longest match first.
    pub(crate) cursors: Vec<Cursor>,
}

impl Context {
    /// Whether the stream has yet to begin.
    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }
}
