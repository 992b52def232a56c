//! What is known of each device: its cost, who else uses it, and whether prefetching keeps doing harm there.

use super::cost::{Cost, Meter};
use super::host::{Disk, Host};
use super::neighbours::Neighbours;
use super::table::{Figure, Registry, Shared};

/// Harm is judged each time this many pages have been prefetched.
const TRIAL_PAGES: u64 = 8192;
/// So many bad trials in a row hand the device back to stock Linux.
const STRIKES: u64 = 4;
/// A lost bet is written off over this many times its length, so that bets waste at most a tenth of the device.
const BET_PARTS: u64 = 10;

#[derive(Default)]
pub(super) struct Device {
    sequence: Figure,
    claims_to_seek: Figure,
    pub(super) meter: Meter,
    prefetched: Figure,
    wasted: Figure,
    strikes: Figure,
    pub(super) stock_until: Figure,
    /// Those that wait for one request at a time.
    pub(super) neighbours: Neighbours,
    /// The processes whose forward streams wait.
    pub(super) streamers: Neighbours,
    /// The pages that its forward streams have read.
    pub(super) delivered: Figure,
    /// When the bets that are not yet won will have been written off.
    bets_end: Figure,
}

impl Shared for Device {
    fn reset(&self) {
        self.meter.reset();
        self.neighbours.reset();
        self.streamers.reset();
        let harm = [&self.prefetched, &self.wasted, &self.strikes, &self.stock_until];
        for figure in harm.into_iter().chain([&self.sequence, &self.bets_end]) {
            figure.set(0);
        }
    }
}

impl Device {
    /// Whether a policy has been asked about a file on it.
    pub(super) fn is_read(&self) -> bool {
        self.sequence.get() != 0
    }

    pub(super) fn cost(&self) -> Cost {
        self.meter.cost(self.claims_to_seek.get() != 0)
    }

    /// The nanoseconds that `warm_up_bet_ms` has put on pages which nobody has used yet.
    pub(super) fn staked(&self, now: u64) -> u64 {
        self.bets_end.get().saturating_sub(now) / BET_PARTS
    }

    pub(super) fn stake(&self, nanos: u64, now: u64) {
        self.bets_end.update(|end| end.max(now).saturating_add(nanos.saturating_mul(BET_PARTS)));
    }

    pub(super) fn unstake(&self, nanos: u64) {
        if self.bets_end.get() != 0 {
            self.bets_end.update(|end| end.saturating_sub(nanos.saturating_mul(BET_PARTS)));
        }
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
        // 0 in a device that only neighbours have used.
        let sequence = disk.sequence.saturating_add(1);
        if device.sequence.get() != sequence {
            if device.is_read() {
                device.reset();
            }
            device.sequence.set(sequence);
        }
        if device.claims_to_seek.get() != u64::from(disk.rotational) {
            device.claims_to_seek.set(disk.rotational.into());
        }
        Some(device)
    }
}
