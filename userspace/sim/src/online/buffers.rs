//! An LRU cache in front of a disk, with prefetched blocks either in it or in a buffer of their own.

use forerun_models::apacs::Found;

use crate::{
    disk::{Arrival, Disks, Layout},
    lru::{Key, Lru},
    outcome::{Guesses, Tally},
    simulator::Machine,
};

/// Where prefetched blocks wait for their first use.
#[derive(Clone, Copy)]
pub(super) enum Partition {
    /// In the cache, as its most recently used.
    Shared,
    /// In a separate buffer of this many blocks.
    Fixed(u64),
    /// In a buffer of up to this many blocks, whose free blocks the cache may use.
    Elastic(u64),
}

#[derive(Clone, Copy, Default)]
struct Entry {
    arrival: u64,
    /// Set while the block is prefetched and unused.
    guess: Option<Guess>,
}

#[derive(Clone, Copy)]
struct Guess {
    issued: u64,
    expires: u64,
    cost: u64,
}

/// Prefetch statistics.
#[derive(Default)]
pub(super) struct Returns {
    pub prefetched: u64,
    pub used: u64,
    pub lead_times: u128,
    /// The disk time spent on blocks that are still unused.
    pub unused_cost: u64,
}

pub(super) struct Buffers {
    cache: Lru<Entry>,
    prefetched: Lru<Entry>,
    capacity: u64,
    block_size: u64,
    time_per_reference: u64,
    pub partition: Partition,
    pub layout: Layout,
    disks: Disks,
    pub now: u64,
    /// The blocks of the current request that were fetched along with an earlier one.
    missed_ahead: u64,
    pub returns: Returns,
    tally: Tally,
}

impl Buffers {
    pub fn new(machine: Machine, partition: Partition) -> Self {
        Self {
            cache: Lru::default(),
            prefetched: Lru::default(),
            capacity: machine.cache_blocks,
            block_size: machine.block_size,
            time_per_reference: machine.pace.per_reference(),
            partition,
            layout: Layout::default(),
            disks: Disks::new(machine.speed, machine.block_size),
            now: 0,
            missed_ahead: 0,
            returns: Returns::default(),
            tally: Tally::default(),
        }
    }

    /// The most blocks that one prefetch may read.
    pub fn room_for_guesses(&self) -> u64 {
        match self.partition {
            Partition::Shared => self.capacity / 2,
            Partition::Fixed(blocks) | Partition::Elastic(blocks) => blocks.min(self.capacity - 1),
        }
    }

    fn room_for_cache(&self) -> u64 {
        match self.partition {
            Partition::Fixed(_) => self.capacity - self.room_for_guesses(),
            _ => self.capacity - self.prefetched.len(),
        }
    }

    fn holds(&self, key: Key) -> bool {
        self.cache.find(key).is_some() || self.prefetched.find(key).is_some()
    }

    /// The length of the run of absent blocks from `first`, up to `most`, that one request can read.
    fn absent_run(&self, first: Key, most: u64) -> u64 {
        let most = most.min(self.disks.longest(self.block_size));
        (1..most).find(|index| self.holds(Key { block: first.block + index, ..first })).unwrap_or(most)
    }

    fn read(&mut self, first: Key, blocks: u64) -> Arrival {
        let place = self.layout.place(first.file, first.block.wrapping_mul(self.block_size));
        self.disks.read(self.now, place, blocks * self.block_size)
    }

    fn admit(&mut self, key: Key, entry: Entry) {
        if self.cache.len() >= self.room_for_cache() {
            self.cache.pop_oldest();
        }
        self.cache.insert(key, entry);
    }

