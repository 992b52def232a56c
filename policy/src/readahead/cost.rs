//! What a device charges for a request and for a page, measured from the reads that the module makes.
//!
//! The device is all that lies below the page cache: file system, volumes, array, network and disks.
//!
//! A request's service time runs from when it was made, or from the completion before it if that is
//! later, so waiting in a queue does not count:
//!
//! ```text
//! made ─────────── queued ──────────┬── service ──┤ done
//!                        the one before is done
//! ```
//!
//! Small requests show the latency; large ones that continue the last show the transfer rate.

use core::ops::Range;

use super::host::FileId;
use super::math::{MILLISECOND, between, blend, divide, length, narrow, scale};
use super::table::Figure;

/// Requests of up to this many pages are mostly latency on any device.
const SMALL: u64 = 31;
/// Measuring takes this many completions and then rests, so that a busy device barely notices.
const BURST: u64 = 64;
const REST: u64 = 100 * MILLISECOND;
/// Only a head that moves, or a long way to the data, takes longer than this to answer.
const SEEK_LATENCY: u64 = 3 * MILLISECOND;

const SECTORS_PER_PAGE: u64 = 8;
/// No miss is taken to cost more pages than this.
const MOST_MISS: u64 = 4096;

/// A read or write that a device has finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Completion {
    /// When the request was made, in nanoseconds.
    pub made: u64,
    /// When it was done.
    pub done: u64,
    /// Its first sector of 512 bytes.
    pub sector: u64,
    /// Its length.
    pub sectors: u32,
    /// Whether it was a read that succeeded. Others only show that the device was busy.
    pub is_read: bool,
}

impl Completion {
    /// A read of a file's pages. Its place is made up, so that it continues only a read of the pages before.
    pub fn of_pages(file: &FileId, pages: Range<u64>, made: u64, done: u64) -> Self {
        let sector = (file.hash() >> 8).wrapping_add(pages.start).wrapping_mul(SECTORS_PER_PAGE);
        Self {
            made,
            done,
            sector,
            sectors: narrow(length(&pages).saturating_mul(SECTORS_PER_PAGE)),
            is_read: true,
        }
    }
}

/// A device's costs, with the time to transfer one page as their unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cost {
    /// The pages that could have been transferred while a lone request waits for its first byte.
    pub(super) miss: u64,
    /// The same for one more request in a queue: all of `miss` on a disk that seeks, little on flash.
    pub(super) request: u64,
    /// The unit, in nanoseconds.
    pub(super) page_nanos: u64,
    /// Requests are known to overlap, so that one made in good time costs the device nothing extra.
    pub(super) overlaps: bool,
}

impl Cost {
    /// A lone request's wait for its first byte, in nanoseconds.
    pub(super) fn latency(&self) -> u64 {
        self.miss.saturating_mul(self.page_nanos)
    }
}

/// The mean time and size of one class of requests.
#[derive(Default)]
struct Mean {
    samples: Figure,
    nanos: Figure,
    /// In 1,024ths of a page, for precision.
    size: Figure,
}

#[derive(Clone, Copy)]
struct Typical {
    nanos: u64,
    size: u64,
}

impl Typical {
    fn per_page(self) -> u64 {
        scale(self.nanos, 1024, self.size)
    }

    fn without_transfer(self, page_nanos: u64) -> u64 {
        self.nanos.saturating_sub(scale(self.size, page_nanos, 1024))
    }
}

impl Mean {
    fn add(&self, nanos: u64, pages: u64) {
        let span = self.samples.update(|samples| samples.saturating_add(1).min(32));
        self.nanos.update(|mean| blend(mean, nanos, span));
        self.size.update(|mean| blend(mean, pages.saturating_mul(1024), span));
    }

    fn typical(&self) -> Option<Typical> {
        (self.samples.get() >= 3).then(|| Typical { nanos: self.nanos.get(), size: self.size.get() })
    }
}

