//! A device's latency and bandwidth, measured from the module's own reads.
//!
//! The device is all that lies below the page cache: file system, volumes, array, network and disks.
//!
//! A request's service time runs from its submission, or from the previous completion if that is later, so
//! queueing time is excluded:
//!
//! ```text
//! made ─────────── queued ──────────┬── service ──┤ done
//!                        the one before is done
//! ```
//!
//! Small requests give the latency, and large sequential ones the transfer rate.

use core::ops::Range;

use super::super::math::{MILLISECOND, between, blend, divide, length, narrow, scale};
use super::host::FileId;
use super::table::Figure;

/// The largest small request, in pages: just under stock's 128 KiB read-around. Latency dominates these.
const SMALL: u64 = 31;
/// Completions sampled per burst. Sampling in bursts bounds the overhead on a busy device.
const BURST: u64 = 64;
/// The pause between bursts, in ns.
const REST: u64 = 100 * MILLISECOND;
/// Latency above this, in ns, implies a seek or a slow network.
const SEEK_LATENCY: u64 = 3 * MILLISECOND;

/// The default (BDP in pages, ns per page) of a hard disk until it is measured: 8 ms and 150 MB/s.
const USUAL_DISK: (u64, u64) = (300, 27_000);
/// The default (BDP in pages, ns per page) of any other device: 0.2 ms and 1 GB/s.
const USUAL_FLASH: (u64, u64) = (48, 4000);

const SECTORS_PER_PAGE: u64 = 8;
/// The lower bound on the BDP, in pages: that of a SATA SSD.
const LEAST_MISS: u64 = 8;
/// The upper bound on the BDP, in pages (16 MiB): that of a wide array.
const MOST_MISS: u64 = 4096;
/// Size classes of reads on an idle device, as upper bounds in pages: a lookup, stock's read-around, a
/// slightly larger read, and the rest.
const SIZES: [u64; 4] = [8, 32, 128, u64::MAX];
/// The least size difference, in pages, from which a transfer rate is derived on a device that does not seek.
const SMALLEST_STEP: u64 = 12;
/// The mean of a few service times is assumed accurate to 1/6.
const JITTER_DIVISOR: u64 = 6;
/// The upper estimate of the time per page assumes that transfer is at least 1/3 of a large read's time,
/// whatever the measured slope.
const TRANSFER_DIVISOR: u64 = 3;
/// Replaces [`TRANSFER_DIVISOR`] on a disk that seeks, where transfer may be only 1/16 of the time.
const SEEKING_TRANSFER_DIVISOR: u64 = 16;
/// The lower bound on the time per page, in ns. No device fills the page cache faster than 16 GB/s.
const LEAST_PAGE_NANOS: u64 = 250;
/// Samples needed for the rate of queued sequential reads, which complete in batches and out of order.
const FLOWING_SAMPLES: u64 = 8;

/// A read or write that a device has finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Completion {
    /// When the request was submitted, in nanoseconds.
    pub made: u64,
    /// When the request completed, in nanoseconds.
    pub done: u64,
    /// The first sector, in units of 512 bytes.
    pub sector: u64,
    /// The length in sectors.
    pub sectors: u32,
    /// Whether the request was a successful read. Other requests only show that the device was busy.
    pub is_read: bool,
}

impl Completion {
    /// A read of a file's pages. The sector is synthetic, so only reads contiguous in the file look
    /// sequential.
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

/// A device's costs, in units of the time to transfer one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cost {
    /// The latency of a request on an idle device, in page transfer times: the bandwidth-delay product (BDP).
    pub(super) miss: u64,
    /// The cost of one more request in a queue: all of `miss` on a disk that seeks, a small part on flash.
    pub(super) request: u64,
    /// The time to transfer one page, in nanoseconds.
    pub(super) page_nanos: u64,
    /// Lower and upper estimates of `page_nanos`. They are far apart until reads of two sizes have been seen.
    pub(super) least_page_nanos: u64,
    pub(super) most_page_nanos: u64,
    /// The device serves one request at a time, and takes milliseconds to reach each.
    pub(super) seeks: bool,
}

impl Cost {
    /// The upper estimate of the BDP, in pages.
    pub(super) fn most_miss(&self) -> u64 {
        divide(self.latency(), self.least_page_nanos)
    }

