//! Integer arithmetic that cannot overflow or divide by zero.

use core::ops::Range;

// Times are in nanoseconds.
pub(crate) const MICROSECOND: u64 = 1000;
pub(crate) const MILLISECOND: u64 = 1000 * MICROSECOND;
pub(crate) const SECOND: u64 = 1000 * MILLISECOND;

/// 2^64 divided by the golden ratio, for multiplicative hashing.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
/// Coprime with 64, so that successive values of a compound key land on different bits.
const MIX_ROTATION: u32 = 29;

/// `value / by`, taking a zero `by` as 1.
pub(crate) fn divide(value: u64, by: u64) -> u64 {
    value.checked_div(by).unwrap_or(value)
}

/// `value % by`, taking a zero `by` as 1.
pub(crate) fn remainder(value: u64, by: u64) -> u64 {
    value.checked_rem(by).unwrap_or(0)
}

/// `value * times / by`, saturating.
pub(crate) fn scale(value: u64, times: u64, by: u64) -> u64 {
    match value.checked_mul(times) {
        Some(product) => divide(product, by),
        None => divide(value, by).saturating_mul(times),
    }
}

/// An exponentially weighted moving average, in which `sample` has weight `1 / span`.
pub(crate) fn blend(average: u64, sample: u64, span: u64) -> u64 {
    average.saturating_sub(divide(average, span)).saturating_add(divide(sample, span))
}

/// `value`, but no more than `most` and then no less than `least`. Unlike `clamp`, it cannot panic.
pub(crate) fn between(least: u64, value: u64, most: u64) -> u64 {
    value.min(most).max(least)
}

pub(crate) fn narrow(value: u64) -> u32 {
    u32::try_from(value).unwrap_or(u32::MAX)
}

pub(crate) fn signed(value: u64) -> i64 {
    i64::try_from(value).unwrap_or(i64::MAX)
}

pub(crate) fn length(range: &Range<u64>) -> u64 {
    range.end.saturating_sub(range.start)
}

pub(crate) fn round_down(value: u64, unit: u64) -> u64 {
    value.saturating_sub(remainder(value, unit))
}

/// The base-2 logarithm, rounded down, with 0 for 0.
pub(crate) fn log2(value: u64) -> u32 {
    value.checked_ilog2().unwrap_or(0)
}

/// Two to the power, saturating.
pub(crate) fn exp2(power: u64) -> u64 {
    1u64.checked_shl(narrow(power)).unwrap_or(u64::MAX)
}

/// The greatest power of two that is no more than `value`, and 1 for 0.
pub(crate) fn floor_power_of_two(value: u64) -> u64 {
    exp2(log2(value).into())
}

/// Hashes `value` into `seed`. The high bits are the best distributed.
pub(crate) fn mix(seed: u64, value: u64) -> u64 {
    (seed.rotate_left(MIX_ROTATION) ^ value).wrapping_mul(GOLDEN_RATIO)
}

/// A bijective hash whose low bits are as well distributed as its high ones.
pub(crate) fn scramble(value: u64) -> u64 {
    let hash = mix(0, value ^ (value >> 32));
    hash ^ (hash >> 32)
}

/// Maps the result of [`mix`] to an index below `count`.
pub(crate) fn place(hash: u64, count: usize) -> usize {
    ((hash >> 32).wrapping_mul(count as u64) >> 32) as usize
}
