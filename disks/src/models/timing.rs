//! When a request completes. Times are nanoseconds, and offsets and lengths bytes.
//!
//! Every disk serves requests in the order in which they arrive. Sorting is left to the I/O scheduler.

use super::{Medium, Parameters, Profile, SECOND};

/// The state of one disk: where its arm is, and until when it is busy.
#[derive(Clone, Debug)]
pub struct Timing {
    parameters: Parameters,
    capacity: u64,
    head: u64,
    busy_until: u64,
}

impl Timing {
    /// An idle disk of `capacity` bytes.
    pub const fn new(profile: Profile, capacity: u64) -> Self {
        Self::with_parameters(profile.parameters(), capacity)
    }

    /// Likewise, for any disk.
    pub const fn with_parameters(parameters: Parameters, capacity: u64) -> Self {
        Self { parameters, capacity, head: 0, busy_until: 0 }
    }

    /// Queues a read or write that arrives at `now`, and returns when it completes.
    pub fn submit(&mut self, now: u64, offset: u64, bytes: u64) -> u64 {
        let start = now.max(self.busy_until);
        let transfer = bytes.saturating_mul(1000) / (self.parameters.bytes_per_second / 1_000_000);
        let (delay, occupied) = match self.parameters.medium {
            Medium::Rotating(_) if offset == self.head => (0, transfer),
            Medium::Rotating(platters) => {
                let distance = offset.abs_diff(self.head).min(self.capacity);
                let millionths = (distance >> 9).saturating_mul(1_000_000) / (self.capacity >> 9).max(1);
                let slope = (platters.mean_seek - platters.shortest_seek) * 15 / 8;
                let positioning = platters.shortest_seek
                    + slope * square_root(millionths) / 1000
                    + 30 * SECOND / platters.rpm;
                (positioning, positioning.saturating_add(transfer))
            }
            Medium::Parallel { iops, .. } => (self.parameters.latency, transfer.max(SECOND / iops)),
        };
        self.head = offset.saturating_add(bytes);
        self.busy_until = start.saturating_add(occupied);
        start.saturating_add(delay).saturating_add(transfer)
    }
}

/// Rounds down. `u64::isqrt` is newer than the oldest compiler that the kernel supports.
fn square_root(square: u64) -> u64 {
    (0..32).rev().fold(0, |root, bit| {
        let larger: u64 = root | 1 << bit;
        if larger * larger <= square { larger } else { root }
    })
}
