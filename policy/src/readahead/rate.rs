//! The `rate` policy, from Khot, Mathew and Shenoy, "Adaptive Filetype Aware Prefetching".
//!
//! A prefetched page must be read before it is evicted, so the ideal window is the read rate times the
//! page lifetime. The window climbs towards the ideal, and drops to it at once.
//!
//! ```text
//! window           ____ ideal
//!    │          ／     │
//!    │       ／ linear └────
//!    │     ╱
//!    │ __╱ doubling
//!    └──────────────────────── time
//! ```

use super::super::file_type::Kind;
use super::super::settings::{Key, Tuning};
use super::math::{SECOND, between, blend, narrow, scale};

const SHORT_SPAN: u64 = 2;
const LONG_SPAN: u64 = 16;
/// Keeps the fraction of a page or a microsecond through the averaging.
const PRECISION: u64 = 16;
const FIRST_WINDOW: u64 = 4;
/// So many pages at either end of a document are its head and its tail.
const DOCUMENT_END: u64 = 16;

/// Pages and time are averaged apart, so that a burst from the cache does not outweigh a long wait.
#[derive(Clone, Copy, Debug, Default)]
struct Average {
    pages: u32,
    micros: u32,
}

impl Average {
    fn add(&mut self, pages: u64, nanos: u64, span: u64) {
        self.pages = narrow(blend(self.pages.into(), pages.saturating_mul(PRECISION), span));
        self.micros = narrow(blend(self.micros.into(), scale(nanos, PRECISION, 1000), span));
    }

    fn pages_in(self, nanos: u64) -> u64 {
        scale(nanos / 1000, self.pages.into(), self.micros.into())
    }
}

/// A stream's read rate over a short and a long span.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ReadRate {
    short: Average,
    long: Average,
}

impl ReadRate {
    pub(super) fn add(&mut self, pages: u64, nanos: u64) {
        self.short.add(pages, nanos, SHORT_SPAN);
        self.long.add(pages, nanos, LONG_SPAN);
    }

    /// Pages a second, short and long.
    pub(super) fn per_second(&self) -> (u64, u64) {
        (self.short.pages_in(SECOND), self.long.pages_in(SECOND))
    }

    /// The pages that the reader gets through in a page's lifetime, at the higher of its two rates.
    pub(super) fn ideal_window(&self, lifetime: u64) -> Option<u64> {
        (self.long.pages > 0).then(|| self.short.pages_in(lifetime).max(self.long.pages_in(lifetime)))
    }

    /// The same at the long rate alone.
    pub(super) fn steady_window(&self, lifetime: u64) -> Option<u64> {
        (self.long.pages > 0).then(|| self.long.pages_in(lifetime))
    }
}

/// A stream's first window.
pub(super) fn first_window(settings: &Tuning, kind: Kind, request: u64) -> u64 {
    let least = if kind == Kind::Media { settings.pages(Key::RateDoubleUntilKb) } else { FIRST_WINDOW };
    request.saturating_mul(2).max(least).min(settings.pages(Key::RateMaxKb))
}

/// The window after `window`.
pub(super) fn next_window(settings: &Tuning, window: u64, ideal: Option<u64>) -> u64 {
    let double_until = settings.pages(Key::RateDoubleUntilKb);
    let grown = if window < double_until {
        window.saturating_mul(2).min(double_until)
    } else {
        window.saturating_add(settings.pages(Key::RateStepKb))
    };
    between(1, grown.min(ideal.unwrap_or(u64::MAX)), settings.pages(Key::RateMaxKb))
}

/// Whether a read is one of the trips to a document's head or tail, which say nothing of its chunks.
pub(super) fn is_trip(kind: Kind, page: u64, file_pages: u64) -> bool {
    kind == Kind::Document && (page < DOCUMENT_END || page >= file_pages.saturating_sub(DOCUMENT_END))
}
