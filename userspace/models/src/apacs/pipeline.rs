//! Pipelining: a sequence spreads its weight over many edges, so that none reaches the minimum chance
//! although all are certain. It is detected as edges of equal weight whose own windows form a triangular
//! matrix.
//!
//! ```text
//!        B C D
//!    B   . 1 1      after A come B, C and D: each has all the later ones in
//!    C   . . 1      its own window, and none of the earlier ones
//!    D   . . .
//! ```

use crate::{
    Symbol,
    edge::{Edge, total_weight},
};

/// An edge must have recurred this often to start a pipeline.
const MIN_RECURRENCE: u16 = 2;

/// The first `horizon` symbols of a sequence that carries most of the window's weight, if there is one.
pub(crate) fn pipeline<'a>(
    window_of: impl Fn(Symbol) -> &'a [Edge],
    window: &[Edge],
    horizon: usize,
) -> Vec<Symbol> {
    if horizon == 0 {
        return Vec::new();
    }
    let total = total_weight(window);
    // Only one group of equal edges can carry more than half of the weight, so one triangular test is enough.
    let sequence = window.iter().filter(|first| first.weight >= MIN_RECURRENCE).find_map(|first| {
        let alike = window.iter().filter(|edge| same_strength(edge.weight, first.weight));
        let weight: u32 = alike.clone().map(|edge| u32::from(edge.weight)).sum();
        (2 * weight > total).then(|| alike.take(horizon).map(|edge| edge.to).collect::<Vec<_>>())
    });
    sequence.filter(|sequence| is_triangular(window_of, sequence)).unwrap_or_default()
}

/// The paper requires equal weights, which one stray access would break permanently: allow a difference of
/// 1/8.
fn same_strength(a: u16, b: u16) -> bool {
    a.abs_diff(b) <= a.max(b) / 8
}

fn is_triangular<'a>(window_of: impl Fn(Symbol) -> &'a [Edge], sequence: &[Symbol]) -> bool {
    sequence.iter().enumerate().all(|(row, &from)| {
        let window = window_of(from);
        let linked = |to| window.iter().any(|edge| edge.to == to);
        sequence.iter().enumerate().all(|(column, &to)| linked(to) == (column > row))
    })
}
