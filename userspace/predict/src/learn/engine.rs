//! From events to requests. It does no I/O of its own.
//!
//! The model is fed each file once for each process tree: a second use finds the file cached, and so is neither
//! worth predicting nor a help in predicting the others.

use std::{ffi::OsStr, ops::Range, os::unix::ffi::OsStrExt, rc::Rc};

use forerun_control::predictor::Counters;
use forerun_models::{
    Prediction, Reach, Symbol, Table,
    apacs::{Controller, Found, Limits},
};
use forerun_recording::{Event, FileInfo, Kind, PAGE_SIZE};
use forerun_tracer::{Hint, HintKind};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    attention::Hearing,
    catalog::{Entry, Program, symbol},
    knowledge::{Knowledge, ModelName},
    pending::{Guess, Pending},
    processes::{Processes, Tree},
    uses::{Standing, Use, use_key},
};
use crate::{
    disk::{MOST_OF_A_FILE, Progress, Request},
    touch::Touch,
};

/// The bounds of the controller's budget, in files.
const BUDGET: Range<usize> = 256..4096;
/// A horizon of files is fetched at a time, and a few such batches are under way.
const BATCHES_AHEAD: usize = 4;
/// Until the disk has been measured.
const FIRST_LATENCY_NS: u64 = 10_000_000;
/// How many files a new tree may fetch ahead, what each right guess adds, and below what nothing is fetched.
const FIRST_CREDIT: usize = 32;
const CREDIT_PER_HIT: usize = 16;
const LEAST_CREDIT: usize = 8;
/// Unused prefetches may take this fraction of the spare memory.
const SHARE_OF_MEMORY: u64 = 4;
/// Exits can be lost, so past this many the names of processes are forgotten.
const MOST_PROGRAMS: usize = 32_768;
/// Real programs pause far longer than their mean think time, so the time to live is never less than this.
const LEAST_TIME_TO_LIVE_NS: u64 = 30_000_000_000;

/// The engine's view of the machine.
pub trait World {
    /// Whether a file that this process uses is stored, and not excluded.
    fn may_fetch(&mut self, pid: u32, file: &FileInfo) -> bool;
    /// Nothing, under memory pressure.
    fn spare_bytes(&mut self) -> u64;
    /// For this process, of the tree with this id.
    fn fetch(&mut self, job: u64, pid: u32, requests: Vec<Request>);
    fn take_latency(&mut self) -> Option<u64>;
}

pub struct Engine<W> {
    pub world: W,
    pub knowledge: Knowledge,
    /// Whether there is anything new to save.
    pub has_learned: bool,
    uses: Table<Use>,
    processes: Processes,
    programs: FxHashMap<u32, Program>,
    /// The next open is for writing only.
    is_writing: bool,
    pending: Pending,
    controller: Controller,
    predictions: Vec<Prediction>,
    /// Some kernels do not show whether a read waited.
    sees_waits: bool,
    hearing: Hearing,
    held_back: u64,
}

impl<W: World> Engine<W> {
    pub fn new(world: W, knowledge: Knowledge, sees_waits: bool) -> Self {
        let limits =
            Limits { prefetch_buffers: BUDGET.start..=BUDGET.end, min_chance: knowledge.name.min_chance() };
        Self {
            world,
            uses: Table::new(knowledge.spare()),
            knowledge,
            has_learned: false,
            processes: Processes::new(FIRST_CREDIT),
            programs: FxHashMap::default(),
            is_writing: false,
            pending: Pending::default(),
            controller: Controller::new(limits, FIRST_LATENCY_NS),
            predictions: Vec::new(),
            sees_waits,
            hearing: Hearing::default(),
            held_back: 0,
        }
    }

    pub fn named(&mut self, pid: u32, name: &OsStr) {
        if self.programs.len() >= MOST_PROGRAMS {
            self.programs.clear();
        }
        self.programs.insert(pid, Program::named(name));
    }

