//! What a read costs, measured from the engine's own fetches.
//!
//! The array is modelled as one server. A fetch's *share* is its service time: from its start, or from the end of the
//! previous awaited fetch if that is later, to its own end. Shares add up to the time during which some reader was
//! waiting, so they measure elapsed time at any queue depth:
//!
//! ```text
//!   share of a read of n blocks = request + n * block
//! ```
//!
//! `block` is the slope of latency over size, divided among the disks that work at once. Until fetches of several
//! sizes have been timed it is known only within bounds. Costs are then taken from the upper bound, and savings from
//! whichever makes them smaller.

use super::math::{MICROSECOND, between, blend, divide, floor_power_of_two, scale, signed};

// CPU time, in nanoseconds, as measured in the guest at one instruction a nanosecond.
/// To hook a read and hand it to md.
pub(super) const HOOK_NANOS: u64 = 1200;
/// To update the ghost caches, the stream table and the hot areas for a read.
pub(super) const OBSERVE_NANOS: u64 = 1200;
/// To allocate, submit and complete a fetch, beyond what md takes for the read itself.
const FETCH_NANOS: u64 = 4 * MICROSECOND;
/// To allocate a block's page, enter it in the cache and free it.
pub(super) const FILL_NANOS: u64 = 1400;
/// To copy a block to its reader.
pub(super) const COPY_NANOS: u64 = 600;
/// What a direct read takes with or without the cache, from its system call to its completion, and what each block adds.
const READ_NANOS: u64 = 10 * MICROSECOND;
const READ_BLOCK_NANOS: u64 = 1400;

/// The upper bound on a block's transfer time until it is measured: 60 MB/s.
const MAX_BLOCK_NANOS: u64 = 68 * MICROSECOND;
/// A request takes at least as long as the transfer of this many blocks: SATA flash, 60 us at 270 MB/s.
const MIN_REQUEST_BLOCKS: u64 = 4;
/// And at most as long as this many: a hard disk, 10 ms at 200 MB/s.
const MAX_REQUEST_BLOCKS: u64 = 512;
/// A block's transfer time on the fastest hard disk: 280 MB/s. It caps the estimate from [`MAX_REQUEST_BLOCKS`] when
/// latency is mostly queueing.
const MIN_HDD_BLOCK_NANOS: u64 = 14 * MICROSECOND;
/// What widening may add to any read's latency: the slowdown limit of 1 ms, less a quarter for error.
const ADDED_LATENCY_NANOS: u64 = 750 * MICROSECOND;
/// Fetches over which a mean is taken. Latencies vary by up to half, so its error is about 5%.
const MEAN_SAMPLES: u64 = 64;
/// Fetches over which the slope is fitted. They include eight control samples.
const SLOPE_SAMPLES: u64 = 8 * CONTROL_INTERVAL;
/// One miss in this many is a control sample, which is not widened: fetches of one size cannot show the slope. It defers
/// 3% of the savings.
pub(super) const CONTROL_INTERVAL: u64 = 32;
/// The fixed-point scale of mean sizes.
const SIZE_SCALE: u64 = 1024;
/// The standard deviation of latency is taken as at least 1/4 of its mean, since a few samples may agree by chance.
const MIN_NOISE_DIVISOR: u64 = 4;

/// The CPU time to bring `blocks` into the cache in `fetches` fetches.
pub(super) fn fill_nanos(fetches: u64, blocks: u64) -> u64 {
    fetches.saturating_mul(FETCH_NANOS).saturating_add(blocks.saturating_mul(FILL_NANOS))
}

/// The CPU time to fetch `blocks` and copy them out.
pub(super) fn through_cache(blocks: u64) -> u64 {
    fill_nanos(1, blocks).saturating_add(blocks.saturating_mul(COPY_NANOS))
}

/// One timed fetch. Times are nanoseconds.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) blocks: u64,
    pub(super) latency: u64,
    pub(super) share: u64,
    /// The reads that waited for it. Under md alone, each would have had a request in flight.
    pub(super) readers: u64,
}

/// The measured cost of one class of reads. Everything is 0 until a fetch has been timed.
#[derive(Clone, Copy, Default)]
pub(super) struct ReadCost {
    samples: u64,
    /// Moving averages: blocks scaled by [`SIZE_SCALE`], and then nanoseconds.
    size: u64,
    latency: u64,
    share: u64,
    reader_share: u64,
    /// What a hit saves one reader, out of `share`.
    avoidable: u64,
    /// Of the latency, in nanoseconds squared.
    variance: u64,
    /// The sums of a least-squares fit of latency to size, in blocks squared and in block-nanoseconds.
    squares: u64,
    products: i64,
    /// The bounds of one more block's share, in nanoseconds.
    block_at_least: u64,
    block_at_most: u64,
    /// See [`Self::widest_read`].
    widest_read: u64,
}

impl ReadCost {
    pub(super) fn record(&mut self, sample: Sample, disks: u64) {
        let size = sample.blocks.saturating_mul(SIZE_SCALE);
        if self.is_known() {
            let longer = signed(sample.blocks)
                .saturating_sub(signed(self.size.saturating_add(SIZE_SCALE / 2) / SIZE_SCALE));
            let later = signed(sample.latency).saturating_sub(signed(self.latency));
            let squares = self.squares.saturating_sub(self.squares.div_ceil(SLOPE_SAMPLES));
            self.squares = squares.saturating_add(longer.unsigned_abs().saturating_pow(2));
            let products =
                self.products.saturating_sub(self.products.checked_div(signed(SLOPE_SAMPLES)).unwrap_or(0));
            self.products = products.saturating_add(longer.saturating_mul(later));
            self.variance = blend(self.variance, later.unsigned_abs().saturating_pow(2), self.samples);
        }
        self.samples = self.samples.saturating_add(1).min(SLOPE_SAMPLES);
        let span = self.samples.min(MEAN_SAMPLES);
        self.size = blend(self.size, size, span);
        self.latency = blend(self.latency, sample.latency, span);
        self.share = blend(self.share, sample.share, span);
        self.reader_share = blend(self.reader_share, divide(sample.share, sample.readers), span);
        self.fit(disks);
    }

