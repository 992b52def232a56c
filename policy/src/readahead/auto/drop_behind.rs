//! Drop-behind: frees media pages that have been read, so that they do not evict the rest of the cache.

use core::ops::Range;

use super::super::super::file_type::Kind;
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::stream::{Step, Stream};

/// Memory is under pressure when less than 1/8 of the available memory is free.
const FREE_DIVISOR: u64 = 8;
/// The most pages that one call drops (32 MiB), which bounds its latency.
const MOST_DROPPED: u64 = 8192;

/// Makes `stream` the only one in its file that may drop pages.
pub(super) fn note_new_stream<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &mut Stream) {
    if stream.kind == Kind::Media {
        call.with_file(|file| {
            file.streams_begun = file.streams_begun.wrapping_add(1);
            stream.serial = file.streams_begun;
        });
    }
}

/// The pages to drop after a step of a forward stream.
///
/// The first pages of a run longer than memory are already evicted, so a second pass would get no hits. Half
/// of memory is kept for a second reader close behind, and nothing is dropped once a later stream has begun
/// in the file.
pub(super) fn pages<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    stream: &Stream,
    step: &Step,
) -> Range<u64> {
    let memory = &call.context.memory;
    let is_read_once = stream.kind == Kind::Media && stream.here > memory.limit;
    let is_pressed = memory.free < memory.limit / FREE_DIVISOR;
    if !is_read_once || !is_pressed || call.is_mapped() || !call.context.tuning.is_on(Key::DropBehind) {
        return 0..0;
    }
    if call.with_file(|file| file.streams_begun) != Some(stream.serial) {
        return 0..0;
    }
    let end = call.wanted.start.saturating_sub(memory.limit / 2);
    end.saturating_sub(step.records.min(MOST_DROPPED))..end
}
