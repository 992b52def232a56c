//! Numbers and times as traces and spreadsheets write them.

use std::time::UNIX_EPOCH;

use crate::fault::{Fault, quote};

pub(crate) const MICROSECOND: u64 = 1000;
pub(crate) const MILLISECOND: u64 = 1_000_000;
pub(crate) const SECOND: u64 = 1_000_000_000;

/// Decimal digits and nothing else.
#[inline]
pub(crate) fn digits(text: &[u8]) -> Option<u64> {
    const NEVER_OVERFLOWS: usize = 19;
    if text.is_empty() {
        return None;
    }
    let digit = |byte: u8| byte.is_ascii_digit().then(|| u64::from(byte - b'0'));
    if text.len() <= NEVER_OVERFLOWS {
        return text.iter().try_fold(0, |value, &byte| Some(value * 10 + digit(byte)?));
    }
    text.iter().try_fold(0u64, |value, &byte| value.checked_mul(10)?.checked_add(digit(byte)?))
}

pub(crate) fn hexadecimal(text: &[u8]) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(without_0x(text).unwrap_or(text)).ok()?, 16).ok()
}

fn without_0x(text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix(b"0x").or_else(|| text.strip_prefix(b"0X"))
}

/// `42`, `+42`, `0x2a` or `42.0`. Not `42.000`, which many locales read as 42 thousand.
#[inline]
pub(crate) fn whole(text: &[u8]) -> Option<u64> {
    digits(text).or_else(|| {
        if without_0x(text).is_some() {
            return hexadecimal(text);
        }
        if let Some(at) = text.iter().position(|byte| matches!(byte, b'e' | b'E')) {
            return scientific(&text[..at], &text[at + 1..]);
        }
        let (integer, fraction) = split_at_point(text.strip_prefix(b"+").unwrap_or(text));
        digits(integer).filter(|_| fraction.len() != 3 && fraction.iter().all(|&byte| byte == b'0'))
    })
}

/// `8.192E+03`, or `1e+05` as R and awk write it. Not `1.28166E+17`, whose other digits a spreadsheet has lost.
fn scientific(mantissa: &[u8], exponent: &[u8]) -> Option<u64> {
    let exponent = u32::try_from(digits(exponent.strip_prefix(b"+").unwrap_or(exponent))?).ok()?;
    let (integer, fraction) = split_at_point(mantissa);
    if fraction.is_empty() {
        return digits(integer)?.checked_mul(10u64.checked_pow(exponent)?);
    }
    let (kept, rest) = fraction.split_at_checked(exponent as usize)?;
    digits(&[integer, kept].concat()).filter(|_| rest.iter().all(|&byte| byte == b'0'))
}

/// [`whole`], or an error that names the field as `what`.
#[inline]
pub(crate) fn expect_whole(text: &[u8], what: &str) -> Result<u64, Fault> {
    whole(text).ok_or_else(|| match text {
        [] => format!("the {what} is missing").into(),
        _ => format!("the {what} {} is not a whole number from 0 to 2^64 - 1", quote(text)).into(),
    })
}

fn split_at_point(text: &[u8]) -> (&[u8], &[u8]) {
    match text.iter().position(|byte| matches!(byte, b'.' | b',')) {
        Some(point) => (&text[..point], &text[point + 1..]),
        None => (text, &[]),
    }
}

/// A count of `unit` nanoseconds, or an ISO 8601 date, in nanoseconds. Decimals are exact: a float
/// would round the microseconds off a time since 1970.
pub(crate) fn time(text: &[u8], unit: u64) -> Option<i128> {
    if let Some(count) = digits(text) {
        return Some(i128::from(count) * i128::from(unit));
    }
    let (integer, fraction) = split_at_point(text);
    if let (Some(integer), Some(part)) = (digits(integer), digits(fraction)) {
        let scale = 10i128.checked_pow(fraction.len() as u32)?;
        return Some(i128::from(integer) * i128::from(unit) + i128::from(part) * i128::from(unit) / scale);
    }
    let text = str::from_utf8(text).ok()?;
    match text.replace(',', ".").parse::<f64>() {
        Ok(count) => (count.abs() < 1e20).then(|| (count * unit as f64).round() as i128),
        Err(_) if text.is_ascii() => {
            let date = humantime::parse_rfc3339_weak(&text.to_ascii_uppercase()).ok()?;
            Some(date.duration_since(UNIX_EPOCH).ok()?.as_nanos() as i128)
        }
        Err(_) => None,
    }
}

pub(crate) fn expect_time(text: &[u8], unit: u64) -> Result<i128, Fault> {
    time(text, unit).ok_or_else(|| format!("the time {} is not a number", quote(text)).into())
}

pub(crate) fn is_number(text: &[u8]) -> bool {
    whole(text).is_some() || time(text, 1).is_some()
}

/// Whether this is a placeholder for a missing number, such as `NaN` or `#N/A`.
pub(crate) fn is_lost_number(text: &[u8]) -> bool {
    ["nan", "inf", "n/a", "na", "null"].iter().any(|word| text.eq_ignore_ascii_case(word.as_bytes()))
        || is_spreadsheet_error(text)
}

pub(crate) fn is_spreadsheet_error(text: &[u8]) -> bool {
    const ERRORS: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];
    ERRORS.iter().any(|error| text.starts_with(error.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers() {
        for text in ["42", "+42", "0x2A", "4.2E+01", "4.200e1", "42.0", "42,00", "0000000000000000000000042"]
        {
            assert_eq!(whole(text.as_bytes()), Some(42), "{text}");
        }
        assert_eq!(whole(b"1e+05"), Some(100_000));
        assert_eq!(whole(b"18446744073709551615"), Some(u64::MAX));
        for text in ["", "-1", "4.2", "42.000", "42,000", "4.2E+17", "18446744073709551616", "4 2"] {
            assert_eq!(whole(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn times_are_exact() {
        assert_eq!(time(b"1456095145.133076001", SECOND), Some(1_456_095_145_133_076_001));
        assert_eq!(time(b"0,25", MILLISECOND), Some(250_000));
        assert_eq!(time(b"1e-05", SECOND), Some(10_000));
        assert_eq!(time(b"1970-01-01 00:00:02.5", 1), Some(2_500_000_000));
        for text in ["nan", "inf", "", "soon"] {
            assert_eq!(time(text.as_bytes(), 1), None, "{text}");
        }
    }
}
