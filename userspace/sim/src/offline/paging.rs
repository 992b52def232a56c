//! Demand paging, and the same fetches made early.
//!
//! Conservative is MIN with each fetch moved up to just after its victim's last use. LRU-sensible is LRU
//! treated likewise: the oldest block that is not needed before the next miss is the one that LRU would
//! evict at that miss.

use std::mem::replace;

use super::{
    engine::{Fetch, Strategy},
    furthest::Furthest,
    sequence::{Block, NEVER, Sequence},
};
use crate::lru::{Key, Lru};

pub(super) struct Miss {
    /// With the position of its last use.
    victim: Option<(Block, u32)>,
}

pub(super) trait Paging {
    /// Serves the next reference. `None` is a hit.
    fn refer(&mut self, position: usize) -> Option<Miss>;
}

/// Belady's MIN.
pub(super) struct Min<'a> {
    sequence: &'a Sequence,
    cached: Furthest<'a>,
    /// [`NEVER`] for a block that is not cached.
    last_use: Vec<u32>,
    room: u64,
}

impl<'a> Min<'a> {
    pub fn new(sequence: &'a Sequence, cache: u64) -> Self {
        Self {
            sequence,
            cached: Furthest::new(sequence),
            last_use: vec![NEVER; sequence.distinct()],
            room: cache,
        }
    }
}

impl Paging for Min<'_> {
    #[inline]
    fn refer(&mut self, position: usize) -> Option<Miss> {
        let block = self.sequence.blocks[position];
        let miss = (replace(&mut self.last_use[block as usize], position as u32) == NEVER).then(|| {
            let victim = if self.room > 0 { None } else { self.cached.evict_after(position) };
            self.room = self.room.saturating_sub(1);
            Miss {
                victim: victim.map(|victim| (victim, replace(&mut self.last_use[victim as usize], NEVER))),
            }
        });
        self.cached.pass(position);
        miss
    }
}

pub(super) struct LeastRecent<'a> {
    sequence: &'a Sequence,
    last_use: Lru<u32>,
    cache: u64,
}

impl<'a> LeastRecent<'a> {
    pub fn new(sequence: &'a Sequence, cache: u64) -> Self {
        Self { sequence, last_use: Lru::default(), cache }
    }
}

impl Paging for LeastRecent<'_> {
    #[inline]
    fn refer(&mut self, position: usize) -> Option<Miss> {
        let key = Key { file: 0, block: self.sequence.blocks[position].into() };
        if let Some(slot) = self.last_use.find(key) {
            self.last_use[slot] = position as u32;
            self.last_use.touch(slot);
            return None;
        }
        let victim = if self.last_use.len() < self.cache { None } else { self.last_use.pop_oldest() };
        self.last_use.insert(key, position as u32);
        Some(Miss { victim: victim.map(|(key, last_use)| (key.block as Block, last_use)) })
    }
}

#[derive(Clone, Copy)]
pub(super) enum When {
    OnDemand,
    Early,
}

/// Makes the fetches of a demand pager, which runs ahead of the cursor to its next miss.
pub(super) struct Follow<'a, P> {
    sequence: &'a Sequence,
    paging: P,
    when: When,
    ahead: usize,
    /// With the first cursor at which it may start.
    planned: Option<(Fetch, usize)>,
}

impl<'a, P> Follow<'a, P> {
    pub fn new(sequence: &'a Sequence, paging: P, when: When) -> Self {
        Self { sequence, paging, when, ahead: 0, planned: None }
    }
}

impl<P: Paging> Strategy for Follow<'_, P> {
    #[inline]
    fn fetch(&mut self, cursor: usize, _is_cached: &[bool]) -> Option<Fetch> {
        while self.planned.is_none() {
            let block = *self.sequence.blocks.get(self.ahead)?;
            self.planned = self.paging.refer(self.ahead).map(|Miss { victim }| {
                let earliest = match self.when {
                    When::OnDemand => self.ahead,
                    When::Early => victim.map_or(0, |(_, last_use)| last_use as usize + 1),
                };
                (Fetch { block, victim: victim.map(|(victim, _)| victim) }, earliest)
            });
            self.ahead += 1;
        }
        self.planned.take_if(|(_, earliest)| cursor >= *earliest).map(|(fetch, _)| fetch)
    }
}
