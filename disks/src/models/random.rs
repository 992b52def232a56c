//! Seeded random numbers. The kernel can use no crate for them.

use super::at_least_one;

/// SplitMix64.
#[derive(Clone, Debug)]
pub(super) struct Random(pub(super) u64);

impl Random {
    pub(super) fn number(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// Both ends are included.
    pub(super) fn between(&mut self, least: u64, most: u64) -> u64 {
        least + self.number() % (most - least + 1)
    }

    /// Like [`Self::between`], but each doubling is about as likely as any other.
    pub(super) fn magnitude(&mut self, least: u64, most: u64) -> u64 {
        loop {
            let drawn = self.between(least, most);
            if self.number() % drawn < least {
                return drawn;
            }
        }
    }

    /// A time within `percent` of `mean`.
    pub(super) fn jitter(&mut self, mean: u64, percent: u32) -> u64 {
        let spread = mean / 100 * u64::from(percent.min(100));
        (mean - spread).saturating_add(self.number() % at_least_one(spread.saturating_mul(2)))
    }

    pub(super) fn choose<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.number() as usize % choices.len()]
    }
}
