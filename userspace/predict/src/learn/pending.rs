//! Predictions whose files have not been opened yet, and the score of those that are settled.

use std::rc::Rc;

use forerun_models::Symbol;
use rustc_hash::FxHashMap;

use super::processes::Tree;
use crate::disk::{Progress, Ticket};

/// The weight of one outcome in the share of wrong guesses, and the share at which prefetching stops.
const SMOOTHING: f64 = 1.0 / 64.0;
const MOST_WRONG: f64 = 0.6;

pub struct Guess {
    pub ticket: Ticket,
    pub bytes: u64,
    pub expires_ns: u64,
    pub pid: u32,
    pub tree: Rc<Tree>,
}

#[derive(Default)]
pub struct Pending {
    guesses: FxHashMap<Symbol, Guess>,
    bytes: u64,
    wrong_share: f64,
    pub made: u64,
    pub used: u64,
    pub late: u64,
    pub wasted: u64,
}

impl Pending {
    pub fn len(&self) -> usize {
        self.guesses.len()
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn contains(&self, symbol: Symbol) -> bool {
        self.guesses.contains_key(&symbol)
    }

    /// Whether most of what was fetched lately has been wasted.
    pub fn is_mostly_wrong(&self) -> bool {
        self.wrong_share > MOST_WRONG
    }

    /// The model foresaw a file, whether or not it was fetched.
    pub fn credit(&mut self) {
        self.wrong_share -= self.wrong_share * SMOOTHING;
    }

    pub fn add(&mut self, symbol: Symbol, guess: Guess) {
        self.made += 1;
        self.bytes += guess.bytes;
        self.guesses.insert(symbol, guess);
    }

    /// Settles the prediction of a file that has been opened, and says how far its fetch had come.
    pub fn claim(&mut self, symbol: Symbol) -> Option<Progress> {
        let guess = self.guesses.remove(&symbol)?;
        self.bytes -= guess.bytes;
        let progress = guess.ticket.progress();
        match progress {
            Progress::Fetched | Progress::Needless => self.used += 1,
            Progress::Waiting | Progress::Cancelled => self.late += 1,
        }
        Some(progress)
    }

    /// Gives up the guesses that `is_lost` picks, and stops their fetches.
    pub fn abandon(&mut self, is_lost: impl Fn(&Guess) -> bool) {
        for (_, guess) in self.guesses.extract_if(|_, guess| is_lost(guess)) {
            guess.ticket.end(Progress::Cancelled);
            self.bytes -= guess.bytes;
            self.wasted += 1;
            if guess.ticket.progress() == Progress::Fetched {
                self.wrong_share += (1.0 - self.wrong_share) * SMOOTHING;
            }
        }
    }
}
