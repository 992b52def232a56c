//! Integer arithmetic that cannot overflow or divide by zero.

use core::ops::Range;

pub(crate) const MICROSECOND: u64 = 1000;
pub(crate) const MILLISECOND: u64 = 1000 * MICROSECOND;
pub(crate) const SECOND: u64 = 1000 * MILLISECOND;

/// `value / by`, taking a zero `by` as 1.
pub(crate) fn divide(value: u64, by: u64) -> u64 {
    value.checked_div(by).unwrap_or(value)
}

/// `value * times / by`, saturating.
pub(crate) fn scale(value: u64, times: u64, by: u64) -> u64 {
    match value.checked_mul(times) {
        Some(product) => divide(product, by),
        None => divide(value, by).saturating_mul(times),
    }
}

/// Moves `average` one `span`th of the way to `sample`.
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
    value.saturating_sub(value.checked_rem(unit).unwrap_or(0))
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

/// Spreads a key over all 64 bits, best in the high ones.
pub(crate) fn mix(seed: u64, value: u64) -> u64 {
    (seed.rotate_left(29) ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// One of `count` places for a [`mix`]ed key.
pub(crate) fn place(hash: u64, count: usize) -> usize {
    ((hash >> 32).wrapping_mul(count as u64) >> 32) as usize
}