    /// `file` is the one that the event names. If the event may be part of a walk, returns the id of its tree.
    pub fn handle(&mut self, event: &Event, file: Option<&FileInfo>) -> Option<u64> {
        let was_dozing = self.processes.tree_of(event.pid).is_some_and(|tree| tree.attention.is_dozing());
        let mut may_fetch = false;
        match (event.kind, file) {
            (Kind::Fork { child }, _) => self.processes.fork(event.pid, child, event.time_ns),
            (Kind::Exit, _) => {
                self.processes.exit(event.pid, event.time_ns);
                self.programs.remove(&event.pid);
            }
            (Kind::Open { .. } | Kind::Exec { .. }, Some(file)) => {
                self.processes
                    .active(event.pid, event.time_ns)
                    .tree
                    .attention
                    .saw_open(&file.path, event.time_ns);
                may_fetch = self.access(event, file, None) & !std::mem::take(&mut self.is_writing);
            }
            (kind, Some(file)) => {
                may_fetch = Touch::of(&kind).is_some_and(|touch| self.access(event, file, Some(touch)))
            }
            _ => {}
        }
        let tree = self.processes.tree_of(event.pid)?;
        self.hearing.heard(event, tree, was_dozing);
        may_fetch.then_some(tree.id)
    }

    /// As [`Self::handle`].
    pub fn hint(&mut self, hint: Hint, file: &FileInfo) -> Option<u64> {
        let tree = &self.processes.active(hint.pid, hint.time_ns).tree;
        match hint.kind {
            HintKind::LookedUp => tree.attention.looked_up(),
            HintKind::Writes => self.is_writing = true,
            HintKind::Stats(_) => {}
        }
        self.hearing.has_look_up |= hint.kind == HintKind::LookedUp;
        self.world.may_fetch(hint.pid, file).then_some(tree.id)
    }

    pub fn live_trees(&self, now_ns: u64) -> FxHashSet<u64> {
        self.processes.live_trees(now_ns)
    }

    /// How many predictions have been given up.
    pub fn wasted(&self) -> u64 {
        self.pending.wasted
    }

    /// What the probes should be told after the events since the last call.
    pub fn take_hearing(&mut self) -> Hearing {
        std::mem::take(&mut self.hearing)
    }

    /// Writes off the predictions that have outlived their time or their tree.
    pub fn expire(&mut self, now_ns: u64) {
        self.pending.abandon(|guess| guess.expires_ns <= now_ns || guess.tree.is_over(now_ns));
    }

    /// All but those that only the caller can know.
    pub fn counters(&self) -> Counters {
        let Knowledge { model, catalog, .. } = &self.knowledge;
        Counters {
            made: self.pending.made,
            used: self.pending.used,
            late: self.pending.late,
            wasted: self.pending.wasted,
            held_back: self.held_back,
            forgotten_files: catalog.forgotten(),
            known_files: catalog.len() as u64,
            model_bytes: (model.bytes() + catalog.bytes() + self.uses.bytes()) as u64,
            budget_files: self.controller.prefetch_buffers() as u64,
            min_chance_percent: (self.controller.min_chance() * 100.0).round() as u64,
            ..Counters::default()
        }
    }

    fn program(&self, pid: u32) -> Program {
        self.programs.get(&pid).copied().unwrap_or_default()
    }

    /// Returns whether the file may be fetched.
    fn access(&mut self, event: &Event, file: &FileInfo, touch: Option<Touch>) -> bool {
        let (symbol, now_ns) = (symbol(&file.path), event.time_ns);
        let tree = self.processes.active(event.pid, now_ns).tree.clone();
        let mut known = self.uses.get(use_key(&tree, symbol)).copied();
        tree.attention.saw_event();
        // A wait for an ignored file wakes no tree. Muting its process again is safe: the next wait unmutes it.
        if known.is_some_and(|known| known.standing == Standing::Ignored) {
            return false;
        }
        let wait = touch.as_ref().filter(|touch| touch.has_waited());
        let has_waited = wait.is_some();
        self.hearing.has_wait |= has_waited;
        let was_resting = self.is_resting(&tree);
        if let Some(touch) = wait {
            tree.attention.needed_disk();
            tree.thinking_since_ns.update(|since| since + touch.waited_ns.unwrap_or(0));
            if known.take_if(|known| known.was_evicted(touch, now_ns)).is_some() {
                self.processes.new_epoch(&tree);
            }
        }

        let mut used = known.unwrap_or_else(|| self.first_use(event, &tree, symbol, file));
        if has_waited && std::mem::take(&mut used.is_unexpected_program) {
            self.uses.insert(use_key(&tree, symbol), used);
            self.fetch_program(&tree, event.pid, symbol);
        }
        if let Some(touch) = touch.filter(|_| used.standing == Standing::Learned) {
            let is_first = used.begins_with(&touch, now_ns);
            if is_first {
                self.uses.insert(use_key(&tree, symbol), used);
            }
            // A resting tree may be muted before it has read all that it needs, so it only adds to the ranges.
            let replaces_ranges = is_first && !self.is_resting(&tree);
            let program = self.program(event.pid);
            self.knowledge.catalog.update(symbol, |entry| {
                if replaces_ranges {
                    entry.begin_use(program);
                }
                entry.touch(program, touch.pages, touch.is_mapped, file.size);
            });
            self.has_learned = true;
        }
        if has_waited && was_resting {
            self.look_ahead(event.pid, now_ns);
        }
        used.standing != Standing::Ignored
    }

