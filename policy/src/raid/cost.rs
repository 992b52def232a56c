//! What a read costs, measured from the engine's own fetches.
//!
//! The array is modelled as one server. A fetch's *share* is the time from its start, or from the end of the last
//! awaited fetch if that is later, to its own end. Shares add up to the time in which some reader was waiting, so
//! they are elapsed time at any queue depth:
//!
//! ```text
//!   share of a read of n blocks = request + n * block
//! ```
//!
//! `block` is the slope of latency over size, divided among the disks that work at once. Until fetches of several
//! sizes have been timed it is known only within bounds. Costs are then taken from the upper bound, and gains from
//! whichever makes them smaller.

use super::math::{MICROSECOND, between, blend, divide, floor_power_of_two, scale, signed};

// Processor time, in nanoseconds, as measured in the guest at one instruction a nanosecond.
/// To hook a read and hand it to md.
pub(super) const HOOK_NANOS: u64 = 1200;
/// To play a read through the ghost caches, the stream table and the hot areas.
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

/// The longest that a block is assumed to take before it is measured, in nanoseconds: 60 MB/s.
const SLOWEST_BLOCK: u64 = 68 * MICROSECOND;
/// A request takes at least as long as the transfer of this many blocks: SATA flash, 60 us at 270 MB/s.
const FEWEST_BLOCKS_A_REQUEST: u64 = 4;
/// And at most as long as this many: a hard disk, 10 ms at 200 MB/s.
const MOST_BLOCKS_A_REQUEST: u64 = 512;
/// The fastest that such a disk transfers a block, in nanoseconds: 280 MB/s. It bounds the last figure when latency
/// is mostly queueing.
const FASTEST_ROTATING_BLOCK: u64 = 14 * MICROSECOND;
/// What widening may add to any read's latency, in nanoseconds: the floor's 1 ms, less a quarter for error.
const ADDED_LATENCY: u64 = 750 * MICROSECOND;
/// Fetches over which a mean is taken. Latencies vary by up to half, so its error is about 5%.
const SPAN: u64 = 64;
/// Fetches over which the slope is fitted. It holds eight of the misses that are left short for comparison.
const SLOPE_SPAN: u64 = 8 * CONTROL_INTERVAL;
/// One miss in this many is not widened, since fetches of one size say nothing about the slope. It defers 3% of the gain.
pub(super) const CONTROL_INTERVAL: u64 = 32;
/// Means of counts are in this many parts.
const PARTS: u64 = 1024;

/// The processor time to bring `blocks` into the cache in `fetches` fetches.
pub(super) fn fill_nanos(fetches: u64, blocks: u64) -> u64 {
    fetches.saturating_mul(FETCH_NANOS).saturating_add(blocks.saturating_mul(FILL_NANOS))
}

/// The processor time to fetch `blocks` and copy them out.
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

/// The price of one class of reads. Everything is 0 until a fetch has been timed.
#[derive(Clone, Copy, Default)]
pub(super) struct Price {
    samples: u64,
    /// Means, in [`PARTS`] and in nanoseconds.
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

impl Price {
    pub(super) fn record(&mut self, sample: Sample, disks: u64) {
        let size = sample.blocks.saturating_mul(PARTS);
        if self.is_known() {
            let longer =
                signed(sample.blocks).saturating_sub(signed(self.size.saturating_add(PARTS / 2) / PARTS));
            let later = signed(sample.latency).saturating_sub(signed(self.latency));
            let squares = self.squares.saturating_sub(self.squares.div_ceil(SLOPE_SPAN));
            self.squares = squares.saturating_add(longer.unsigned_abs().saturating_pow(2));
            let products =
                self.products.saturating_sub(self.products.checked_div(signed(SLOPE_SPAN)).unwrap_or(0));
            self.products = products.saturating_add(longer.saturating_mul(later));
            self.variance = blend(self.variance, later.unsigned_abs().saturating_pow(2), self.samples);
        }
        self.samples = self.samples.saturating_add(1).min(SLOPE_SPAN);
        let span = self.samples.min(SPAN);
        self.size = blend(self.size, size, span);
        self.latency = blend(self.latency, sample.latency, span);
        self.share = blend(self.share, sample.share, span);
        self.reader_share = blend(self.reader_share, divide(sample.share, sample.readers), span);
        self.fit(disks);
    }

    fn fit(&mut self, disks: u64) {
        let all_transfer = scale(self.latency, PARTS, self.size);
        let least = (self.latency / MOST_BLOCKS_A_REQUEST).min(FASTEST_ROTATING_BLOCK);
        let most = (self.latency / FEWEST_BLOCKS_A_REQUEST).min(SLOWEST_BLOCK).min(all_transfer);
        // Each bound is the prior of a ridge regression, with half the upper one as its standard deviation. Noise is
        // taken as at least a quarter of the latency, since a few samples may agree by chance.
        let variance = self.variance.max((self.latency / 4).saturating_pow(2));
        let weight = divide(variance, (most / 2).saturating_pow(2)).max(1);
        let [gentlest, steepest] = [least, most].map(|bound| {
            let products = weight.saturating_mul(bound).saturating_add_signed(self.products);
            between(least, divide(products, self.squares.saturating_add(weight)), all_transfer)
        });
        [self.block_at_least, self.block_at_most] = [gentlest, steepest]
            .map(|slope| scale(slope, self.share, self.latency).max(divide(slope, disks)));

        // No hit saves the processor's time within a share. That is the fetch's own set-up at least. Where fetches
        // overlap, the processor also works for one during the share of another, and may be all that they wait for.
        let blocks = self.size / PARTS;
        let processor = through_cache(blocks)
            .saturating_add(READ_NANOS)
            .saturating_add(blocks.saturating_mul(READ_BLOCK_NANOS));
        let overlapped = scale(processor, self.latency.saturating_sub(self.share), self.latency);
        self.avoidable = scale(
            self.share.saturating_sub(overlapped.max(fill_nanos(1, blocks))),
            self.reader_share,
            self.share,
        );

        let positioning = self.latency.saturating_sub(scale(self.size, steepest, PARTS));
        self.widest_read =
            floor_power_of_two(divide((positioning / 2).saturating_add(ADDED_LATENCY), steepest));
    }

    /// The most blocks that a miss may be widened to: a power of two whose transfer adds at most half to a short
    /// read's latency, plus [`ADDED_LATENCY`].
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
        let size = blocks.saturating_mul(PARTS);
        let longer = scale(size.saturating_sub(self.size), self.block_at_least, PARTS);
        let shorter = scale(self.size.saturating_sub(size), self.block_at_most, PARTS);
        let in_proportion = scale(self.share, size.min(self.size), self.size);
        self.avoidable_part(self.share.saturating_add(longer).saturating_sub(shorter).max(in_proportion))
    }

    /// The time of `requests` reads with `blocks` in all, if blocks are as cheap as they may be. Comparing ways by
    /// it makes `auto` try whole strips where they could pay, which measures them.
    pub(super) fn reads(&self, requests: u64, blocks: u64) -> u64 {
        let request =
            self.avoidable_part(self.share.saturating_sub(scale(self.size, self.block_at_least, PARTS)));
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
        if self.fetches >= SPAN {
            *self = Self { fetches: self.fetches / 2, blocks: self.blocks / 2, nanos: self.nanos / 2 };
        }
    }

    /// In nanoseconds. Until one is measured, and while small fetches are mostly latency, the slowest disk's.
    pub(super) fn block(&self) -> u64 {
        self.nanos.checked_div(self.blocks).unwrap_or(SLOWEST_BLOCK).min(SLOWEST_BLOCK)
    }
}