#[derive(Default)]
pub(super) struct Meter {
    resting_until: Figure,
    in_burst: Figure,
    last_done: Figure,
    last_end: Figure,
    /// Small, elsewhere than the last, on an idle device.
    lone: Mean,
    /// Small, elsewhere than the last, on a busy device.
    queued: Mean,
    /// Large, continuing the last, on a busy device: nothing but transfer.
    flowing: Mean,
    /// The other large ones.
    large: Mean,
}

impl Meter {
    pub(super) fn reset(&self) {
        for mean in [&self.lone, &self.queued, &self.flowing, &self.large] {
            mean.samples.set(0);
        }
    }

    pub(super) fn is_measured(&self) -> bool {
        [&self.lone, &self.queued, &self.flowing, &self.large].iter().any(|mean| mean.typical().is_some())
    }

    pub(super) fn is_resting(&self, now: u64) -> bool {
        now < self.resting_until.get()
    }

    pub(super) fn observe(&self, request: &Completion) {
        if self.is_resting(request.done) {
            return;
        }
        let last_done = self.last_done.replace(request.done);
        let continues =
            self.last_end.replace(request.sector.saturating_add(request.sectors.into())) == request.sector;
        let in_burst = self.in_burst.add(1);
        if in_burst >= BURST {
            self.in_burst.set(0);
            self.resting_until.set(request.done.saturating_add(REST));
        }
        // The first of a burst has no completion before it to measure from.
        if in_burst == 1 || !request.is_read || request.made == 0 {
            return;
        }
        let pages = u64::from(request.sectors).div_ceil(SECTORS_PER_PAGE);
        let class = match (pages <= SMALL, continues, request.made < last_done) {
            (true, true, _) => return,
            (true, false, false) => &self.lone,
            (true, false, true) => &self.queued,
            (false, true, true) => &self.flowing,
            (false, ..) => &self.large,
        };
        class.add(request.done.saturating_sub(request.made.max(last_done)), pages);
    }

    /// The measured time to transfer a page, if large requests have been seen.
    fn page_nanos(&self, small: Option<Typical>) -> Option<u64> {
        let large = self.large.typical();
        let estimate = self.flowing.typical().map(Typical::per_page).or_else(|| {
            let (large, small) = large.zip(small)?;
            let extra = Typical {
                nanos: large.nanos.saturating_sub(small.nanos),
                size: large.size.saturating_sub(small.size),
            };
            // While transfer is the lesser part, the difference is mostly the noise of seeks.
            (extra.nanos >= small.nanos / 2).then(|| extra.per_page())
        })?;
        Some(between(1, estimate, large.map_or(u64::MAX, Typical::per_page)))
    }

    /// What has been measured, with the figures of a common disk or a common SSD for the rest.
    pub(super) fn cost(&self, claims_to_seek: bool) -> Cost {
        let (lone, queued) = (self.lone.typical(), self.queued.typical());
        let small = lone.into_iter().chain(queued).max_by_key(|typical| typical.nanos);
        let seeks = small.map_or(claims_to_seek, |small| small.nanos > SEEK_LATENCY);
        let (usual_miss, usual_page_nanos): (u64, u64) = if seeks { (300, 27_000) } else { (48, 4000) };
        // Reads of one size cannot tell latency from transfer, so their time is divided in the usual proportion.
        let page_nanos = self.page_nanos(small).unwrap_or_else(|| match small.or(self.large.typical()) {
            Some(read) if !seeks => divide(read.nanos, usual_miss.saturating_add(read.size / 1024)).max(1),
            _ => usual_page_nanos,
        });
        let in_pages = |typical: Typical| divide(typical.without_transfer(page_nanos), page_nanos);
        // A queue hides the latency of all but a disk that seeks.
        let miss = small.filter(|_| seeks || lone.is_some()).map(in_pages);
        let miss = miss.unwrap_or_else(|| self.large.typical().map_or(0, in_pages).max(usual_miss));
        let miss = between(8, miss, MOST_MISS);
        let request = queued.map_or(if seeks { miss } else { miss / 8 }, in_pages).min(miss);
        Cost {
            miss,
            request,
            page_nanos,
            overlaps: self.is_measured() && !seeks && request < miss.saturating_sub(miss / 4),
        }
    }
}