    /// Only a wait can end a rest.
    fn is_resting(&self, tree: &Tree) -> bool {
        self.sees_waits && tree.attention.is_warm()
    }

    /// A program faults in its code piece by piece, and nothing can have predicted a job's first.
    fn fetch_program(&mut self, tree: &Tree, pid: u32, symbol: Symbol) {
        let room = self.world.spare_bytes() / SHARE_OF_MEMORY;
        if let Some(entry) = self.knowledge.catalog.get(symbol).filter(|_| room > 0) {
            let request = entry.request(self.program(pid), most_pages_of_a_file(room));
            self.world.fetch(tree.id, pid, vec![request]);
        }
    }

    fn first_use(&mut self, event: &Event, tree: &Tree, symbol: Symbol, file: &FileInfo) -> Use {
        let (program, is_exec) = (self.program(event.pid), matches!(event.kind, Kind::Exec { .. }));
        let catalog = &mut self.knowledge.catalog;
        let known = catalog.update(symbol, |entry| entry.is_read().then(|| entry.is_new_to(program)));
        if let Some(is_new_to_program) = known.flatten() {
            // At an exec the process still has its former name.
            self.processes.active(event.pid, event.time_ns).trail.is_stranger = is_new_to_program && !is_exec;
        }
        let is_unexpected_program = known.is_some() && is_exec && !self.pending.contains(symbol);
        let is_empty = file.size == 0 && !file.path.as_os_str().as_bytes().ends_with(b"/");
        let standing = if known.is_some() {
            Standing::Learned
        } else if !self.world.may_fetch(event.pid, file) {
            Standing::Ignored
        } else if self.is_writing || is_empty {
            Standing::Written
        } else {
            catalog.insert(symbol, Entry::new(&file.path));
            Standing::Learned
        };
        let used = Use::new(standing, is_unexpected_program);
        self.uses.insert(use_key(tree, symbol), used);
        if standing == Standing::Learned {
            self.learn(event.pid, tree, symbol, event.time_ns);
        }
        used
    }

    fn learn(&mut self, pid: u32, tree: &Tree, symbol: Symbol, now_ns: u64) {
        let progress = self.pending.claim(symbol);
        self.measure(tree, progress, now_ns);

        let model = &mut self.knowledge.model;
        let trail = &mut self.processes.active(pid, now_ns).trail;
        // The model is scored even when nothing was fetched, so that it can earn its credit back.
        let is_among_the_next = |most| {
            model.predict(&trail.context, &Reach { most, ..self.controller.reach() }, &mut self.predictions);
            self.predictions.iter().any(|next| next.symbol == symbol)
        };
        let was_foreseen = progress.is_some() || [1, LEAST_CREDIT].into_iter().any(is_among_the_next);
        tree.attention.saw_new_file(was_foreseen);
        if was_foreseen {
            self.pending.credit();
            trail.credit = (trail.credit + CREDIT_PER_HIT).min(BUDGET.end);
            (trail.right_in_a_row, trail.wrong_in_a_row) = (trail.right_in_a_row.saturating_add(1), 0);
        } else if !trail.context.is_empty() {
            trail.credit /= 2;
            (trail.right_in_a_row, trail.wrong_in_a_row) = (0, trail.wrong_in_a_row.saturating_add(1));
            if trail.wrong_in_a_row == 3 {
                self.pending.abandon(|guess| guess.pid == pid && guess.ticket.is_waiting());
            }
        }
        trail.covered = if progress.is_some() { trail.covered.saturating_sub(1) } else { 0 };

        model.set_lookahead(self.controller.lookahead());
        model.observe(&mut trail.context, symbol, now_ns);
        self.has_learned = true;
        if trail.covered == 0 && !self.is_resting(tree) {
            self.look_ahead(pid, now_ns);
        }
        self.processes.advanced(pid);
    }

