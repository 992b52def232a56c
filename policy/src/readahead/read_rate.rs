//! The rate at which a reader consumes its stream.

use super::super::math::{SECOND, blend, narrow, scale};

/// The span of the short EWMA, in events.
const SHORT_SPAN: u64 = 2;
/// The span of the long EWMA, in events.
const LONG_SPAN: u64 = 16;
/// The fixed-point scale of the averages: 1/16 of a page or of a microsecond.
const PRECISION: u64 = 16;

/// Pages and time are averaged separately, so that a burst of cache hits does not outweigh a long wait.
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

    /// The short and long rates, in pages per second.
    pub(super) fn per_second(&self) -> (u64, u64) {
        (self.short.pages_in(SECOND), self.long.pages_in(SECOND))
    }

    /// The pages that the reader consumes in one page lifetime, at the higher of its two rates.
    pub(super) fn ideal_window(&self, lifetime: u64) -> Option<u64> {
        (self.long.pages > 0).then(|| self.short.pages_in(lifetime).max(self.long.pages_in(lifetime)))
    }

    /// The nanoseconds that the reader takes for `pages`, at the long rate.
    pub(super) fn pace(&self, pages: u64) -> u64 {
        scale(u64::from(self.long.micros).saturating_mul(1000), pages, self.long.pages.into())
    }
}
