//! What may be read for one job on a guess, whether the guess was learned or made on first sight.
//!
//! Two balances must both be positive.
//!
//! - Bytes. What the job reads from the disk earns as much again, so at most half of all reading is unused,
//!   wherever the job stops.
//! - Time, counted in the job's own misses. A file that was ready saves one. A file that was fetched in vain
//!   costs, and so does each miss that our reads have made slower.

use std::sync::Arc;

use crate::disk::Purse;

/// What a job may have unused before it has read anything: the kernel's own first windows for four files, and,
/// once the model knows the job, what a hard disk reads in half a seek.
const FIRST_BYTES: u64 = 64 << 10;
const LEARNED_BYTES: u64 = 512 << 10;
/// What a byte earns when it is read, besides its own price. A program that faults in its code uses a fraction of
/// what the kernel would have read around the faults, and a learned range has been used before.
const EARNED_AT_FIRST_SIGHT: u64 = 1;
const EARNED_IF_LEARNED: u64 = 3;
/// Unused prefetches may take this fraction of the spare memory.
pub const SHARE_OF_MEMORY: u64 = 2;

const FIRST_CREDIT: f64 = 2.0;
const LEARNED_CREDIT: f64 = 8.0;
/// Old gains must not pay for a long run of losses.
const MOST_CREDIT: f64 = 256.0;
/// The share of its time that a job may lose to guesses that never pay.
const TOLERATED: f64 = 0.02;
/// A file that is fetched in vain may cost a seek away and a seek back.
const IN_VAIN: f64 = 2.0;
/// One miss counts as at most this many. Files differ in size and place, so a long wait need not be our doing.
const SLOWEST_MISS: f64 = 4.0;
/// The usual miss is the mean of about this many.
const MISSES_AVERAGED: f64 = 32.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guess {
    FirstSight,
    Learned,
}

pub struct Account {
    pub purse: Arc<Purse>,
    earned: u64,
    /// The fetched bytes that no longer wait in memory for the job: they were used, or given up.
    settled: u64,
    credit: f64,
    is_learned: bool,
    usual_miss_ns: f64,
    misses: f64,
}

impl Default for Account {
    fn default() -> Self {
        Self {
            purse: Arc::default(),
            earned: FIRST_BYTES,
            settled: 0,
            credit: FIRST_CREDIT,
            is_learned: false,
            usual_miss_ns: 0.0,
            misses: 0.0,
        }
    }
}

impl Account {
    /// The time saved so far, in misses.
    pub fn credit(&self) -> f64 {
        self.credit
    }

    /// Brings the purse up to date, and returns whether it was empty and is no longer.
    pub fn refill(&self, spare_memory: u64) -> bool {
        let limit = self.earned.min(self.settled + spare_memory / SHARE_OF_MEMORY);
        self.purse.set_limit(if self.credit < 0.0 || spare_memory == 0 { 0 } else { limit })
    }

    pub fn model_knows_the_job(&mut self) {
        if !std::mem::replace(&mut self.is_learned, true) {
            self.earned += LEARNED_BYTES;
            self.add(LEARNED_CREDIT);
        }
    }

    /// The job read bytes that were not cached, or would not have been but for a guess.
    pub fn read(&mut self, bytes: u64, fetched_by: Option<Guess>) {
        self.earned += bytes
            * match fetched_by {
                None => EARNED_AT_FIRST_SIGHT,
                Some(Guess::FirstSight) => 1 + EARNED_AT_FIRST_SIGHT,
                Some(Guess::Learned) => 1 + EARNED_IF_LEARNED,
            };
        self.settled += if fetched_by.is_some() { bytes } else { 0 };
    }

    /// The job came to something that was fetched for it, or was on its way.
    pub fn hit(&mut self, was_ready: bool) {
        self.add(if was_ready { 1.0 } else { 0.5 });
    }

    pub fn fetched_in_vain(&mut self) {
        self.add(-IN_VAIN);
    }

    pub fn write_off(&mut self, bytes: u64) {
        self.settled += bytes;
    }

    /// The job had to read something for itself.
    pub fn missed(&mut self) {
        self.add(TOLERATED);
    }

    /// How long a miss took, and whether our reads were under way meanwhile.
    pub fn waited(&mut self, waited_ns: u64, was_disturbed: bool) {
        if !was_disturbed {
            self.misses = (self.misses + 1.0).min(MISSES_AVERAGED);
            self.usual_miss_ns += (waited_ns as f64 - self.usual_miss_ns) / self.misses;
        } else if self.misses > 0.0 {
            self.add(1.0 - (waited_ns as f64 / self.usual_miss_ns).min(SLOWEST_MISS));
        }
    }

    fn add(&mut self, misses: f64) {
        self.credit = (self.credit + misses).clamp(-MOST_CREDIT, MOST_CREDIT);
    }
}