    /// Tells the controller how a new file was found.
    fn measure(&mut self, tree: &Tree, progress: Option<Progress>, now_ns: u64) {
        let found = match progress {
            Some(Progress::Fetched) => Found::PrefetchBuffer,
            Some(Progress::Needless) => Found::Cache,
            // Whether this one will wait is not known yet, but the last one is a fair guide.
            None if !tree.attention.has_just_needed_disk() => Found::Cache,
            _ => Found::Disk,
        };
        match found {
            Found::PrefetchBuffer => tree.attention.needed_disk(),
            _ => tree.attention.found_warm(),
        }
        if let Some(latency) = self.world.take_latency() {
            self.controller.disk_took(latency);
        }
        self.controller.window(BATCHES_AHEAD);
        self.controller.access(found, now_ns.saturating_sub(tree.thinking_since_ns.replace(now_ns)));
    }

    fn look_ahead(&mut self, pid: u32, now_ns: u64) {
        let program = self.program(pid);
        let process = self.processes.active(pid, now_ns);
        let (trail, tree) = (&mut process.trail, Rc::clone(&process.tree));
        let reach = self.controller.reach();
        let reach = Reach {
            most: reach.most.max(self.controller.horizon()).min(trail.credit.max(1)),
            // What happened only once is believed only of a process that is repeating itself.
            min_seen: if trail.right_in_a_row >= 2 { 1 } else { 2 },
            stepwise: true,
            ..reach
        };
        self.knowledge.model.predict(&trail.context, &reach, &mut self.predictions);
        if self.knowledge.name == ModelName::Epcm {
            self.predictions.truncate(trusted(&self.predictions, reach.most));
        }
        if self.predictions.is_empty() {
            return;
        }
        let room = self.world.spare_bytes() / SHARE_OF_MEMORY;
        if room == 0 || trail.credit < LEAST_CREDIT || self.pending.is_mostly_wrong() {
            self.held_back += 1;
            return;
        }

        let mut requests = Vec::new();
        let mut reached = 0;
        for next in &self.predictions {
            let is_new =
                !self.pending.contains(next.symbol) && self.uses.get(use_key(&tree, next.symbol)).is_none();
            let is_wanted = |entry: &&Entry| is_new && !(trail.is_stranger && entry.is_new_to(program));
            if let Some(entry) = self.knowledge.catalog.get(next.symbol).filter(is_wanted) {
                let request = entry.request(program, most_pages_of_a_file(room));
                let bytes = request.ranges.pages() * PAGE_SIZE;
                if self.pending.len() >= 2 * BUDGET.end || self.pending.bytes() + bytes > room {
                    break;
                }
                let expires_ns =
                    now_ns + self.controller.time_to_live(next.distance).max(LEAST_TIME_TO_LIVE_NS);
                self.pending.add(
                    next.symbol,
                    Guess { ticket: request.ticket.clone(), bytes, expires_ns, pid, tree: tree.clone() },
                );
                requests.push(request);
            }
            reached = next.distance as usize;
        }
        // While credit is what limits the reach, each right guess extends it by much, so look again sooner.
        trail.covered = reached / if reach.most == trail.credit { 2 * CREDIT_PER_HIT } else { BATCHES_AHEAD };
        if !requests.is_empty() {
            self.world.fetch(tree.id, pid, requests);
        }
    }
}

fn most_pages_of_a_file(room: u64) -> u32 {
    (MOST_OF_A_FILE.min(room / 2) / PAGE_SIZE) as u32
}

/// How much of a sequence to act on: each doubtful step shrinks what may be staked on the rest.
fn trusted(sequence: &[Prediction], most: usize) -> usize {
    let mut stake = most as f64;
    let within = sequence.iter().take_while(|next| {
        let is_within = stake > 0.0;
        stake = (stake - 1.0) * next.chance * next.chance;
        is_within
    });
    within.count()
}
