//! How closely a process tree is followed. Helping costs time, which a tree whose files are cached only loses.
//!
//! ```text
//!   alert     predicted and fetched for      it has lately needed the disk
//!   resting   only learned from              its files are cached; every tree begins so
//!   dozing    only its opens are heard       and it does nothing that the model does not know
//!   rushing   nothing is heard               it opens cached files faster than they can be learned for free
//! ```

use std::{cell::Cell, hash::BuildHasher, os::unix::ffi::OsStrExt, path::Path, rc::Rc};

use forerun_recording::{Event, Kind};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::processes::Tree;

/// A tree rests after this many new files in a row that were cached anyway.
const WARM_RUN: u32 = 48;
/// It dozes once this many in a row were foreseen, or after this many events with no new file and no wait.
const FORESEEN_RUN: u32 = 4;
const DULL_RUN: u32 = 16_384;
/// Hearing and learning a file takes some 10 us, which must be under 5% of the tree's time. So a warm tree may
/// open one file in each 200 us, and this many besides.
const NS_AN_OPEN: u64 = 200_000;
const OPENS_BESIDES: u64 = 512;
/// A folder, and a file in the folder that was listed last, count as this many. A walk needs no training.
const WEIGHT_OF_A_WALK: u64 = 16;

pub struct Attention {
    warm_run: Cell<u32>,
    foreseen_run: Cell<u32>,
    dull_run: Cell<u32>,
    /// The time up to which the tree's warm opens have been allowed for.
    opens_paid_ns: Cell<u64>,
    /// A hash of the folder that it opened last.
    latest_folder: Cell<u64>,
}

impl Default for Attention {
    fn default() -> Self {
        let (foreseen_run, dull_run, opens_paid_ns, latest_folder) = Default::default();
        Self { warm_run: WARM_RUN.into(), foreseen_run, dull_run, opens_paid_ns, latest_folder }
    }
}

impl Attention {
    pub fn is_warm(&self) -> bool {
        self.warm_run.get() >= WARM_RUN
    }

    pub fn is_dozing(&self) -> bool {
        (self.is_warm() && self.foreseen_run.get() >= FORESEEN_RUN) || self.dull_run.get() >= DULL_RUN
    }

    pub fn has_just_needed_disk(&self) -> bool {
        self.warm_run.get() == 0
    }

    /// It waited, or would have but for a prefetch.
    pub fn needed_disk(&self) {
        self.warm_run.set(0);
        self.dull_run.set(0);
        self.looked_up();
    }

    /// A name was not cached.
    pub fn looked_up(&self) {
        self.opens_paid_ns.set(0);
    }

    pub fn saw_open(&self, path: &Path, now_ns: u64) {
        let path = path.as_os_str().as_bytes();
        let end = path.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
        let folder = FxBuildHasher.hash_one(&path[..end]);
        if end == path.len() {
            self.latest_folder.set(folder);
        }
        let weight = if folder == self.latest_folder.get() { WEIGHT_OF_A_WALK } else { 1 };
        self.opens_paid_ns.update(|paid| {
            (paid.max(now_ns) + weight * NS_AN_OPEN).min(now_ns + 2 * OPENS_BESIDES * NS_AN_OPEN)
        });
    }

    fn is_rushing(&self, now_ns: u64) -> bool {
        self.opens_paid_ns.get() > now_ns + OPENS_BESIDES * NS_AN_OPEN
    }

    pub fn found_warm(&self) {
        self.warm_run.update(|run| run.saturating_add(1));
    }

    pub fn saw_new_file(&self, was_foreseen: bool) {
        self.foreseen_run.update(|run| if was_foreseen { run.saturating_add(1) } else { 0 });
        self.dull_run.set(0);
    }

    pub fn saw_event(&self) {
        self.dull_run.update(|run| run.saturating_add(1));
    }
}

/// What a batch of events has shown of the trees' attention.
#[derive(Default)]
pub struct Hearing {
    /// A tree has stopped dozing, and some of its processes may be muted.
    pub has_woken: bool,
    pub has_wait: bool,
    pub has_look_up: bool,
    /// The processes whose reads were heard although their trees dozed.
    noisy: FxHashMap<u32, Rc<Tree>>,
    /// Those that opened files while their trees rushed.
    rushing: FxHashMap<u32, Rc<Tree>>,
    latest_ns: u64,
}

impl Hearing {
    /// Call it once the event has had its effect on the tree.
    pub fn heard(&mut self, event: &Event, tree: &Rc<Tree>, was_dozing: bool) {
        self.latest_ns = event.time_ns;
        if matches!(event.kind, Kind::Open { .. }) && tree.attention.is_rushing(event.time_ns) {
            self.rushing.entry(event.pid).or_insert_with(|| tree.clone());
        }
        if !tree.attention.is_dozing() {
            self.has_woken |= was_dozing;
        } else if matches!(event.kind, Kind::Read { .. } | Kind::Fault { .. }) {
            self.noisy.entry(event.pid).or_insert_with(|| tree.clone());
        }
    }

    /// Processes, each with the id of its tree.
    pub fn to_mute(&self) -> impl Iterator<Item = (u32, u64)> {
        self.noisy.iter().filter(|(_, tree)| tree.attention.is_dozing()).map(|(&pid, tree)| (pid, tree.id))
    }

    pub fn to_silence(&self) -> impl Iterator<Item = (u32, u64)> {
        let rushing = self.rushing.iter().filter(|(_, tree)| tree.attention.is_rushing(self.latest_ns));
        rushing.map(|(&pid, tree)| (pid, tree.id))
    }
}
