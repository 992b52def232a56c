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

use super::super::math::{MILLISECOND, between, blend, divide, length, narrow, scale};
use super::host::FileId;
use super::table::Figure;

/// Requests of up to this many pages are mostly latency on any device.
const SMALL: u64 = 31;
/// Measuring takes this many completions and then rests, so that a busy device barely notices.
const BURST: u64 = 64;
const REST: u64 = 100 * MILLISECOND;
/// Only a head that moves, or a long way to the data, takes longer than this to answer.
const SEEK_LATENCY: u64 = 3 * MILLISECOND;

/// A miss in pages and a page in nanoseconds, until they are measured: 8 ms and 150 MB/s, and 0.2 ms and 1 GB/s.
const USUAL_DISK: (u64, u64) = (300, 27_000);
const USUAL_FLASH: (u64, u64) = (48, 4000);

const SECTORS_PER_PAGE: u64 = 8;
/// No miss is taken to cost fewer pages than a SATA SSD's, or more than a wide array's.
const LEAST_MISS: u64 = 8;
const MOST_MISS: u64 = 4096;
/// The most pages in each class of lone reads: a look-up, stock's read-around, a little more, and any.
const SIZES: [u64; 4] = [8, 32, 128, u64::MAX];
/// Sizes that are this many pages apart show the transfer rate of a device that does not seek.
const SMALLEST_STEP: u64 = 12;
/// The mean of a few reads' times is taken to be right to within one part in this many.
const JITTER_PARTS: u64 = 6;
/// Transfer may well be one part in this many of a long read's time, whatever the slope; or on a disk that seeks.
const TRANSFER_PARTS: u64 = 3;
const SEEKING_TRANSFER_PARTS: u64 = 16;
/// No device fills the page cache faster than a page in this many nanoseconds, which is 16 GB/s.
const LEAST_PAGE_NANOS: u64 = 250;
/// Requests in a queue finish in bunches and out of order, so it takes this many to show their rate.
const FLOWING_SAMPLES: u64 = 8;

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
    /// The least and the most that it could well be. They differ until reads of two sizes have been seen.
    pub(super) least_page_nanos: u64,
    pub(super) most_page_nanos: u64,
    /// It serves one request at a time, and takes milliseconds to reach each.
    pub(super) seeks: bool,
}

impl Cost {
    /// The most pages that a miss could well cost.
    pub(super) fn most_miss(&self) -> u64 {
        divide(self.latency(), self.least_page_nanos)
    }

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
    /// On an idle device and elsewhere than the last, for each of [`SIZES`].
    lone: [Mean; SIZES.len()],
    /// Small, elsewhere than the last, on a busy device.
    queued: Mean,
    /// Large, continuing the last, on a busy device: nothing but transfer.
    flowing: Mean,
    /// The other large ones.
    large: Mean,
}

impl Meter {
    fn means(&self) -> impl Iterator<Item = &Mean> {
        self.lone.iter().chain([&self.queued, &self.flowing, &self.large])
    }

    pub(super) fn reset(&self) {
        self.means().for_each(|mean| mean.samples.set(0));
    }

    pub(super) fn is_measured(&self) -> bool {
        self.means().any(|mean| mean.typical().is_some())
    }

    pub(super) fn is_resting(&self, now: u64) -> bool {
        now < self.resting_until.get()
    }

    pub(super) fn observe(&self, request: &Completion) {
        if self.is_resting(request.done) {
            return;
        }
        let last_done = self.last_done.get();
        self.last_done.set(last_done.max(request.done));
        let continues =
            self.last_end.replace(request.sector.saturating_add(request.sectors.into())) == request.sector;
        let in_burst = self.in_burst.add(1);
        if in_burst >= BURST {
            self.in_burst.set(0);
            self.resting_until.set(request.done.saturating_add(REST));
        }
        // The first of a burst has no completion before it to measure from.
        if in_burst == 1 || !request.is_read || request.made == 0 || request.done <= last_done {
            return;
        }
        let pages = u64::from(request.sectors).div_ceil(SECTORS_PER_PAGE);
        let lone = SIZES.iter().zip(&self.lone).find(|(most, _)| pages <= **most).map(|(_, mean)| mean);
        let class = match (pages <= SMALL, continues, request.made < last_done) {
            (true, true, _) => None,
            (_, false, false) => lone,
            (true, false, true) => Some(&self.queued),
            (false, true, true) => Some(&self.flowing),
            (false, ..) => Some(&self.large),
        };
        class.inspect(|class| class.add(request.done.saturating_sub(request.made.max(last_done)), pages));
    }

