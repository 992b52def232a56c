//! The common interface of all the models.

use std::io::{self, Read, Write};

use crate::{
    context::Context,
    graph::Graph,
    prediction::{Prediction, Reach, Symbol},
    store::{Decoder, damaged},
    successor::LastSuccessor,
    trie::Trie,
};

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
