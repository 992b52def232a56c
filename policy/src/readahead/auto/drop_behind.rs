//! Dropping media behind its reader, so that it does not push everything else out of the cache.

use core::ops::Range;

use super::super::super::file_type::Kind;
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::stream::{Step, Stream};

/// Memory is under pressure when less than one part in this many is free.
const FREE_PARTS: u64 = 8;
/// The most pages that one call drops, which bounds its latency.
const MOST_DROPPED: u64 = 8192;

/// The pages to drop after a step of a forward stream.
///
/// A run that is already longer than memory has lost its start, so reading it again would hit nothing. A second
/// reader may be following it, so half of memory is left to it, and nothing is dropped once that reader misses.
pub(super) fn pages<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    stream: &Stream,
    step: &Step,
) -> Range<u64> {
    let memory = &call.context.memory;
    let is_read_once = stream.kind == Kind::Media && stream.here > memory.limit && call.pool.streams() <= 1;
    let is_pressed = memory.free < memory.limit / FREE_PARTS;
    if !is_read_once || !is_pressed || call.is_mapped() || !call.context.tuning.is_on(Key::DropBehind) {
        return 0..0;
    }
    let end = call.wanted.start.saturating_sub(memory.limit / 2);
    end.saturating_sub(step.records.min(MOST_DROPPED))..end
}
