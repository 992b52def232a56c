//! Counts, sizes, shares and times as a report words them.

use forerun_recording::PAGE_SIZE;
use forerun_text::{format_nanos, format_size};

use crate::analysis::Histogram;

pub fn format_pages(pages: u64) -> String {
    format_size(pages.saturating_mul(PAGE_SIZE))
}

pub fn format_percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

/// `1 file`, `12,345 files`.
pub fn counted(count: u64, noun: &str) -> String {
    let mut digits = count.to_string();
    for comma in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(comma, ',');
    }
    format!("{digits} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The bucket that holds the median: `2 ms to 5 ms`.
pub fn format_median(histogram: &Histogram) -> Option<String> {
    histogram.median().map(|bucket| format_times(bucket.start_ns, bucket.end_ns))
}

pub fn format_times(start_ns: u64, end_ns: u64) -> String {
    without_point_zero(&format!("{} to {}", format_nanos(start_ns), format_nanos(end_ns)))
}

/// `2.0 ms` as `2 ms`, for values that are round by design.
pub fn without_point_zero(text: &str) -> String {
    text.replace(".0 ", " ")
}

#[cfg(test)]
mod tests {
    #[test]
    fn thousands_are_separated() {
        let counted = [0, 1, 999, 1000, 1_234_567].map(|count| super::counted(count, "page"));
        assert_eq!(counted, ["0 pages", "1 page", "999 pages", "1,000 pages", "1,234,567 pages"]);
    }
}
