//! The edges of the probability graph.

use crate::Symbol;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub to: Symbol,
    pub weight: u16,
    /// The distance in accesses at its last occurrence.
    pub distance: u8,
}

pub(crate) fn total_weight(edges: &[Edge]) -> u32 {
    edges.iter().map(|edge| u32::from(edge.weight)).sum()
}
