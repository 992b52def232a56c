//! The block layer. A disk with an arm gets a model of mq-deadline, its default scheduler, which merges
//! neighbours and sweeps upwards. Any other disk gets each request at once.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap},
};

use forerun_policy::readahead::Completion;
use rustc_hash::FxHashMap;

use crate::{
    disk::{Disks, Place, Speed},
    replay::Wait,
    simulator::Machine,
};

/// mq-deadline's `read_expire` and `fifo_batch`.
const DEADLINE: u64 = 500_000_000;
const BATCH: u32 = 16;

/// Names a read. The default names one that has long been finished.
pub(super) type Ticket = u64;

#[derive(Clone, Copy)]
struct Read {
    place: Place,
    bytes: u64,
    made: u64,
    /// Known once the disk has it.
    end: Option<u64>,
    /// A thread began to wait for it before that.
    is_awaited: bool,
}

#[derive(Default)]
struct Elevator {
    by_offset: BTreeSet<(u64, Ticket)>,
    by_age: BTreeSet<Ticket>,
    busy_until: Option<u64>,
    head: u64,
    batched: u32,
}

pub(super) struct Queue {
    pub disks: Disks,
    pub is_rotational: bool,
    unfinished: FxHashMap<Ticket, Read>,
    ends: BinaryHeap<Reverse<(u64, Ticket)>>,
    elevators: FxHashMap<u32, Elevator>,
    last_ticket: Ticket,
    /// Awaited reads that the disk has taken, with their ends.
    pub started: Vec<(Ticket, u64)>,
}

impl Queue {
    pub fn new(machine: Machine) -> Self {
        Self {
            disks: Disks::new(machine.speed, machine.block_size),
            is_rotational: matches!(machine.speed, Speed::Model { parameters, .. } if parameters.is_rotational()),
            unfinished: FxHashMap::default(),
            ends: BinaryHeap::new(),
            elevators: FxHashMap::default(),
            last_ticket: 0,
            started: Vec::new(),
        }
    }

    /// `None` once a read has finished. Until then, the earliest time at which it may have.
    #[inline]
    pub fn wait_for(&self, ticket: Ticket) -> Option<u64> {
        let read = self.unfinished.get(&ticket)?;
        read.end.or_else(|| self.elevators[&read.place.device].busy_until)
    }

    /// What a thread that needs a read must wait for.
    #[inline]
    pub fn await_read(&mut self, ticket: Ticket) -> Option<Wait> {
        let read = self.unfinished.get_mut(&ticket)?;
        read.is_awaited = read.end.is_none();
        Some(read.end.map_or(Wait::Queued(ticket), Wait::Until))
    }

    pub fn next_end(&self) -> Option<u64> {
        self.ends.peek().map(|&Reverse((end, _))| end)
    }

    pub fn submit(&mut self, now: u64, place: Place, bytes: u64) -> Ticket {
        if let Some(ticket) = self.merge(place, bytes) {
            return ticket;
        }
        self.last_ticket += 1;
        let ticket = self.last_ticket;
        self.unfinished.insert(ticket, Read { place, bytes, made: now, end: None, is_awaited: false });
        if self.is_rotational {
            let elevator = self.elevators.entry(place.device).or_default();
            elevator.by_offset.insert((place.offset, ticket));
            elevator.by_age.insert(ticket);
            if elevator.busy_until.is_none() {
                self.dispatch_next(place.device, now);
            }
        } else {
            self.dispatch(ticket, now);
        }
        ticket
    }

    fn merge(&mut self, place: Place, bytes: u64) -> Option<Ticket> {
        let waiting = &mut self.elevators.get_mut(&place.device)?.by_offset;
        let fits = |ticket: &Ticket| self.unfinished[ticket].bytes + bytes <= self.disks.longest(1);
        let before = waiting.range(..(place.offset, 0)).next_back();
        let before = before.filter(|(offset, ticket)| {
            offset + self.unfinished[ticket].bytes == place.offset && fits(ticket)
        });
        let end = place.offset.checked_add(bytes)?;
        let &(offset, ticket) = before
            .or_else(|| waiting.range((end, 0)..=(end, Ticket::MAX)).find(|(_, ticket)| fits(ticket)))?;
        let read = self.unfinished.get_mut(&ticket)?;
        (read.place.offset, read.bytes) = (offset.min(place.offset), read.bytes + bytes);
        waiting.remove(&(offset, ticket));
        waiting.insert((read.place.offset, ticket));
        Some(ticket)
    }

    fn dispatch(&mut self, ticket: Ticket, now: u64) -> Option<u64> {
        let read = self.unfinished.get_mut(&ticket)?;
        let end = *read.end.insert(self.disks.read(now, read.place, read.bytes).time);
        self.started.extend(read.is_awaited.then_some((ticket, end)));
        self.ends.push(Reverse((end, ticket)));
        Some(end)
    }

    fn dispatch_next(&mut self, device: u32, now: u64) -> Option<()> {
        let elevator = self.elevators.get_mut(&device)?;
        elevator.busy_until = None;
        let oldest = *elevator.by_age.first()?;
        let above = elevator.by_offset.range((elevator.head, 0)..).next().map(|&(_, ticket)| ticket);
        let ticket = match above {
            Some(ticket) if elevator.batched < BATCH => ticket,
            _ => {
                elevator.batched = 0;
                above.filter(|_| now < self.unfinished[&oldest].made + DEADLINE).unwrap_or(oldest)
            }
        };
        elevator.batched += 1;
        elevator.head = self.unfinished[&ticket].place.offset;
        elevator.by_offset.remove(&(elevator.head, ticket));
        elevator.by_age.remove(&ticket);
        let end = self.dispatch(ticket, now);
        self.elevators.get_mut(&device)?.busy_until = end;
        Some(())
    }

    /// The next read to finish by `now`, with its device.
    #[inline]
    pub fn finish_one(&mut self, now: u64) -> Option<(u32, Completion)> {
        let &Reverse((done, ticket)) = self.ends.peek().filter(|next| next.0.0 <= now)?;
        self.ends.pop();
        let Read { place, bytes, made, .. } = self.unfinished.remove(&ticket)?;
        self.dispatch_next(place.device, done);
        Some((
            place.device,
            Completion {
                made,
                done,
                sector: place.offset / 512,
                sectors: (bytes / 512) as u32,
                is_read: true,
            },
        ))
    }
}
