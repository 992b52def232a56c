//! Rules: settings for one cgroup or one device.
//!
//! ```text
//! the deepest cgroup rule that has the setting ────┐
//!                                                  ├─ the lower of those that exist, or else the machine's value
//! the partition's rule, or else the whole disk's ──┘
//! ```
//!
//! The lower value is the one that does less: `stock` is below `auto`, and `off` below `on`. A cgroup is matched by
//! its path, so its rule can be added before it exists, and outlives it.
//!
//! The trial is one more cgroup rule, which `forerun compare` holds. It overrides the rules at and above its cgroup.
//! Rules below it and device rules can only lower its values.
//!
//! Readers take no lock. One that races with a change may get the old values or the new for that one call.

mod counter;
mod order;
mod rule;

use core::fmt;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use counter::RuleCounter;
pub use order::{Escaped, INHERIT, LONGEST_PATH, Order, OrderError, unescape};
pub use rule::Cgroup;

use super::math::scramble;
use super::readahead::Host;
use super::settings::{Key, Tuning};
use rule::Rule;

/// How many rules fit. With the trial, each has a bit in one word.
pub const MOST_RULES: usize = 63;
/// The trial's slot, after the rules.
pub const TRIAL: usize = MOST_RULES;
/// Entries in the direct-mapped cache of the rules that match each cgroup. It takes 4 KiB.
const MATCH_CACHE_ENTRIES: usize = 256;

/// A bitmap of slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RuleSet(u64);

impl RuleSet {
    /// Whether it has none.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    fn slots(self) -> impl Iterator<Item = usize> {
        let nonempty = |bits: u64| (bits != 0).then_some(bits);
        core::iter::successors(nonempty(self.0), move |bits| nonempty(bits & bits.wrapping_sub(1)))
            .map(|bits| bits.trailing_zeros() as usize)
    }
}

fn bit(slot: usize) -> u64 {
    1u64.wrapping_shl(slot as u32)
}

/// The cgroup rules that match one cgroup. `check` is their bits XORed with a hash of the cgroup and the generation, so
/// an entry that is another cgroup's, out of date, or torn by two writers, fails the same one test.
#[derive(Default)]
struct CachedMatch {
    rules: AtomicU64,
    check: AtomicU64,
}

/// There is no room for another rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Full;

/// Every rule. The caller lets one thread at a time change them.
pub struct Rules<H: Host> {
    slots: H::Array<Rule>,
    match_cache: H::Array<CachedMatch>,
    /// The slots that hold a rule of each kind.
    of_cgroups: AtomicU64,
    of_devices: AtomicU64,
    /// Incremented after a rule is added or removed.
    generation: AtomicU64,
}

impl<H: Host> Rules<H> {
    /// No rules. Nothing if the host has no memory for the table.
    pub fn new() -> Option<Self> {
        Some(Self {
            slots: H::array(TRIAL + 1, Rule::default)?,
            match_cache: H::array(MATCH_CACHE_ENTRIES, CachedMatch::default)?,
            of_cgroups: AtomicU64::new(0),
            of_devices: AtomicU64::new(0),
            generation: AtomicU64::new(1),
        })
    }

    /// Makes or changes a rule. One that is left with no setting is removed.
    pub fn store(&self, order: &Order) -> Result<(), Full> {
        let taken = self.in_force(false);
        let known = self.each(taken).find(|(_, rule)| rule.is_for(&order.target)).map(|(slot, _)| slot);
        let free = || RuleSet(!taken.0 & !bit(TRIAL)).slots().next();
        match known.or_else(free) {
            Some(slot) => self.store_at(slot, order),
            None if order.sets_a_value() => return Err(Full),
            None => {}
        }
        Ok(())
    }

    /// The same for the trial, which replaces any for another cgroup.
    pub fn store_trial(&self, order: &Order) -> Result<(), OrderError> {
        if !order.target.is_cgroup() {
            return Err(OrderError::TrialOfDevice);
        }
        if !self.rule(TRIAL).is_some_and(|trial| trial.is_for(&order.target)) {
            self.remove(TRIAL);
        }
        self.store_at(TRIAL, order);
        Ok(())
    }

    /// Removes the rule in a slot, if there is one.
    pub fn remove(&self, slot: usize) {
        self.of_cgroups.fetch_and(!bit(slot), Release);
        self.of_devices.fetch_and(!bit(slot), Release);
        self.generation.fetch_add(1, Release);
    }

