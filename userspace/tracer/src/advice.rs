//! The probes give the advice in force with every read and fault. A recording has it only where it changes.

use forerun_events::{self as raw, advice, kind};
use forerun_recording::{Advice, FileId, Kind};
use rustc_hash::FxHashMap;

/// Beyond so many, all are forgotten, and are then recorded again.
const MOST_ADVISED: usize = 1 << 16;

/// By thread, file and whether it is mapped: advice other than the normal.
#[derive(Default)]
pub struct InForce(FxHashMap<(u32, FileId, bool), u64>);

impl InForce {
    /// The advice that must precede this event, if any.
    pub fn change(&mut self, event: &raw::Event, file: FileId) -> Option<Kind> {
        let is_mapped = match event.kind {
            kind::READ | kind::QUEUED_READ => false,
            kind::FAULT => true,
            _ => return None,
        };
        let (key, now) = ((event.tid, file, is_mapped), event.extra >> advice::SHIFT);
        if self.0.len() == MOST_ADVISED {
            self.0.clear();
        }
        let before = if now == advice::NORMAL { self.0.remove(&key) } else { self.0.insert(key, now) };
        let advice = match (now, is_mapped) {
            _ if before.unwrap_or(advice::NORMAL) == now => return None,
            (advice::RANDOM, false) => Advice::Random,
            (advice::RANDOM, true) => Advice::MappedRandom,
            (advice::SEQUENTIAL, false) => Advice::Sequential,
            (advice::SEQUENTIAL, true) => Advice::MappedSequential,
            (_, false) => Advice::Normal,
            (_, true) => Advice::MappedNormal,
        };
        Some(Kind::Advice { file, advice, offset: 0, bytes: 0 })
    }
}
