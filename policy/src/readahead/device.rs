//! Per-device state: measured costs, other users, and the fallback to stock Linux after sustained waste.

use super::cost::{Cost, Meter};
use super::host::{Disk, Host};
use super::neighbours::Neighbours;
use super::table::{Figure, Registry, Shared};

/// The period over which waste is evaluated, in prefetched pages (32 MiB).
const PERIOD_PAGES: u64 = 8192;
/// Consecutive periods with over 2/3 waste after which the device falls back to stock Linux.
const STRIKES: u64 = 4;
/// A *bet* is a warm-up read made outside the account, under `warm_up_bet_ms`. The device time of unused bets
/// decays at 1/10 of real time, so bets waste at most 10% of the device.
const BET_DECAY_DIVISOR: u64 = 10;

#[derive(Default)]
pub(super) struct Device {
    sequence: Figure,
    claims_to_seek: Figure,
    pub(super) meter: Meter,
    prefetched: Figure,
    wasted: Figure,
    strikes: Figure,
    pub(super) stock_until: Figure,
    /// Threads doing synchronous I/O.
    pub(super) neighbours: Neighbours,
    /// Processes with a blocked forward stream.
    pub(super) streamers: Neighbours,
    /// The total pages that the device's forward streams have read.
    pub(super) delivered: Figure,
    /// When the outstanding bets will have decayed to zero.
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
    /// Whether a policy has been called for a file on this device.
    pub(super) fn is_read(&self) -> bool {
        self.sequence.get() != 0
    }

    pub(super) fn cost(&self) -> Cost {
        self.meter.cost(self.claims_to_seek.get() != 0)
    }

    /// The device time, in ns, of bets whose pages are still unused, after decay.
    pub(super) fn staked(&self, now: u64) -> u64 {
        self.bets_end.get().saturating_sub(now) / BET_DECAY_DIVISOR
    }

    pub(super) fn stake(&self, nanos: u64, now: u64) {
        self.bets_end.update(|end| end.max(now).saturating_add(nanos.saturating_mul(BET_DECAY_DIVISOR)));
    }

    pub(super) fn unstake(&self, nanos: u64) {
        if self.bets_end.get() != 0 {
            self.bets_end.update(|end| end.saturating_sub(nanos.saturating_mul(BET_DECAY_DIVISOR)));
        }
    }

    pub(super) fn note_wasted(&self, pages: u64) {
        self.wasted.add(pages);
    }

    /// Counts prefetched pages. Returns whether to fall back: over 2/3 of them were evicted unread in
    /// [`STRIKES`] consecutive periods.
    pub(super) fn note_prefetched(&self, pages: u64) -> bool {
        let prefetched = self.prefetched.add(pages);
        if prefetched < PERIOD_PAGES {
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
        // `device.sequence` is 0 until a policy is first called for the device.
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