    /// The measured time to transfer a page, and the most that it could well be, given the shortest and the longest
    /// lone reads.
    fn page_nanos(&self, short: Option<Typical>, long: Option<Typical>, seeks: bool) -> Option<(u64, u64)> {
        let slope = short.zip(long).and_then(|(short, long)| {
            let (nanos, size) =
                (long.nanos.saturating_sub(short.nanos), long.size.saturating_sub(short.size));
            let per_page = |nanos| Typical { nanos, size }.per_page().max(short.nanos / MOST_MISS);
            // While transfer is the lesser part, the difference is mostly the noise of seeks.
            let is_clear = if seeks { nanos >= short.nanos / 2 } else { size >= SMALLEST_STEP * 1024 };
            is_clear.then(|| (per_page(nanos), per_page(nanos.saturating_add(short.nanos / JITTER_PARTS))))
        });
        let flowing = self.flowing.typical().filter(|_| self.flowing.samples.get() >= FLOWING_SAMPLES);
        let (estimate, most) = flowing.map(|flowing| (flowing.per_page(), flowing.per_page())).or(slope)?;
        let whole =
            long.into_iter().chain(self.large.typical().filter(|_| seeks)).map(Typical::per_page).min();
        let bounded = |nanos| between(LEAST_PAGE_NANOS, nanos, whole.unwrap_or(u64::MAX));
        // Reordering and others' requests can disturb the classes unequally.
        let longs = long.filter(|long| long.size > SMALL * 1024).into_iter().chain(self.large.typical());
        let parts = if seeks { SEEKING_TRANSFER_PARTS } else { TRANSFER_PARTS };
        let least_share = divide(longs.map(Typical::per_page).min().unwrap_or(0), parts);
        let most = bounded(most.max(least_share));
        Some((bounded(estimate.max(most / 2)), most))
    }

    /// What has been measured, with the figures of a common disk or a common SSD for the rest.
    pub(super) fn cost(&self, claims_to_seek: bool) -> Cost {
        let lone = || self.lone.iter().filter_map(Mean::typical);
        let (short, long, queued) = (lone().next(), lone().next_back(), self.queued.typical());
        // A queue hides the latency of all but a disk that seeks.
        let seeking = queued.filter(|queued| queued.nanos > SEEK_LATENCY);
        let sample = short.into_iter().chain(seeking).max_by_key(|typical| typical.nanos);
        let seeks = match sample {
            Some(sample) if sample.size <= SMALL * 1024 => sample.nanos > SEEK_LATENCY,
            _ => claims_to_seek && sample.map_or(true, |sample| sample.nanos > SEEK_LATENCY),
        };
        let (usual_miss, usual_page_nanos) = if seeks { USUAL_DISK } else { USUAL_FLASH };
        let (measured, most) = self.page_nanos(short, long, seeks).unzip();
        // Reads of one size cannot tell latency from transfer, so their time is divided in the usual proportion.
        let read = sample.or(self.large.typical()).filter(|_| !seeks);
        let divided = |miss: u64| {
            read.map(|read| divide(read.nanos, miss.saturating_add(read.size / 1024)).max(LEAST_PAGE_NANOS))
        };
        let page_nanos = measured.or(divided(usual_miss)).unwrap_or(usual_page_nanos);
        let in_pages = |typical: Typical| divide(typical.without_transfer(page_nanos), page_nanos);
        let miss = sample.map_or(usual_miss, in_pages);
        let miss = between(LEAST_MISS, miss, MOST_MISS);
        Cost {
            miss,
            request: queued.map_or(if seeks { miss } else { miss / 8 }, in_pages).min(miss),
            page_nanos,
            least_page_nanos: measured.unwrap_or(if claims_to_seek { page_nanos } else { USUAL_FLASH.1 }),
            most_page_nanos: most.or(divided(LEAST_MISS)).unwrap_or(USUAL_DISK.1),
            seeks,
        }
    }
}
