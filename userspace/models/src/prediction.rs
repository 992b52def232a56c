//! What a model is asked to predict, and what it returns.

/// A file or a block: any number that stands for it.
pub type Symbol = u64;

/// The thresholds and limits of a prediction.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    /// Predict nothing less likely than this.
    pub min_chance: f64,
    /// The most predictions to give.
    pub most: usize,
    /// The fewest observations of a transition for it to be predicted.
    pub min_seen: u16,
    /// Apply `min_chance` to each step of a sequence, not to their product. A file that is opened slightly
    /// out of order is still worth prefetching.
    pub stepwise: bool,
    /// For the graph: the prefetch horizon, up to which a sequence that passes the triangular test is predicted
    /// whatever its chances. 0 turns pipelining off.
    pub pipeline: usize,
}

impl Reach {
    /// A plain threshold, as in the papers.
    pub fn new(min_chance: f64, most: usize) -> Self {
        Self { min_chance, most, min_seen: 1, stepwise: false, pipeline: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prediction {
    pub symbol: Symbol,
    /// The estimated probability. Always 1 for last successor, which has no estimate.
    pub chance: f64,
    /// How many accesses ahead it is expected: 1 is the next.
    pub distance: u32,
}
