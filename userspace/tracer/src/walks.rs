//! What only a live predictor needs, and so no recording holds.

use forerun_events::{Event, kind, visit_flag};

/// An observation about a thread's path lookup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hint {
    pub time_ns: u64,
    pub pid: u32,
    pub tid: u32,
    pub kind: HintKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HintKind {
    /// A component missed the dentry cache.
    LookedUp,
    /// It is being opened for writing only.
    Writes,
    /// It is a folder, in which the thread has statted this many files in a row. It is sent at each power of four,
    /// and only for a while after a name was not cached.
    Stats(u32),
}

/// A thread's identity for file access checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Access {
    /// Threads with the same key have the same cgroup, root folder and credentials.
    pub key: u64,
    pub user: u32,
}

impl Hint {
    pub(crate) fn decode(event: &Event, started_ns: u64) -> impl Iterator<Item = Self> + use<> {
        let flags = if matches!(event.kind, kind::OPEN | kind::STATS) { event.detail } else { 0 };
        let kinds = [
            (flags & visit_flag::LOOKED_UP != 0).then_some(HintKind::LookedUp),
            (flags & visit_flag::WRITES != 0).then_some(HintKind::Writes),
            (event.kind == kind::STATS).then_some(HintKind::Stats(event.length)),
        ];
        let (time_ns, pid, tid) = (event.time_ns.saturating_sub(started_ns), event.pid, event.tid);
        kinds.into_iter().flatten().map(move |kind| Self { time_ns, pid, tid, kind })
    }
}
