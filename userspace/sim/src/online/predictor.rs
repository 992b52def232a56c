//! Prefetching with the prediction models of `forerun predict`.
//!
//! The model sees opens, and a prediction fetches the part of the file that has been read before. In a trace
//! with no opens it sees requests, each identified by its first block, and a prediction repeats the request.

use forerun_models::{
    Context, Model, Prediction, Reach, Shape, Symbol,
    apacs::{Controller, Found, Limits},
};
use forerun_traces::Request;

use super::buffers::{Buffers, Partition};
use crate::{
    Policy,
    disk::Speed,
    lru::{Key, Lru},
    outcome::Forecasts,
    simulator::Machine,
};

const MODEL_BYTES: usize = 32 << 20;
const MOST_EXTENTS: u64 = 1 << 18;
/// The most of one file that a prediction fetches.
const LONGEST_GUESS_BYTES: u64 = 1 << 20;
/// Above 0.5, a context model predicts one sequence. At 0.5 it may predict two.
const CONTEXT_CHANCE: f64 = 0.5;
const MOST_PREDICTIONS: usize = 16;
/// In accesses. In a deterministic sequence, each of the next two symbols then has probability 0.5.
const GRAPH_LOOKAHEAD: u64 = 2;
const GRAPH_CHANCE: f64 = 0.3;
/// FPB's buffer is the cache size divided by this.
const FIXED_SHARE: u64 = 8;

/// The blocks that a symbol stands for.
#[derive(Clone, Copy, Default)]
struct Extent {
    first: Key,
    last: u64,
}

pub(super) struct Predictor {
    model: Model,
    context: Context,
    reach: Reach,
    apacs: Option<Controller>,
    extents: Lru<Extent>,
    longest_guess: u64,
    /// The mean length of recent extents.
    mean_blocks: f64,
    cache_blocks: u64,
    has_opens: bool,
    predictions: Vec<Prediction>,
    likeliest: Option<Symbol>,
    forecasts: Forecasts,
    /// The worst outcome for any block since the last access.
    found: Found,
    /// The program's own time, and its stalls, at the last access.
    own_time: u64,
    stall: u64,
}

fn symbol_of(request: &Request, by_file: bool) -> Symbol {
    let file = u64::from(request.file).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if by_file { !file } else { file ^ request.block }
}

fn key_of(symbol: Symbol) -> Key {
    Key { file: 0, block: symbol }
}

impl Predictor {
    pub fn new(policy: Policy, machine: Machine) -> (Self, Partition) {
        let graph = Shape::Graph { lookahead: GRAPH_LOOKAHEAD };
        let (shape, chance, partition) = match policy {
            Policy::LastSuccessor => (Shape::LastSuccessor, CONTEXT_CHANCE, Partition::Shared),
            Policy::Pcm => (Shape::PCM, CONTEXT_CHANCE, Partition::Shared),
            Policy::Epcm => (Shape::EPCM, CONTEXT_CHANCE, Partition::Shared),
            Policy::Fpb => {
                (graph, GRAPH_CHANCE, Partition::Fixed(machine.cache_blocks.div_ceil(FIXED_SHARE)))
            }
            Policy::Apacs => (graph, GRAPH_CHANCE, Partition::Elastic(1)),
            _ => (graph, GRAPH_CHANCE, Partition::Shared),
        };
        // A model disk's time is learned from the first misses.
        let disk_time = if let Speed::PerBlock(time) = machine.speed { time } else { 0 };
        let predictor = Self {
            model: Model::new(shape, MODEL_BYTES),
            context: Context::default(),
            reach: Reach::new(chance, MOST_PREDICTIONS),
            apacs: (policy == Policy::Apacs)
                .then(|| Controller::new(Limits::for_cache(machine.cache_blocks as usize), disk_time)),
            extents: Lru::default(),
            longest_guess: (LONGEST_GUESS_BYTES / machine.block_size).max(1),
            mean_blocks: 1.0,
            cache_blocks: machine.cache_blocks,
            has_opens: false,
            predictions: Vec::new(),
            likeliest: None,
            forecasts: Forecasts::default(),
            found: Found::Cache,
            own_time: 0,
            stall: 0,
        };
        (predictor, partition)
    }

    pub fn open(&mut self, request: &Request, buffers: &mut Buffers) {
        self.has_opens = true;
        self.access(symbol_of(request, true), buffers);
    }

