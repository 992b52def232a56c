//! Fetches the next missing block as soon as some cached block is needed later than it.

use super::{
    engine::{Fetch, Strategy},
    furthest::Furthest,
    sequence::Sequence,
};

pub(super) struct Aggressive<'a> {
    sequence: &'a Sequence,
    cached: Furthest<'a>,
    room: u64,
    /// No reference before this position is missing. It never decreases, since a victim's next use is after
    /// it.
    hole: usize,
}

impl<'a> Aggressive<'a> {
    pub fn new(sequence: &'a Sequence, cache: u64) -> Self {
        Self { sequence, cached: Furthest::new(sequence), room: cache, hole: 0 }
    }
}

impl Strategy for Aggressive<'_> {
    #[inline]
    fn fetch(&mut self, _cursor: usize, is_cached: &[bool]) -> Option<Fetch> {
        while is_cached[*self.sequence.blocks.get(self.hole)? as usize] {
            self.hole += 1;
        }
        let victim = if self.room > 0 { None } else { Some(self.cached.evict_after(self.hole)?) };
        self.room = self.room.saturating_sub(1);
        let block = self.sequence.blocks[self.hole];
        self.cached.insert(block, self.hole as u32);
        Some(Fetch { block, victim })
    }

    #[inline]
    fn pass(&mut self, cursor: usize) {
        self.cached.pass(cursor);
    }
}
