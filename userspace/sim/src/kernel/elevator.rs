//! The requests that wait for room in one disk's queue: a model of mq-deadline, which sweeps upwards.

use std::collections::{BTreeMap, BTreeSet};

use super::ticket::Ticket;

/// mq-deadline's `read_expire` and `fifo_batch`.
const DEADLINE: u64 = 500_000_000;
const BATCH: u32 = 16;

#[derive(Default)]
pub(super) struct Elevator {
    /// Empty without a scheduler, in which case requests are FIFO and never merged.
    by_offset: BTreeSet<(u64, Ticket)>,
    /// Requests in order of arrival, with their offsets and deadlines.
    by_age: BTreeMap<Ticket, (u64, u64)>,
    head: u64,
    batched: u32,
}

impl Elevator {
    pub fn add(&mut self, ticket: Ticket, offset: u64, now: u64, has_scheduler: bool) {
        self.by_age.insert(ticket, (offset, now.saturating_add(DEADLINE)));
        if has_scheduler {
            self.by_offset.insert((offset, ticket));
        }
    }

    /// The nearest below `start`, and those that begin at `end`.
    pub fn neighbours(&self, start: u64, end: u64) -> impl Iterator<Item = Ticket> {
        let below = self.by_offset.range(..(start, 0)).next_back();
        below
            .into_iter()
            .chain(self.by_offset.range((end, 0)..=(end, Ticket::MAX)))
            .map(|&(_, ticket)| ticket)
    }

    /// After a merge at a request's front.
    pub fn move_to(&mut self, ticket: Ticket, offset: u64) {
        if let Some((old, _)) = self.by_age.get_mut(&ticket) {
            self.by_offset.remove(&(std::mem::replace(old, offset), ticket));
            self.by_offset.insert((offset, ticket));
        }
    }

    pub fn take_next(&mut self, now: u64) -> Option<Ticket> {
        let (&oldest, &(_, deadline)) = self.by_age.first_key_value()?;
        let above = self.by_offset.range((self.head, 0)..).next().map(|&(_, ticket)| ticket);
        let ticket = match above {
            Some(ticket) if self.batched < BATCH => ticket,
            _ => {
                self.batched = 0;
                above.filter(|_| now < deadline).unwrap_or(oldest)
            }
        };
        self.batched += 1;
        self.head = self.by_age.remove(&ticket)?.0;
        self.by_offset.remove(&(self.head, ticket));
        Some(ticket)
    }
}
