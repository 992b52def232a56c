//! One partition of the trie: every pattern that begins with one symbol, in a bounded number of nodes.

use std::io::{self, Read, Write};

use crate::{
    Decoder, Symbol, Weigh,
    store::{Stored, damaged},
};

/// A node's place in its partition. A parent comes before its children.
pub(crate) type Index = u8;
pub(crate) const ROOT: Index = 0;

/// Counts are also halved at this value, so that a partition that is not full still ages.
const MAX_COUNT: u16 = 1024;
/// A stream that ends leaves its occurrence open forever, so the count of open ones is capped.
const MAX_OPEN: u8 = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Node {
    pub symbol: Symbol,
    /// How often the pattern has occurred.
    pub count: u16,
    /// How many of those occurrences had a successor: the denominator of a child's probability.
    pub followed: u16,
    /// Occurrences still waiting for their next symbol. Two branches from one occurrence close it once.
    open: u8,
    parent: Index,
}

pub(crate) struct Partition {
    nodes: Vec<Node>,
    /// Changes whenever nodes move, which invalidates the indexes that contexts hold.
    pub layout: u32,
}

/// The result of extending a pattern by one symbol.
pub(crate) enum Step {
    Known(Index),
    Added(Index),
    /// The partition had no room.
    Ignored,
}

impl Partition {
    pub fn new(symbol: Symbol, layout: u32) -> Self {
        Self { nodes: vec![Node { symbol, count: 0, followed: 0, open: 0, parent: ROOT }], layout }
    }

    pub fn has(&self, index: Index) -> bool {
        usize::from(index) < self.nodes.len()
    }

    pub fn node(&self, index: Index) -> &Node {
        &self.nodes[usize::from(index)]
    }

    pub fn children(&self, parent: Index) -> impl Iterator<Item = (Index, &Node)> {
        let later = self.nodes.iter().enumerate().skip(usize::from(parent) + 1);
        later.filter(move |(_, node)| node.parent == parent).map(|(index, node)| (index as Index, node))
    }

    pub fn child(&self, parent: Index, symbol: Symbol) -> Option<Index> {
        self.children(parent).find(|(_, node)| node.symbol == symbol).map(|(index, _)| index)
    }

    /// The node of the pattern that is the root's symbol and then `rest`.
    pub fn find(&self, rest: &[Symbol]) -> Option<Index> {
        rest.iter().try_fold(ROOT, |node, &symbol| self.child(node, symbol))
    }

    /// Fills the end of `buffer` with the last symbols of a node's pattern, less the root's, and returns them.
    pub fn suffix<'a>(&self, mut index: Index, buffer: &'a mut [Symbol]) -> &'a [Symbol] {
        let mut start = buffer.len();
        while index != ROOT && start > 0 {
            start -= 1;
            buffer[start] = self.node(index).symbol;
            index = self.node(index).parent;
        }
        &buffer[start..]
    }

    /// Counts an occurrence of the root's symbol.
    pub fn begin(&mut self) {
        if self.node(ROOT).count >= MAX_COUNT {
            self.halve(ROOT);
        }
        self.occur(ROOT);
    }

    /// Counts `symbol` after the pattern at `from`. A full partition halves its counts to make room.
    pub fn step(&mut self, mut from: Index, symbol: Symbol, most_nodes: u8) -> Step {
        let known = self.child(from, symbol);
        if known.is_none() && self.nodes.len() >= usize::from(most_nodes) {
            match self.halve(from) {
                Some(moved) if self.nodes.len() < usize::from(most_nodes) => from = moved,
                _ => return Step::Ignored,
            }
        }
        let parent = &mut self.nodes[usize::from(from)];
        if parent.open > 0 {
            parent.open -= 1;
            parent.followed = parent.followed.saturating_add(1);
        }
        if let Some(index) = known {
            self.occur(index);
            return Step::Known(index);
        }
        self.nodes.reserve_exact(1);
        self.nodes.push(Node { symbol, count: 1, followed: 0, open: 0, parent: from });
        Step::Added((self.nodes.len() - 1) as Index)
    }

    /// Records that a context waits at this node for its next symbol.
    pub fn hold(&mut self, index: Index) {
        let node = &mut self.nodes[usize::from(index)];
        node.open = (node.open + 1).min(MAX_OPEN);
    }

    fn occur(&mut self, index: Index) {
        let node = &mut self.nodes[usize::from(index)];
        node.count = node.count.saturating_add(1);
    }

    /// Halves every count and removes the nodes that reach zero. Returns the new index of `watched`, if it
    /// remains.
    fn halve(&mut self, watched: Index) -> Option<Index> {
        let mut moved = [None; 1 << Index::BITS];
        moved[usize::from(ROOT)] = Some(ROOT);
        let mut kept = 0;
        for index in 0..self.nodes.len() {
            let node = self.nodes[index];
            let Some(parent) = moved[usize::from(node.parent)] else { continue };
            if node.count >= 2 || index == usize::from(ROOT) {
                self.nodes[kept] =
                    Node { count: node.count / 2, followed: node.followed / 2, parent, ..node };
                moved[index] = Some(kept as Index);
                kept += 1;
            }
        }
        if kept < self.nodes.len() {
            self.nodes.truncate(kept);
            self.layout = self.layout.wrapping_add(1);
        }
        moved[usize::from(watched)]
    }
}

impl Weigh for Partition {
    fn heap_bytes(&self) -> usize {
        self.nodes.heap_bytes()
    }
}

impl Stored for Partition {
    fn write(&self, output: &mut impl Write) -> io::Result<()> {
        output.write_all(&[self.nodes.len() as u8])?;
        self.nodes.iter().try_for_each(|node| {
            output.write_all(&node.symbol.to_le_bytes())?;
            output.write_all(&node.count.to_le_bytes())?;
            output.write_all(&node.followed.to_le_bytes())?;
            output.write_all(&[node.parent])
        })
    }

    fn read(input: &mut Decoder<impl Read>) -> io::Result<Self> {
        let length = input.u8()?;
        if length == 0 {
            return Err(damaged("a partition has no root"));
        }
        let mut nodes = Vec::with_capacity(length.into());
        for index in 0..length {
            let node = Node {
                symbol: input.u64()?,
                count: input.u16()?,
                followed: input.u16()?,
                open: 0,
                parent: input.u8()?,
            };
            if node.parent >= index.max(1) {
                return Err(damaged("a node comes before its parent"));
            }
            nodes.push(node);
        }
        Ok(Self { nodes, layout: 0 })
    }
}
