//! One slot in the table of rules. Every member is atomic, because readers take no lock.

use core::fmt;
use core::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::Relaxed};

use super::super::settings::{Key, SETTINGS};
use super::counter::RuleCounter;
use super::order::{Escaped, LONGEST_PATH, MINOR_BITS, Order, Target};

/// Above every setting's range.
const UNSET: u32 = u32::MAX;
/// Copies of the counters, one cache line each: 32 KiB for all 64 rules.
const COUNTER_SHARDS: usize = 8;

/// A task's cgroup. Neither call may sleep.
pub trait Cgroup {
    /// A number that no cgroup with another path has had.
    fn id(&self) -> u64;
    /// The component of its path at `level`, where the root's children are at 1. Nothing past the last.
    fn name(&self, level: usize) -> Option<&[u8]>;
}

#[derive(Default)]
#[repr(align(64))]
struct CounterShard([AtomicU64; RuleCounter::ALL.len()]);

pub(super) struct Rule {
    /// 0 in a cgroup's rule.
    device: AtomicU32,
    path_length: AtomicU8,
    path: [AtomicU8; LONGEST_PATH],
    values: [AtomicU32; SETTINGS.len()],
    counters: [CounterShard; COUNTER_SHARDS],
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            device: AtomicU32::new(0),
            path_length: AtomicU8::new(0),
            path: core::array::from_fn(|_| AtomicU8::new(0)),
            values: Key::ALL.map(|_| AtomicU32::new(UNSET)),
            counters: Default::default(),
        }
    }
}

impl Rule {
    /// Gives it a new target, no settings and no counts.
    pub(super) fn reset(&self, target: &Target) {
        self.device.store(target.device, Relaxed);
        self.path.iter().zip(target.path()).for_each(|(slot, byte)| slot.store(*byte, Relaxed));
        self.path_length.store(target.path_length, Relaxed);
        self.values.iter().for_each(|value| value.store(UNSET, Relaxed));
        self.counters.iter().flat_map(|shard| &shard.0).for_each(|count| count.store(0, Relaxed));
    }

    pub(super) fn change(&self, order: &Order) {
        for (slot, change) in self.values.iter().zip(order.changes) {
            if let Some(value) = change {
                slot.store(value.unwrap_or(UNSET), Relaxed);
            }
        }
    }

    pub(super) fn value(&self, key: Key) -> Option<u32> {
        self.values.get(key as usize).map(|value| value.load(Relaxed)).filter(|value| *value != UNSET)
    }

    pub(super) fn device(&self) -> u32 {
        self.device.load(Relaxed)
    }

    /// Of two rules that cover one cgroup, the deeper has the longer path.
    pub(super) fn path_length(&self) -> usize {
        self.path_length.load(Relaxed).into()
    }

    fn path(&self) -> impl ExactSizeIterator<Item = u8> + Clone + '_ {
        self.path.iter().take(self.path_length()).map(|byte| byte.load(Relaxed))
    }

    pub(super) fn is_for(&self, target: &Target) -> bool {
        self.device() == target.device && self.path().eq(target.path().iter().copied())
    }

    /// Whether its path is that of `cgroup` or of an ancestor.
    pub(super) fn covers(&self, cgroup: &impl Cgroup) -> bool {
        let mut rest = self.path();
        for name in (1..=LONGEST_PATH).map_while(|level| cgroup.name(level)) {
            if rest.len() == 0 {
                break;
            }
            if !b"/".iter().chain(name).all(|byte| rest.next() == Some(*byte)) {
                return false;
            }
        }
        rest.len() == 0
    }

    pub(super) fn count(&self, cpu: usize, counter: RuleCounter, amount: u64) {
        let shard = self.counters.get(cpu % COUNTER_SHARDS);
        if let Some(count) = shard.and_then(|shard| shard.0.get(counter as usize)) {
            count.fetch_add(amount, Relaxed);
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.device() {
            0 if self.path_length() == 0 => out.write_str("cgroup=/")?,
            0 => write!(out, "cgroup={}", Escaped(self.path()))?,
            device => write!(out, "device={}:{}", device >> MINOR_BITS, device % (1 << MINOR_BITS))?,
        }
        for key in Key::ALL {
            if let Some(value) = self.value(key) {
                write!(out, " {}={}", key.setting().name, key.setting().display(value))?;
            }
        }
        RuleCounter::ALL.iter().try_for_each(|counter| {
            let shards = self.counters.iter().filter_map(|shard| shard.0.get(*counter as usize));
            let total = shards.fold(0u64, |sum, count| sum.wrapping_add(count.load(Relaxed)));
            write!(out, " {}={total}", counter.name())
        })
    }
}