    /// The latency of a request on an idle device, in nanoseconds.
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
    /// Non-sequential reads on an idle device, for each of [`SIZES`].
    on_idle: [Mean; SIZES.len()],
    /// Small non-sequential reads on a busy device.
    queued: Mean,
    /// Large sequential reads on a busy device, whose service time is all transfer.
    flowing: Mean,
    /// All other large reads.
    large: Mean,
}

impl Meter {
    fn means(&self) -> impl Iterator<Item = &Mean> {
        self.on_idle.iter().chain([&self.queued, &self.flowing, &self.large])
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
        // The first sample of a burst has no previous completion to measure from.
        if in_burst == 1 || !request.is_read || request.made == 0 || request.done <= last_done {
            return;
        }
        let pages = u64::from(request.sectors).div_ceil(SECTORS_PER_PAGE);
        let on_idle = SIZES.iter().zip(&self.on_idle).find(|(most, _)| pages <= **most).map(|(_, mean)| mean);
        let class = match (pages <= SMALL, continues, request.made < last_done) {
            (true, true, _) => None,
            (_, false, false) => on_idle,
            (true, false, true) => Some(&self.queued),
            (false, true, true) => Some(&self.flowing),
            (false, ..) => Some(&self.large),
        };
        class.inspect(|class| class.add(request.done.saturating_sub(request.made.max(last_done)), pages));
    }

    /// The estimated time to transfer a page and its upper bound, in ns, given the smallest and the largest
    /// class of reads on an idle device.
    fn page_nanos(&self, short: Option<Typical>, long: Option<Typical>, seeks: bool) -> Option<(u64, u64)> {
        let slope = short.zip(long).and_then(|(short, long)| {
            let (nanos, size) =
                (long.nanos.saturating_sub(short.nanos), long.size.saturating_sub(short.size));
            let per_page = |nanos| Typical { nanos, size }.per_page().max(short.nanos / MOST_MISS);
            // While transfer is the smaller part of the time, the difference is mostly seek noise.
            let is_clear = if seeks { nanos >= short.nanos / 2 } else { size >= SMALLEST_STEP * 1024 };
            is_clear.then(|| (per_page(nanos), per_page(nanos.saturating_add(short.nanos / JITTER_DIVISOR))))
        });
        let flowing = self.flowing.typical().filter(|_| self.flowing.samples.get() >= FLOWING_SAMPLES);
        let (estimate, most) = flowing.map(|flowing| (flowing.per_page(), flowing.per_page())).or(slope)?;
        let whole =
            long.into_iter().chain(self.large.typical().filter(|_| seeks)).map(Typical::per_page).min();
        let bounded = |nanos| between(LEAST_PAGE_NANOS, nanos, whole.unwrap_or(u64::MAX));
        // Reordering and other processes' requests can skew the classes unequally.
        let longs = long.filter(|long| long.size > SMALL * 1024).into_iter().chain(self.large.typical());
        let parts = if seeks { SEEKING_TRANSFER_DIVISOR } else { TRANSFER_DIVISOR };
        let least_share = divide(longs.map(Typical::per_page).min().unwrap_or(0), parts);
        let most = bounded(most.max(least_share));
        Some((bounded(estimate.max(most / 2)), most))
    }

    /// The measured costs, with the defaults of a hard disk or an SSD for whatever is not measured yet.
    pub(super) fn cost(&self, claims_to_seek: bool) -> Cost {
        let on_idle = || self.on_idle.iter().filter_map(Mean::typical);
        let (short, long, queued) = (on_idle().next(), on_idle().next_back(), self.queued.typical());
        // A queue hides the latency of all but a disk that seeks.
        let seeking = queued.filter(|queued| queued.nanos > SEEK_LATENCY);
        let sample = short.into_iter().chain(seeking).max_by_key(|typical| typical.nanos);
        let seeks = match sample {
            Some(sample) if sample.size <= SMALL * 1024 => sample.nanos > SEEK_LATENCY,
            _ => claims_to_seek && sample.map_or(true, |sample| sample.nanos > SEEK_LATENCY),
        };
        let (usual_miss, usual_page_nanos) = if seeks { USUAL_DISK } else { USUAL_FLASH };
        let (measured, most) = self.page_nanos(short, long, seeks).unzip();
        // Reads of one size cannot separate latency from transfer, so split their time in the default ratio.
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
