//! The guest's driver includes this folder, so it builds with rustc 1.78 and has no allocation, floats or
//! 128-bit division. Times are nanoseconds, and offsets and lengths bytes.

mod cache;
mod drive;
mod mechanics;
mod parallel;
mod parameters;
mod profile;
mod random;
mod rotating;
mod timing;

use core::num::NonZeroU64;

pub use drive::{Command, Drive, QueueFull, Scheduled};
pub use parameters::{Medium, Parameters, Platters};
pub use profile::Profile;
pub use timing::Timing;

const MICROSECOND: u64 = 1000;
const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1_000_000_000;

/// A transfer rate, in KB/s so that products fit 64 bits.
#[derive(Clone, Copy, Debug)]
struct Rate(NonZeroU64);

impl Rate {
    const fn new(bytes_per_second: u64) -> Self {
        Self(at_least_one(bytes_per_second / 1000))
    }

    fn time_for(self, bytes: u64) -> u64 {
        bytes.saturating_mul(MILLISECOND) / self.0
    }

    const fn bytes_in(self, time: u64) -> u64 {
        time.saturating_mul(self.0.get()) / MILLISECOND
    }
}

/// For divisors. A division that can panic has no place in an interrupt, and objtool does not know that panic.
const fn at_least_one(number: u64) -> NonZeroU64 {
    match NonZeroU64::new(number) {
        Some(number) => number,
        None => NonZeroU64::MIN,
    }
}

/// Rounds down. `u64::isqrt` is newer than the oldest compiler that the kernel supports.
fn square_root(square: u64) -> u64 {
    let bits = (u64::BITS - square.leading_zeros()).div_ceil(2);
    (0..bits).rev().fold(0, |root, bit| {
        let larger: u64 = root | (1 << bit);
        if larger * larger <= square { larger } else { root }
    })
}