    fn fit(&mut self, disks: u64) {
        let all_transfer = scale(self.latency, SIZE_SCALE, self.size);
        let least = (self.latency / MAX_REQUEST_BLOCKS).min(MIN_HDD_BLOCK_NANOS);
        let most = (self.latency / MIN_REQUEST_BLOCKS).min(MAX_BLOCK_NANOS).min(all_transfer);
        // Each bound is the prior of a ridge regression, with half the upper one as its standard deviation.
        let variance = self.variance.max((self.latency / MIN_NOISE_DIVISOR).saturating_pow(2));
        let weight = divide(variance, (most / 2).saturating_pow(2)).max(1);
        let [min_slope, max_slope] = [least, most].map(|bound| {
            let products = weight.saturating_mul(bound).saturating_add_signed(self.products);
            between(least, divide(products, self.squares.saturating_add(weight)), all_transfer)
        });
        [self.block_at_least, self.block_at_most] = [min_slope, max_slope]
            .map(|slope| scale(slope, self.share, self.latency).max(divide(slope, disks)));

        // A hit does not save the CPU time within a share, which is at least the fetch's own setup. When fetches
        // overlap, the CPU also works on one during the share of another, and may be the bottleneck.
        let blocks = self.size / SIZE_SCALE;
        let processor = through_cache(blocks)
            .saturating_add(READ_NANOS)
            .saturating_add(blocks.saturating_mul(READ_BLOCK_NANOS));
        let overlapped = scale(processor, self.latency.saturating_sub(self.share), self.latency);
        self.avoidable = scale(
            self.share.saturating_sub(overlapped.max(fill_nanos(1, blocks))),
            self.reader_share,
            self.share,
        );

        let positioning = self.latency.saturating_sub(scale(self.size, max_slope, SIZE_SCALE));
        self.widest_read =
            floor_power_of_two(divide((positioning / 2).saturating_add(ADDED_LATENCY_NANOS), max_slope));
    }

    /// The most blocks that a miss may be widened to: a power of two whose transfer adds at most half to a short
    /// read's latency, plus [`ADDED_LATENCY_NANOS`].
    pub(super) fn widest_read(&self) -> u64 {
        self.widest_read
    }

    pub(super) fn is_known(&self) -> bool {
        self.samples > 0
    }

    /// The mean time from a fetch's start to its end.
    pub(super) fn latency(&self) -> u64 {
        self.latency
    }

    /// The mean share of a fetch.
    pub(super) fn share(&self) -> u64 {
        self.share
    }

    /// The most that one more block adds to a read.
    pub(super) fn block_at_most(&self) -> u64 {
        self.block_at_most
    }

    /// The least that is saved by avoiding a read of `blocks` within one strip.
    pub(super) fn read_at_least(&self, blocks: u64) -> u64 {
        let size = blocks.saturating_mul(SIZE_SCALE);
        let longer = scale(size.saturating_sub(self.size), self.block_at_least, SIZE_SCALE);
        let shorter = scale(self.size.saturating_sub(size), self.block_at_most, SIZE_SCALE);
        let in_proportion = scale(self.share, size.min(self.size), self.size);
        self.avoidable_part(self.share.saturating_add(longer).saturating_sub(shorter).max(in_proportion))
    }

    /// The time of `requests` reads of `blocks` in total, at the lower bound of a block's cost. This optimistic
    /// estimate makes `auto` try whole strips wherever they might help, and so measure them.
    pub(super) fn reads(&self, requests: u64, blocks: u64) -> u64 {
        let request =
            self.avoidable_part(self.share.saturating_sub(scale(self.size, self.block_at_least, SIZE_SCALE)));
        requests.saturating_mul(request).saturating_add(blocks.saturating_mul(self.block_at_least))
    }

    /// The part of a share that a hit saves. Readers that wait for one fetch would have overlapped under md, so they
    /// divide its time.
    fn avoidable_part(&self, nanos: u64) -> u64 {
        scale(nanos, self.avoidable, self.share)
    }
}

/// A disk's time for each block that is read ahead of a stream, seeks included.
#[derive(Clone, Copy, Default)]
pub(super) struct Transfer {
    fetches: u64,
    blocks: u64,
    nanos: u64,
}

impl Transfer {
    pub(super) fn record(&mut self, blocks: u64, nanos: u64) {
        self.fetches = self.fetches.saturating_add(1);
        self.blocks = self.blocks.saturating_add(blocks);
        self.nanos = self.nanos.saturating_add(nanos);
        if self.fetches >= MEAN_SAMPLES {
            *self = Self { fetches: self.fetches / 2, blocks: self.blocks / 2, nanos: self.nanos / 2 };
        }
    }

    /// In nanoseconds. Until one is measured, and while small fetches are mostly latency, the slowest disk's.
    pub(super) fn block(&self) -> u64 {
        self.nanos.checked_div(self.blocks).unwrap_or(MAX_BLOCK_NANOS).min(MAX_BLOCK_NANOS)
    }
}
