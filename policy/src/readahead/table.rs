//! The two bounded tables that hold all state. Neither allocates after it is made, and neither waits.

use core::mem::size_of_val;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::super::math::{SECOND, mix, place};
use super::host::Host;

/// Another CPU holds the set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Busy;

/// An entry that is evicted when it is the least recently used of its set.
pub(super) trait Aged {
    fn last_used(&self) -> u64;
}

/// A set-associative table with a lock for each set, for state that belongs to one file.
pub(super) struct Sets<H: Host, T, const WAYS: usize>(H::Array<H::Lock<[Option<T>; WAYS]>>);

impl<H: Host, T, const WAYS: usize> Sets<H, T, WAYS> {
    pub(super) fn new(sets: usize) -> Option<Self> {
        H::array(sets, || H::lock(core::array::from_fn(|_| None))).map(Self)
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    pub(super) fn with_set<R>(
        &self,
        hash: u64,
        work: impl FnOnce(&mut [Option<T>; WAYS]) -> R,
    ) -> Result<R, Busy> {
        self.0.get(place(hash, self.0.len())).and_then(|set| H::try_with(set, work)).ok_or(Busy)
    }

    /// Removes an entry, so that the caller can work on it with no lock held.
    pub(super) fn take(&self, hash: u64, wanted: impl Fn(&T) -> bool) -> Result<Option<T>, Busy> {
        self.with_set(hash, |set| set.iter_mut().find(|way| way.as_ref().is_some_and(&wanted))?.take())
    }

    /// Visits every entry whose set is not locked at that moment.
    pub(super) fn for_each(&self, mut visit: impl FnMut(&T)) {
        for set in self.0.iter() {
            H::try_with(set, |set| set.iter().flatten().for_each(&mut visit));
        }
    }
}

/// The way that a new entry should take: an empty one, or else the least recently used.
pub(super) fn lru_way<T: Aged>(set: &mut [Option<T>]) -> Option<&mut Option<T>> {
    set.iter_mut().min_by_key(|way| way.as_ref().map(T::last_used))
}

/// State that many readers share, kept in atomics.
///
/// Updates are plain loads and stores. A race loses one sample of an estimate, which costs less than a
/// lock that every reader of a device or a cgroup would take.
pub(super) trait Shared: Default {
    fn reset(&self);
}

#[derive(Default)]
struct Slot<T> {
    /// 0 in an unused slot.
    key: AtomicU64,
    last_used: AtomicU64,
    value: T,
}

/// Entries per set. The sets are stored in one flat array, since a whole set is too large to build on the
/// kernel stack.
const REGISTRY_WAYS: usize = 8;

/// A table with no locks, for devices and cgroups.
pub(super) struct Registry<H: Host, T>(H::Array<Slot<T>>);

impl<H: Host, T: Shared> Registry<H, T> {
    pub(super) fn new(sets: usize) -> Option<Self> {
        H::array(sets.checked_mul(REGISTRY_WAYS)?, Default::default).map(Self)
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    fn set(&self, key: u64) -> &[Slot<T>] {
        let set = place(mix(0, key), self.0.len() / REGISTRY_WAYS);
        self.0.chunks_exact(REGISTRY_WAYS).nth(set).filter(|_| key != 0).unwrap_or_default()
    }

    pub(super) fn find(&self, key: u64) -> Option<&T> {
        self.set(key).iter().find(|slot| slot.key.load(Relaxed) == key).map(|slot| &slot.value)
    }

    /// Finds the entry, or creates it in place of the least recently used.
    pub(super) fn claim(&self, key: u64, now: u64) -> Option<&T> {
        let set = self.set(key);
        if let Some(slot) = set.iter().find(|slot| slot.key.load(Relaxed) == key) {
            // Written seldom, so that the cache line stays shared between CPUs.
            if now.saturating_sub(slot.last_used.load(Relaxed)) > SECOND {
                slot.last_used.store(now, Relaxed);
            }
            return Some(&slot.value);
        }
        let slot = set.iter().min_by_key(|slot| slot.last_used.load(Relaxed))?;
        slot.last_used.store(now.max(1), Relaxed);
        slot.value.reset();
        slot.key.store(key, Relaxed);
        Some(&slot.value)
    }

    /// Every entry, with its key and the time of its last use.
    pub(super) fn iter(&self) -> impl Iterator<Item = (u64, u64, &T)> {
        let slots = self.0.iter();
        slots
            .map(|slot| (slot.key.load(Relaxed), slot.last_used.load(Relaxed), &slot.value))
            .filter(|slot| slot.0 != 0)
    }
}

/// One number of [`Shared`] state.
#[derive(Default)]
pub(super) struct Figure(AtomicU64);

impl Figure {
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// Returns the old value.
    pub(super) fn replace(&self, value: u64) -> u64 {
        self.0.swap(value, Relaxed)
    }

    /// Returns the new value.
    pub(super) fn update(&self, change: impl FnOnce(u64) -> u64) -> u64 {
        let value = change(self.get());
        self.set(value);
        value
    }

    /// Returns the new value.
    pub(super) fn add(&self, amount: u64) -> u64 {
        self.update(|value| value.saturating_add(amount))
    }
}
