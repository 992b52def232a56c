//! What is known of each device: its cost, and whether prefetching keeps doing harm there.

use super::cost::{Cost, Meter};
use super::host::{Disk, Host};
use super::table::{Figure, Registry, Shared};

/// Harm is judged each time this many pages have been prefetched.
const TRIAL_PAGES: u64 = 8192;
/// So many bad trials in a row hand the device back to stock Linux.
const STRIKES: u64 = 4;

#[derive(Default)]
pub(super) struct Device {
    sequence: Figure,
    claims_to_seek: Figure,
    pub(super) meter: Meter,
    prefetched: Figure,
    wasted: Figure,
    strikes: Figure,
    pub(super) stock_until: Figure,
    /// When a long stream last read from it.
    pub(super) last_streamed: Figure,
}

impl Shared for Device {
    fn reset(&self) {
        self.meter.reset();
        let harm = [&self.prefetched, &self.wasted, &self.strikes, &self.stock_until];
        for figure in harm.into_iter().chain([&self.sequence, &self.last_streamed]) {
            figure.set(0);
        }
    }
}

impl Device {
    pub(super) fn cost(&self) -> Cost {
        self.meter.cost(self.claims_to_seek.get() != 0)
    }

    pub(super) fn note_wasted(&self, pages: u64) {
        self.wasted.add(pages);
    }

    /// Returns whether this settles that prefetching keeps doing harm: two pages in three die unread.
    pub(super) fn note_prefetched(&self, pages: u64) -> bool {
        let prefetched = self.prefetched.add(pages);
        if prefetched < TRIAL_PAGES {
            return false;
        }
        self.prefetched.set(0);
        let bad = self.wasted.replace(0) / 2 > prefetched / 3;
        let strikes = self.strikes.update(|strikes| if bad { strikes.saturating_add(1) } else { 0 });
        if strikes >= STRIKES {
            self.strikes.set(0);
        }
        strikes >= STRIKES
    }
}

pub(super) struct Devices<H: Host>(pub(super) Registry<H, Device>);

impl<H: Host> Devices<H> {
    pub(super) fn claim(&self, disk: &Disk, now: u64) -> Option<&Device> {
        let device = self.0.claim(disk.number.into(), now)?;
        if device.sequence.get() != disk.sequence {
            device.reset();
            device.sequence.set(disk.sequence);
        }
        if device.claims_to_seek.get() != u64::from(disk.rotational) {
            device.claims_to_seek.set(disk.rotational.into());
        }
        Some(device)
    }
}