    pub fn served(&mut self, found: Found) {
        if found == Found::Disk || self.found == Found::Cache {
            self.found = found;
        }
    }

    /// The last block of a request has been served.
    pub fn requested(&mut self, request: &Request, buffers: &mut Buffers) {
        let symbol = symbol_of(request, self.has_opens);
        let mut extent = Extent {
            first: Key { file: request.file, block: request.block },
            last: request.block + u64::from(request.blocks - 1),
        };
        if let Some(known) = self
            .extents
            .find(key_of(symbol))
            .map(|slot| self.extents.remove(slot).1)
            .filter(|_| self.has_opens)
        {
            extent.first.block = extent.first.block.min(known.first.block);
            extent.last = extent.last.max(known.last);
        }
        if self.extents.len() == MOST_EXTENTS {
            self.extents.pop_oldest();
        }
        self.extents.insert(key_of(symbol), extent);
        if !self.has_opens {
            self.access(symbol, buffers);
        }
    }

    /// A symbol's first block, and how many blocks a prediction would fetch.
    fn extent(&self, symbol: Symbol) -> Option<(Key, u64)> {
        let Extent { first, last } = self.extents[self.extents.find(key_of(symbol))?];
        Some((first, (last - first.block).min(self.longest_guess - 1) + 1))
    }

    fn access(&mut self, symbol: Symbol, buffers: &mut Buffers) {
        self.forecasts.accesses += 1;
        self.forecasts.predictions += u64::from(self.likeliest.is_some());
        self.forecasts.correct_predictions += u64::from(self.likeliest == Some(symbol));

        let time = self.tune(buffers).unwrap_or(self.forecasts.accesses);
        self.model.observe(&mut self.context, symbol, time);
        if let Some((_, blocks)) = self.extent(symbol) {
            self.mean_blocks += (blocks as f64 - self.mean_blocks) / 16.0;
        }
        if let (Some(apacs), Some(associations)) = (&mut self.apacs, self.model.associations(&self.context)) {
            apacs.window(associations);
        }
        self.model.predict(&self.context, &Reach::new(0.0, 1), &mut self.predictions);
        self.likeliest = self.predictions.first().map(|prediction| prediction.symbol);

        self.model.predict(&self.context, &self.reach, &mut self.predictions);
        let mut room = buffers.room_for_guesses();
        for prediction in &self.predictions {
            let Some((first, blocks)) = self.extent(prediction.symbol) else { continue };
            let time_to_live =
                self.apacs.as_ref().map_or(u64::MAX, |apacs| apacs.time_to_live(prediction.distance));
            buffers.renew(first, blocks.min(room), time_to_live);
            buffers.prefetch(first, blocks.min(room), time_to_live);
            room = room.saturating_sub(blocks);
        }
    }

    /// Updates APACS's adaptive parameters, and returns the timestamp for its graph.
    fn tune(&mut self, buffers: &mut Buffers) -> Option<u64> {
        let apacs = self.apacs.as_mut()?;
        let waited = buffers.stall() - std::mem::replace(&mut self.stall, buffers.stall());
        let own_time = buffers.now - self.stall;
        if self.found == Found::Disk {
            apacs.disk_took(waited);
        }
        apacs.access(
            std::mem::replace(&mut self.found, Found::Cache),
            own_time - std::mem::replace(&mut self.own_time, own_time),
        );
        self.model.set_lookahead(apacs.lookahead());
        self.reach = apacs.reach();
        // The paper's buffers hold files. One more holds the file that is open and not yet read.
        let blocks = |files: usize| ((files + 1) as f64 * self.mean_blocks).ceil() as u64;
        buffers.partition = Partition::Elastic(blocks(apacs.prefetch_buffers()).min(self.cache_blocks / 2));
        buffers.expire(blocks(apacs.horizon()));
        // Accesses keep their order even where no time passes between them.
        Some(own_time.max(self.forecasts.accesses))
    }

    pub fn forecasts(&self, buffers: &Buffers) -> Forecasts {
        let returns = &buffers.returns;
        Forecasts {
            accuracy: self.forecasts.correct_predictions as f64 / self.forecasts.accesses.max(1) as f64,
            lead_time: returns.lead_times as f64 / returns.used.max(1) as f64,
            wasted_time: returns.unused_cost,
            ..self.forecasts
        }
    }
}