    /// Waits for a block, the first of `rest` that a request still needs.
    pub fn serve(&mut self, key: Key, rest: u64) -> Found {
        let (entry, found) = if let Some(slot) = self.cache.find(key) {
            self.cache.touch(slot);
            let entry = self.cache[slot];
            self.cache[slot].guess = None;
            (entry, if self.missed_ahead > 0 { Found::Disk } else { Found::Cache })
        } else if let Some(slot) = self.prefetched.find(key) {
            let entry = self.prefetched.remove(slot).1;
            self.admit(key, Entry { guess: None, ..entry });
            (entry, Found::PrefetchBuffer)
        } else {
            self.missed_ahead = self.absent_run(key, rest.min(self.room_for_cache().div_ceil(2)));
            let entry = Entry { arrival: self.read(key, self.missed_ahead).time, guess: None };
            (0..self.missed_ahead)
                .for_each(|index| self.admit(Key { block: key.block + index, ..key }, entry));
            (entry, Found::Disk)
        };
        self.missed_ahead = self.missed_ahead.saturating_sub(1);
        if let Some(guess) = entry.guess {
            self.returns.used += 1;
            self.returns.lead_times += u128::from(self.now - guess.issued);
            self.returns.unused_cost -= guess.cost;
        }
        self.tally.refer((found != Found::Disk).then_some(entry.arrival), self.now);
        self.tally.stall += entry.arrival.saturating_sub(self.now);
        self.now = self.now.max(entry.arrival);
        found
    }

    /// The program works on the block that was served.
    pub fn compute(&mut self) {
        self.now += self.time_per_reference;
    }

    /// Queues the absent blocks of a run. Stops where it would evict a block that is still in flight.
    pub fn prefetch(&mut self, first: Key, blocks: u64, time_to_live: u64) {
        let mut done = 0;
        while done < blocks {
            let key = Key { block: first.block + done, ..first };
            if self.holds(key) {
                done += 1;
                continue;
            }
            let wanted = self.absent_run(key, blocks - done);
            let run = (0..wanted).find(|&freed| !self.make_room(freed + 1)).unwrap_or(wanted);
            if run == 0 {
                return;
            }
            let arrival = self.read(key, run);
            let guess = Guess {
                issued: self.now,
                expires: arrival.time.saturating_add(time_to_live),
                cost: arrival.cost / run,
            };
            let home = if matches!(self.partition, Partition::Shared) {
                &mut self.cache
            } else {
                &mut self.prefetched
            };
            for index in 0..run {
                home.insert(
                    Key { block: key.block + index, ..key },
                    Entry { arrival: arrival.time, guess: Some(guess) },
                );
            }
            self.returns.prefetched += run;
            self.returns.unused_cost += guess.cost * run;
            done += run;
        }
    }

    /// Restarts the time to live of unused blocks that are predicted again. Otherwise they would expire
    /// first, just before they are needed.
    pub fn renew(&mut self, first: Key, blocks: u64, time_to_live: u64) {
        let home =
            if matches!(self.partition, Partition::Shared) { &mut self.cache } else { &mut self.prefetched };
        for index in 0..blocks {
            if let Some(slot) = home.find(Key { block: first.block + index, ..first })
                && let Some(guess) = &mut home[slot].guess
            {
                guess.expires = guess.expires.max(self.now.saturating_add(time_to_live));
                home.touch(slot);
            }
        }
    }

    /// Makes room for this many more prefetched blocks.
    fn make_room(&mut self, blocks: u64) -> bool {
        let now = self.now;
        let evict = |list: &mut Lru<Entry>| {
            list.oldest().filter(|&slot| list[slot].arrival <= now).map(|slot| list.remove(slot)).is_some()
        };
        while self.prefetched.len() + blocks > self.room_for_guesses() {
            if !evict(&mut self.prefetched) {
                return false;
            }
        }
        self.cache.len() + self.prefetched.len() + blocks <= self.capacity || evict(&mut self.cache)
    }

    /// Evicts expired prefetched blocks, down to `keep`.
    pub fn expire(&mut self, keep: u64) {
        let has_expired = |entry: Entry| entry.guess.is_some_and(|guess| guess.expires < self.now);
        while self.prefetched.len() > keep
            && let Some(slot) = self.prefetched.oldest().filter(|&slot| has_expired(self.prefetched[slot]))
        {
            self.prefetched.remove(slot);
        }
    }

    pub fn stall(&self) -> u64 {
        self.tally.stall
    }

    pub fn tally(&self) -> Tally {
        let Returns { prefetched, used, .. } = self.returns;
        Tally {
            fetches: self.disks.blocks_read(),
            disk_requests: self.disks.requests,
            elapsed: self.now,
            guesses: Some(Guesses { prefetched, wasted: prefetched - used }),
            ..self.tally
        }
    }
}
