//! A whole trace in memory, with each reference linked to the next of the same block.

use anyhow::{Result, ensure};
use forerun_traces::{File, Kind, Request};

pub(super) use super::numbering::Block;
use super::{memory, numbering::Numbering};
use crate::{
    lru::Key,
    online::Lookahead,
    pace::{Pace, Pacer},
};

/// The null position or block.
pub(super) const NEVER: u32 = u32::MAX;

/// With two numbers for each, under lookahead, both positions and blocks stay below [`NEVER`].
const MOST_REFERENCES: usize = 1_000_000_000;
/// The fewest references by which the arrays grow.
const LEAST_GROWTH: usize = 1 << 12;
/// In `blocks`, `gaps`, `lookahead` and `is_written` together.
const MOST_BYTES_A_REFERENCE: usize = 18;

#[derive(Default)]
pub(crate) struct Sequence {
    pub(super) blocks: Vec<Block>,
    /// For each position, the next with the same block.
    pub(super) next: Vec<u32>,
    /// For each block, its first position. Empty without `lookahead`.
    pub(super) first: Vec<u32>,
    pub(super) is_written: Vec<bool>,
    /// For each position, what one-block lookahead would fetch. Empty unless asked for.
    pub(super) lookahead: Vec<Block>,
    /// By the trace's clock: the time before each reference, and after the last. Empty unless asked for.
    pub(super) gaps: Vec<u64>,
    /// This many initial references only fill the cache, at no cost. The paper's examples start with a full
    /// cache.
    pub(super) warm: usize,
}

impl Sequence {
    pub fn len(&self) -> usize {
        self.blocks.len()
    }

    pub(super) fn distinct(&self) -> usize {
        self.is_written.len()
    }

    /// The time before the first reference.
    pub(super) fn lead(&self, pace: Pace) -> u64 {
        if pace == Pace::Traced { self.gaps[0] } else { 0 }
    }

    /// How long the reference at `position` takes once its block is there.
    #[inline]
    pub(super) fn duration(&self, position: usize, pace: Pace) -> u64 {
        match pace {
            Pace::Fixed(time) => time,
            Pace::Traced => self.gaps[position + 1],
        }
    }

    /// The number of phases: maximal runs of references to at most `cache` distinct blocks.
    pub(super) fn phases(&self, cache: u64) -> u64 {
        let mut last_phase = vec![0u32; self.distinct()];
        let (mut phase, mut distinct) = (1, 0);
        for &block in &self.blocks[self.warm..] {
            if last_phase[block as usize] != phase {
                if distinct == cache {
                    (phase, distinct) = (phase + 1, 0);
                }
                last_phase[block as usize] = phase;
                distinct += 1;
            }
        }
        phase.into()
    }
}

pub(crate) struct Builder {
    sequence: Sequence,
    numbers: Numbering,
    lookahead: Option<Lookahead>,
    pacer: Option<Pacer>,
    gap: u64,
}

impl Builder {
    pub fn new(lookahead: Option<Lookahead>, with_clock: bool) -> Self {
        let pacer = with_clock.then(|| Pacer::new(Pace::Traced));
        Self { sequence: Sequence::default(), numbers: Numbering::default(), lookahead, pacer, gap: 0 }
    }

    #[inline]
    fn number(&mut self, key: Key) -> Result<Block> {
        let number = self.numbers.number(key)?;
        if self.sequence.is_written.len() < self.numbers.len() {
            reserve(&mut self.sequence.is_written, 1)?;
            self.sequence.is_written.push(false);
        }
        Ok(number)
    }

    /// Ensures that this many more references fit.
    #[inline]
    fn make_room(&mut self, references: usize) -> Result<()> {
        ensure!(
            self.sequence.len() + references <= MOST_REFERENCES,
            "an offline policy holds the trace in memory, up to {MOST_REFERENCES} references: choose \
             others with --policy, or give --limit or a larger --block-size"
        );
        reserve(&mut self.sequence.blocks, references)?;
        if self.pacer.is_some() {
            reserve(&mut self.sequence.gaps, references + 1)?;
        }
        if self.lookahead.is_some() {
            reserve(&mut self.sequence.lookahead, references)?;
        }
        Ok(())
    }

    pub fn feed(&mut self, requests: &[Request], files: &[File]) -> Result<()> {
        for request in requests {
            self.make_room(request.reference_count() as usize)?;
            self.gap += self.pacer.as_mut().map_or(0, |pacer| pacer.before(request));
            for block in request.references() {
                let key = Key { file: request.file, block };
                let number = self.number(key)?;
                self.sequence.blocks.push(number);
                if request.kind == Kind::Write {
                    self.sequence.is_written[number as usize] = true;
                }
                if self.pacer.is_some() {
                    self.sequence.gaps.push(std::mem::take(&mut self.gap));
                }
                if let Some(lookahead) = &mut self.lookahead {
                    let ahead = lookahead.after(key, files).map_or(Ok(NEVER), |key| self.number(key))?;
                    self.sequence.lookahead.push(ahead);
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Sequence> {
        let Self { mut sequence, numbers, lookahead, pacer, gap } = self;
        drop(numbers);
        sequence.gaps.extend(pacer.map(|_| gap));
        sequence.next = filled(sequence.len())?;
        if lookahead.is_some() {
            sequence.first = filled(sequence.distinct())?;
        }
        // Going backwards, each block's earliest position so far is kept under its number. Without lookahead no
        // number is above its block's first position, so the part of `next` that is not yet linked has room for that.
        for (position, &block) in sequence.blocks.iter().enumerate().rev() {
            let earliest = if lookahead.is_some() { &mut sequence.first } else { &mut sequence.next };
            sequence.next[position] = std::mem::replace(&mut earliest[block as usize], position as u32);
        }
        Ok(sequence)
    }
}

/// Grows by 1/16 instead of doubling, because memory that is reserved but untouched looks free to the next
/// check.
#[inline]
fn reserve<T>(array: &mut Vec<T>, more: usize) -> Result<()> {
    if array.capacity() - array.len() >= more {
        return Ok(());
    }
    let more = more.max(array.len() / 16).max(LEAST_GROWTH);
    let bytes = (more * size_of::<T>()) as u64;
    // The other arrays may each be about to fill what they have reserved.
    memory::ensure_room(bytes.max((array.len() / 16 * MOST_BYTES_A_REFERENCE) as u64))?;
    array.try_reserve_exact(more).map_err(|_| memory::shortage(bytes))
}

fn filled(length: usize) -> Result<Vec<u32>> {
    let mut array = Vec::new();
    reserve(&mut array, length)?;
    array.resize(length, NEVER);
    Ok(array)
}
