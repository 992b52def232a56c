// SPDX-License-Identifier: GPL-2.0

//! An array's directory in `/sys/kernel/forerun/raid`.
//!
//! ```text
//! md0/policy      and each tunable: read, write
//! md0/hits        and each other counter, level, disks, strip_bytes, cache_bytes, way: read
//! md0/hot_areas   "area START END" and then "hole START END", in sectors
//! ```

use core::fmt;

use super::slots::{Engine, Slots};
use crate::facade::{Arc, EINVAL, ENODEV, Result};
use crate::os::listing::{Lines, Listing};
use crate::os::log;
use crate::os::sysfs::{Attribute, Directory, Page, READABLE, SETTABLE};
use crate::policy::raid::{Counters, Extent, Policy, SECTOR_BYTES, Settings, Tunable};

/// A new value that has been checked.
pub(super) enum Change {
    Policy(Policy),
    Number(&'static Tunable, u64),
}

impl Change {
    pub(super) fn parse(name: &str, text: &str) -> Result<Self> {
        if name == "policy" {
            return Policy::from_name(text.trim()).map(Self::Policy).ok_or(EINVAL);
        }
        let tunable = Tunable::find(name).ok_or(EINVAL)?;
        let Some(value) = tunable.values().parse(text) else {
            log(format_args!("{name} takes {}", tunable.values()));
            return Err(EINVAL);
        };
        Ok(Self::Number(tunable, value.into()))
    }

    pub(super) fn apply(self, settings: &mut Settings) {
        match self {
            Self::Policy(policy) => settings.policy = policy,
            Self::Number(tunable, value) => _ = tunable.set(settings, value),
        }
    }
}

/// The directory of one array.
pub(super) struct ArrayFiles {
    _hot_areas: Listing<SlotRef>,
    _directory: Directory,
}

impl ArrayFiles {
    pub(super) fn new(parent: &Directory, name: &str, slots: &Arc<Slots>, index: usize) -> Result<Self> {
        let slot = SlotRef { slots: slots.clone(), index };
        let mut directory = parent.child(name)?;
        slot.add(&mut directory, "policy", SETTABLE, |engine| engine.settings.policy.name())?;
        slot.add(&mut directory, "way", READABLE, |engine| engine.way().name())?;
        slot.add(&mut directory, "level", READABLE, |engine| engine.geometry().level().name())?;
        slot.add(&mut directory, "disks", READABLE, |engine| engine.geometry().disks())?;
        slot.add(&mut directory, "cache_bytes", READABLE, |engine| engine.cache_bytes())?;
        slot.add(&mut directory, "strip_bytes", READABLE, |engine| {
            engine.geometry().strip_sectors().saturating_mul(SECTOR_BYTES)
        })?;
        for tunable in Settings::TUNABLES {
            slot.add(&mut directory, tunable.name, SETTABLE, move |engine| tunable.get(engine.settings))?;
        }
        for counter in Counters::ALL {
            slot.add(&mut directory, counter.name, READABLE, move |engine| {
                (counter.get)(&engine.counters())
            })?;
        }
        Ok(Self { _hot_areas: Listing::new(&directory, c"hot_areas", slot)?, _directory: directory })
    }
}

#[derive(Clone)]
struct SlotRef {
    slots: Arc<Slots>,
    index: usize,
}

impl SlotRef {
    fn add<T: fmt::Display>(
        &self,
        directory: &mut Directory,
        name: &'static str,
        mode: u16,
        get: impl Fn(&Engine) -> T + Send + Sync + 'static,
    ) -> Result {
        directory.file(name, mode, Value { slot: self.clone(), name, get })
    }

    fn with<R>(&self, section: impl FnOnce(&mut Engine) -> R) -> Option<R> {
        self.slots.with(self.index, |attachment| section(&mut attachment.engine))
    }
}

struct Value<F> {
    slot: SlotRef,
    name: &'static str,
    get: F,
}

impl<T: fmt::Display, F: Fn(&Engine) -> T + Send + Sync + 'static> Attribute for Value<F> {
    fn show(&self, page: &mut Page<'_>) {
        if let Some(value) = self.slot.with(|engine| (self.get)(engine)) {
            page.line(value);
        }
    }

    fn store(&self, text: &str) -> Result {
        let change = Change::parse(self.name, text)?;
        self.slot.with(|engine| change.apply(&mut engine.settings)).ok_or(ENODEV)
    }
}

struct Line(&'static str, Extent);

impl fmt::Display for Line {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {} {}", self.0, self.1.start, self.1.end)
    }
}

impl Lines for SlotRef {
    fn line(&self, index: usize) -> Option<impl fmt::Display> {
        self.with(|engine| match index.checked_sub(engine.counters().areas as usize) {
            None => engine.area(index).map(|area| Line("area", area)),
            Some(index) => engine.hole(index).map(|hole| Line("hole", hole)),
        })?
    }
}