    fn store_at(&self, slot: usize, order: &Order) {
        let Some(rule) = self.slots.get(slot) else { return };
        let is_new = self.rule(slot).is_none();
        if is_new {
            rule.reset(&order.target);
        }
        rule.change(order);
        if Key::ALL.iter().all(|key| rule.value(*key).is_none()) {
            self.remove(slot);
        } else if is_new {
            let kind = if order.target.is_cgroup() { &self.of_cgroups } else { &self.of_devices };
            kind.fetch_or(bit(slot), Release);
            self.generation.fetch_add(1, Release);
        }
    }

    /// The rule in a slot, with its counters, as a row of `key=value` fields.
    pub fn row(&self, slot: usize) -> Option<impl fmt::Display + '_> {
        self.rule(slot)
    }

    /// A setting's value in a trial of the whole machine.
    pub fn machine_trial(&self, key: Key) -> Option<u32> {
        self.rule(TRIAL).filter(|trial| trial.path_length() == 0)?.value(key)
    }

    /// Every rule, with the trial only if the caller finds that to be running.
    pub fn in_force(&self, with_trial: bool) -> RuleSet {
        let all = self.of_cgroups.load(Acquire) | self.of_devices.load(Acquire);
        RuleSet(if with_trial { all } else { all & !bit(TRIAL) })
    }

    /// Applies those of `rules` that match to `tuning`, and returns them. `devices` gives the numbers of the file's own
    /// device and of its whole disk, and is called only if there is a device rule.
    pub fn apply(
        &self,
        rules: RuleSet,
        cgroup: &impl Cgroup,
        devices: impl FnOnce() -> Option<[u32; 2]>,
        tuning: &mut Tuning,
    ) -> RuleSet {
        let cgroups = rules.0 & self.of_cgroups.load(Acquire);
        let cgroups = if cgroups == 0 { 0 } else { cgroups & self.matching(cgroup) };
        let candidates = RuleSet(rules.0 & self.of_devices.load(Acquire));
        let numbers = (!candidates.is_empty()).then(devices).flatten();
        let for_device = |number| self.each(candidates).find(|(_, rule)| rule.device() == number);
        let devices = numbers.map_or([None; 2], |numbers| numbers.map(for_device));
        let matched = RuleSet(devices.iter().flatten().fold(cgroups, |all, (slot, _)| all | bit(*slot)));

        for key in Key::ALL.into_iter().filter(|_| !matched.is_empty()) {
            let of_device = devices.iter().flatten().find_map(|(_, rule)| rule.value(key));
            if let Some(value) = self.of_cgroup(cgroups, key).into_iter().chain(of_device).min() {
                tuning.set(key, value);
            }
        }
        matched
    }

    /// Adds to one counter of each of `rules`.
    pub fn count(&self, rules: RuleSet, counter: RuleCounter, amount: u64) {
        self.each(rules).filter(|_| amount > 0).for_each(|(_, rule)| rule.count(H::cpu(), counter, amount));
    }

    /// A setting's value under the rules of one cgroup and its ancestors.
    fn of_cgroup(&self, rules: u64, key: Key) -> Option<u32> {
        let deepest = |rules| {
            let given = |(_, rule): (_, &Rule)| Some((rule.path_length(), rule.value(key)?));
            self.each(RuleSet(rules)).filter_map(given).max()
        };
        match (deepest(rules & !bit(TRIAL)), deepest(rules & bit(TRIAL))) {
            (Some((depth, value)), Some((trial_depth, trial))) if depth > trial_depth => {
                Some(value.min(trial))
            }
            (rule, trial) => trial.or(rule).map(|(_, value)| value),
        }
    }

    fn matching(&self, cgroup: &impl Cgroup) -> u64 {
        // Loaded before the rules, so that a result is never cached under a later generation than it saw.
        let key = scramble(scramble(self.generation.load(Acquire)) ^ cgroup.id());
        let Some(entry) = self.match_cache.get(key as usize % MATCH_CACHE_ENTRIES) else { return 0 };
        let known = entry.rules.load(Relaxed);
        if entry.check.load(Relaxed) == key ^ known {
            return known;
        }
        let all = self.each(RuleSet(self.of_cgroups.load(Acquire)));
        let found = all.filter(|(_, rule)| rule.covers(cgroup)).fold(0, |all, (slot, _)| all | bit(slot));
        entry.rules.store(found, Relaxed);
        entry.check.store(key ^ found, Relaxed);
        found
    }

    fn rule(&self, slot: usize) -> Option<&Rule> {
        self.slots.get(slot).filter(|_| self.in_force(true).0 & bit(slot) != 0)
    }

    fn each(&self, rules: RuleSet) -> impl Iterator<Item = (usize, &Rule)> {
        rules.slots().filter_map(|slot| Some((slot, self.slots.get(slot)?)))
    }
}
