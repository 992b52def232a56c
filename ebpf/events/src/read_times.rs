//! Read and fault latencies, which the probes count for `compare --live`.

/// Bucket 0 starts at zero, and the last holds everything from 4.5 minutes up.
pub const LATENCY_BUCKETS: usize = 256;
/// The width of the first buckets.
const UNIT_NS: u64 = 16;
/// Each doubling of the time has this many buckets, so that none is wider than an eighth of its start.
const STEPS: u64 = 8;

/// Totals for one device and one side of the cgroup filter, since the probes loaded.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct ReadTimes<W = u64> {
    /// What reads through the page cache returned.
    pub read_bytes: W,
    pub read_ns: W,
    pub fault_ns: W,
    /// What was asked of the block device, directly or for the page cache.
    pub disk_bytes: W,
    /// Reads and faults, by [`latency_bucket`].
    pub latency: [W; LATENCY_BUCKETS],
}

impl ReadTimes {
    pub const ZERO: Self =
        Self { read_bytes: 0, read_ns: 0, fault_ns: 0, disk_bytes: 0, latency: [0; LATENCY_BUCKETS] };
}

/// Totals are sharded by CPU, to avoid contention on one cache line.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct ReadTimesKey {
    pub device: u32,
    /// 0 or 1.
    pub in_scope: u16,
    pub shard: u16,
}

/// Has no branch but the clamp, since each would double the verifier's work.
#[inline(always)]
pub fn latency_bucket(nanoseconds: u64) -> u64 {
    let units = (nanoseconds / UNIT_NS).min((1 << 34) - 1);
    let mut above = units / (2 * STEPS);
    for shift in [1, 2, 4, 8, 16] {
        above |= above >> shift;
    }
    let doublings = u64::from(above.count_ones());
    doublings * STEPS + (units >> doublings)
}

/// A bucket's lower bound.
pub fn latency_bucket_start_ns(bucket: u64) -> u64 {
    let doublings = (bucket / STEPS).saturating_sub(1);
    ((bucket - doublings * STEPS) << doublings) * UNIT_NS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_buckets_are_contiguous_and_cover_every_time() {
        for bucket in 0..LATENCY_BUCKETS as u64 {
            let ends = [latency_bucket_start_ns(bucket), latency_bucket_start_ns(bucket + 1) - 1];
            assert_eq!(ends.map(latency_bucket), [bucket; 2]);
        }
        assert_eq!(latency_bucket(u64::MAX), LATENCY_BUCKETS as u64 - 1);
    }
}
