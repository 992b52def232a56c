//! The common interface of all the models.

use std::{
    collections::VecDeque,
    io::{self, Read, Write},
};

use crate::{
    graph::Graph,
    store::{Decoder, damaged},
    successor::LastSuccessor,
    trie::{Cursor, Trie},
};

/// A file or a block: any number that stands for it.
pub type Symbol = u64;

/// Which model, with its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Predicts the symbol that followed last time.
    LastSuccessor,
    /// Kroeger and Long's partitioned context model: contexts of up to `order` symbols predict the next one.
    Pcm { order: u8, partition_nodes: u8 },
    /// Their extended model: a pattern grows by one node each time it occurs, and predicts a sequence. With
    /// `jumping`, a sequence that reaches the end of its partition continues in another.
    Epcm { order: u8, partition_nodes: u8, jumping: bool },
    /// Griffioen and Appleton's probability graph: an edge counts the accesses within `lookahead` of another,
    /// in the caller's unit of time. With [`Reach::pipeline`] it is the predictor of APACS.
    Graph { lookahead: u64 },
}

impl Shape {
    pub const PCM: Self = Self::Pcm { order: 2, partition_nodes: 64 };
    /// The sizes are the paper's.
    pub const EPCM: Self = Self::Epcm { order: 45, partition_nodes: 64, jumping: true };

    fn code(self) -> u8 {
        match self {
            Self::LastSuccessor => 1,
            Self::Pcm { .. } => 2,
            Self::Epcm { .. } => 3,
            Self::Graph { .. } => 4,
        }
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

enum Learned {
    LastSuccessor(LastSuccessor),
    Trie(Trie),
    Graph(Graph),
}

pub struct Model {
    shape: Shape,
    learned: Learned,
}

/// Evaluates an expression on whichever model is inside.
macro_rules! each {
    ($learned:expr, $model:ident => $body:expr) => {
        match $learned {
            Learned::LastSuccessor($model) => $body,
            Learned::Trie($model) => $body,
            Learned::Graph($model) => $body,
        }
    };
}

impl Model {
    /// An empty model. At `limit_bytes` it evicts the least recently seen symbols.
    pub fn new(shape: Shape, limit_bytes: usize) -> Self {
        let learned = match shape {
            Shape::LastSuccessor => Learned::LastSuccessor(LastSuccessor::new(limit_bytes)),
            Shape::Pcm { order, partition_nodes } => {
                Learned::Trie(Trie::new(order, partition_nodes, limit_bytes))
            }
            Shape::Epcm { order, partition_nodes, jumping } => {
                Learned::Trie(Trie::new(order, partition_nodes, limit_bytes).extended(jumping))
            }
            Shape::Graph { lookahead } => Learned::Graph(Graph::new(lookahead, limit_bytes)),
        };
        Self { shape, learned }
    }

    /// Learns that `symbol` came next in a stream. Only the graph uses `time`.
    pub fn observe(&mut self, context: &mut Context, symbol: Symbol, time: u64) {
        match &mut self.learned {
            Learned::LastSuccessor(model) => model.observe(context, symbol),
            Learned::Trie(model) => model.observe(context, symbol),
            Learned::Graph(model) => model.observe(context, symbol, time),
        }
        context.last = Some(symbol);
    }

    /// Replaces `predictions` by what should follow: each symbol once, the nearest first, and of those the
    /// likeliest first.
    pub fn predict(&self, context: &Context, reach: &Reach, predictions: &mut Vec<Prediction>) {
        predictions.clear();
        each!(&self.learned, model => model.predict(context, reach, predictions));
        predictions.truncate(reach.most);
    }

    /// The size of the association window of the latest symbol: how many others the graph has seen after it.
    /// `None` for the other models.
    pub fn associations(&self, context: &Context) -> Option<usize> {
        match &self.learned {
            Learned::Graph(graph) => Some(graph.window(context.last?).len()),
            _ => None,
        }
    }

    /// Changes the graph's lookahead from now on. The other models have none.
    pub fn set_lookahead(&mut self, lookahead: u64) {
        if let Learned::Graph(graph) = &mut self.learned {
            graph.lookahead = lookahead;
        }
    }

    /// The memory in use, as counted against the limit.
    pub fn bytes(&self) -> usize {
        each!(&self.learned, model => model.table.bytes())
    }

    /// Writes what has been learned. The caller adds a version and a checksum.
    pub fn save(&self, output: &mut impl Write) -> io::Result<()> {
        output.write_all(&[self.shape.code()])?;
        each!(&self.learned, model => crate::store::save(&model.table, output))
    }

    /// Reads what [`Self::save`] wrote for the same kind of model, dropping what exceeds the limit.
    pub fn load(shape: Shape, limit_bytes: usize, input: &mut Decoder<impl Read>) -> io::Result<Self> {
        if input.u8()? != shape.code() {
            return Err(damaged("it holds another kind of model"));
        }
        let mut model = Self::new(shape, limit_bytes);
        each!(&mut model.learned, model => crate::store::load(&mut model.table, input))?;
        Ok(model)
    }
}
