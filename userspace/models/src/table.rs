//! A map that stays within a memory limit by evicting the least recently updated entries.

use rustc_hash::FxHashMap;

use crate::Symbol;

/// The allocator's overhead per block.
const BLOCK_OVERHEAD: usize = 16;

/// A value that can report its memory use.
pub trait Weigh {
    /// The bytes that the value owns on the heap.
    fn heap_bytes(&self) -> usize {
        0
    }
}

impl<T> Weigh for Vec<T> {
    fn heap_bytes(&self) -> usize {
        match self.capacity() {
            0 => 0,
            capacity => capacity * size_of::<T>() + BLOCK_OVERHEAD,
        }
    }
}

struct Slot<V> {
    touched: u64,
    value: V,
}

/// Over its limit it evicts the oldest eighth at once, which is cheaper than maintaining an LRU list.
pub struct Table<V> {
    slots: FxHashMap<Symbol, Slot<V>>,
    clock: u64,
    bytes: usize,
    limit: usize,
    forgotten: u64,
}

impl<V: Weigh> Table<V> {
    /// A hash table's load is between 50% and 100%, so on average an entry takes 1.5 times its size.
    const SLOT_BYTES: usize = (size_of::<(Symbol, Slot<V>)>() + 1) * 3 / 2;

    pub fn new(limit_bytes: usize) -> Self {
        Self { slots: FxHashMap::default(), clock: 0, bytes: 0, limit: limit_bytes, forgotten: 0 }
    }

    /// Does not update the entry's age.
    pub fn get(&self, key: Symbol) -> Option<&V> {
        self.slots.get(&key).map(|slot| &slot.value)
    }

    /// Adds or replaces a value.
    pub fn insert(&mut self, key: Symbol, value: V) {
        self.clock += 1;
        self.bytes += Self::SLOT_BYTES + value.heap_bytes();
        if let Some(old) = self.slots.insert(key, Slot { touched: self.clock, value }) {
            self.bytes -= Self::SLOT_BYTES + old.value.heap_bytes();
        }
        self.trim();
    }

    /// Changes a value, if it exists, and makes it the most recent.
    pub fn update<R>(&mut self, key: Symbol, change: impl FnOnce(&mut V) -> R) -> Option<R> {
        let slot = self.slots.get_mut(&key)?;
        self.clock += 1;
        slot.touched = self.clock;
        self.bytes -= slot.value.heap_bytes();
        let result = change(&mut slot.value);
        self.bytes += slot.value.heap_bytes();
        self.trim();
        Some(result)
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// How many entries have been evicted so far.
    pub fn forgotten(&self) -> u64 {
        self.forgotten
    }

    /// Inserting the entries in this order rebuilds the table, ages included.
    pub fn oldest_first(&self) -> impl Iterator<Item = (Symbol, &V)> {
        let mut entries: Vec<_> =
            self.slots.iter().map(|(key, slot)| (slot.touched, *key, &slot.value)).collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        entries.into_iter().map(|(_, key, value)| (key, value))
    }

    /// Rebuilds the table. Removing entries in place would leave tombstones that eventually double its size.
    fn trim(&mut self) {
        while self.bytes > self.limit {
            let mut entries: Vec<_> = self.slots.drain().collect();
            let last = entries.len() / 8;
            entries.select_nth_unstable_by_key(last, |(_, slot)| slot.touched);
            for (_, slot) in entries.drain(..=last) {
                self.bytes -= Self::SLOT_BYTES + slot.value.heap_bytes();
                self.forgotten += 1;
            }
            self.slots.extend(entries);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forgetting_does_not_grow_the_table() {
        let mut table = Table::<Vec<u8>>::new(3000 * Table::<Vec<u8>>::SLOT_BYTES);
        (0..100_000).for_each(|key| table.insert(key, Vec::new()));
        assert!(table.slots.capacity() < 4096, "{}", table.slots.capacity());
    }
}
