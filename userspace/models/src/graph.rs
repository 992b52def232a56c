//! The probability graph: an edge from A to B counts the times that B came within the lookahead after A.
//! B's chance is that edge's share of all the weight that leaves A.

use std::io::{self, Read, Write};

use crate::{
    Context, Decoder, Prediction, Reach, Symbol, Table, Weigh, apacs,
    edge::{Edge, total_weight},
    store::Stored,
};

/// The most accesses that one lookahead spans, however long it is.
const MAX_SPAN: usize = 16;
/// The most edges that leave one symbol.
const MAX_EDGES: usize = 2 * MAX_SPAN;
/// Weights are also halved at this value, so that a symbol with few edges still ages.
const MAX_WEIGHT: u16 = 1024;

/// A symbol's association window, the nearest first.
#[derive(Default)]
pub(crate) struct Window(Vec<Edge>);

impl Window {
    fn strengthen(&mut self, to: Symbol, distance: u8) {
        let known = self.0.iter().position(|edge| edge.to == to).map(|index| self.0.remove(index));
        let mut edge = Edge { to, weight: known.map_or(0, |edge| edge.weight), distance };
        if self.0.len() >= MAX_EDGES || edge.weight >= MAX_WEIGHT {
            edge.weight /= 2;
            self.0.retain_mut(|edge| {
                edge.weight /= 2;
                edge.weight > 0
            });
        }
        if self.0.len() < MAX_EDGES {
            edge.weight += 1;
            self.0.reserve_exact(1);
            self.0.insert(self.0.partition_point(|other| other.distance < distance), edge);
        }
    }
}

impl Weigh for Window {
    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

impl Stored for Window {
    fn write(&self, output: &mut impl Write) -> io::Result<()> {
        output.write_all(&[self.0.len() as u8])?;
        self.0.iter().try_for_each(|edge| {
            output.write_all(&edge.to.to_le_bytes())?;
            output.write_all(&edge.weight.to_le_bytes())?;
            output.write_all(&[edge.distance])
        })
    }

    fn read(input: &mut Decoder<impl Read>) -> io::Result<Self> {
        let length = input.u8()?;
        let mut edges = Vec::with_capacity(length.into());
        for _ in 0..length {
            edges.push(Edge { to: input.u64()?, weight: input.u16()?, distance: input.u8()? });
        }
        Ok(Self(edges))
    }
}

pub(crate) struct Graph {
    pub table: Table<Window>,
    pub lookahead: u64,
}

impl Graph {
    pub fn new(lookahead: u64, limit_bytes: usize) -> Self {
        Self { table: Table::new(limit_bytes), lookahead }
    }

    pub fn observe(&mut self, context: &mut Context, symbol: Symbol, time: u64) {
        context.recent.retain(|&(_, then)| time.saturating_sub(then) <= self.lookahead);
        // Accesses before the symbol's previous occurrence have already counted it.
        let earlier = context.recent.iter().rev().take_while(|&&(from, _)| from != symbol);
        for (&(from, _), distance) in earlier.zip(1..) {
            if self.table.get(from).is_none() {
                self.table.insert(from, Window::default());
            }
            self.table.update(from, |window| window.strengthen(symbol, distance));
        }
        context.recent.retain(|&(from, _)| from != symbol);
        if context.recent.len() == MAX_SPAN {
            context.recent.pop_front();
        }
        context.recent.push_back((symbol, time));
    }

    pub fn window(&self, symbol: Symbol) -> &[Edge] {
        self.table.get(symbol).map_or(&[], |window| &window.0)
    }

    pub fn predict(&self, context: &Context, reach: &Reach, predictions: &mut Vec<Prediction>) {
        let Some(last) = context.last else { return };
        let window = self.window(last);
        let total = f64::from(total_weight(window).max(1));
        let pipeline = apacs::pipeline(|symbol| self.window(symbol), window, reach.pipeline);
        for edge in window {
            let chance = f64::from(edge.weight) / total;
            let wanted = chance >= reach.min_chance || pipeline.contains(&edge.to);
            if wanted && edge.weight >= reach.min_seen {
                predictions.push(Prediction { symbol: edge.to, chance, distance: edge.distance.into() });
            }
        }
        predictions.sort_by(|a, b| a.distance.cmp(&b.distance).then(b.chance.total_cmp(&a.chance)));
    }
}
