//! Keeps a context for each process, and joins those of one tree into sequences that repeat from run to run.
//!
//! ```text
//!   make ─ Makefile ─┬─ a.c ─┬─ b.c ─ …    a child goes on from its parent's context;
//!                    │       └─ b.h        its first file becomes the parent's latest, which chains jobs;
//!                    └─ a.h                a child that ran alone hands its whole context back
//! ```

use std::{cell::Cell, rc::Rc};

use forerun_models::Context;
use rustc_hash::{FxHashMap, FxHashSet};

use super::attention::Attention;

/// A process that has done nothing for this long, as a shell at its prompt, starts a new tree when it forks.
pub const IDLE_NS: u64 = 2_000_000_000;
/// Exits can be lost, so past this many the processes that were quiet longest are dropped.
const MAX_PROCESSES: usize = 8192;

/// One job: a process and those that it starts.
#[derive(Default)]
pub struct Tree {
    pub id: u64,
    /// Names the time through which the files that the tree has used are taken to be cached still.
    pub epoch: Cell<u64>,
    pub attention: Attention,
    /// When the last new file was opened, plus the waits for the disk since.
    pub thinking_since_ns: Cell<u64>,
    /// Its processes that were seen to start and not yet to end.
    running: Cell<u32>,
    active_ns: Cell<u64>,
}

impl Tree {
    pub fn is_over(&self, now_ns: u64) -> bool {
        self.running.get() == 0 && now_ns.saturating_sub(self.active_ns.get()) >= IDLE_NS
    }
}

/// Where a process stands in the model, and how well that has predicted it.
#[derive(Clone, Default)]
pub struct Trail {
    pub context: Context,
    /// Right guesses add to it, and a wrong one halves it.
    pub credit: usize,
    pub right_in_a_row: u32,
    pub wrong_in_a_row: u32,
    /// How many more files the last look ahead is good for.
    pub covered: usize,
    /// Only other programs are known to read its latest file, so their ranges say nothing of what it will read.
    pub is_stranger: bool,
}

pub struct Process {
    pub tree: Rc<Tree>,
    pub trail: Trail,
    parent: Option<u32>,
    children: u32,
    /// It has overlapped with a sibling, or with its parent's own work.
    has_company: bool,
    latest_child: Option<u32>,
    has_own_file: bool,
    was_seen_to_start: bool,
    active_ns: u64,
}

pub struct Processes {
    all: FxHashMap<u32, Process>,
    epochs: u64,
    first_credit: usize,
}

impl Processes {
    pub fn new(first_credit: usize) -> Self {
        Self { all: FxHashMap::default(), epochs: 0, first_credit }
    }

    pub fn tree_of(&self, pid: u32) -> Option<&Rc<Tree>> {
        self.all.get(&pid).map(|process| &process.tree)
    }

    /// The ids of the trees that are not over.
    pub fn live_trees(&self, now_ns: u64) -> FxHashSet<u64> {
        self.all
            .values()
            .filter(|process| !process.tree.is_over(now_ns))
            .map(|process| process.tree.id)
            .collect()
    }

    /// Notes that a process did something. An unknown one begins a tree.
    pub fn active(&mut self, pid: u32, now_ns: u64) -> &mut Process {
        if !self.all.contains_key(&pid) {
            let root = self.root(now_ns);
            self.insert(pid, root);
        }
        let process = self.all.get_mut(&pid).expect("it was just added");
        process.active_ns = now_ns;
        process.tree.active_ns.set(now_ns);
        process
    }

    pub fn fork(&mut self, pid: u32, child: u32, now_ns: u64) {
        self.exit(child, now_ns);
        let was_idle =
            self.all.get(&pid).is_some_and(|parent| now_ns.saturating_sub(parent.active_ns) >= IDLE_NS);
        if was_idle {
            let root = self.root(now_ns);
            let parent = self.active(pid, now_ns);
            if parent.was_seen_to_start {
                parent.tree.running.update(|running| running - 1);
            }
            *parent = root;
        }
        let parent = self.active(pid, now_ns);
        let has_company = parent.children > 0;
        parent.children += 1;
        parent.tree.running.update(|running| running + 1);
        let elder = parent.latest_child.replace(child);
        let process = Process {
            parent: Some(pid),
            has_company,
            was_seen_to_start: true,
            ..Process::new(parent.tree.clone(), parent.trail.clone(), now_ns)
        };
        if let Some(elder) = elder.and_then(|elder| self.all.get_mut(&elder)) {
            elder.has_company = true;
        }
        self.insert(child, process);
    }

    pub fn exit(&mut self, pid: u32, now_ns: u64) {
        let Some(process) = self.all.remove(&pid) else { return };
        if process.was_seen_to_start {
            process.tree.running.update(|running| running - 1);
        }
        if let Some(parent) = self.parent_of(process.parent, &process.tree) {
            parent.children = parent.children.saturating_sub(1);
            parent.latest_child.take_if(|child| *child == pid);
            parent.active_ns = now_ns;
            parent.tree.active_ns.set(now_ns);
            if !process.has_company {
                parent.trail = process.trail;
            }
        }
    }

    /// Call it when a process has learned a file, to pass a first file up to the ancestors.
    pub fn advanced(&mut self, mut pid: u32) {
        if let Some(child) = self.all.get(&pid).and_then(|process| process.latest_child)
            && let Some(child) = self.all.get_mut(&child)
        {
            child.has_company = true;
        }
        while let Some(process) = self.all.get_mut(&pid).filter(|process| !process.has_own_file) {
            process.has_own_file = true;
            let (above, tree, trail) = (process.parent, process.tree.clone(), process.trail.clone());
            let (Some(parent), Some(above)) = (self.parent_of(above, &tree), above) else { return };
            parent.trail = trail;
            pid = above;
        }
    }

    /// What the tree has used is no longer taken to be cached.
    pub fn new_epoch(&mut self, tree: &Tree) {
        self.epochs += 1;
        tree.epoch.set(self.epochs);
    }

    fn parent_of(&mut self, parent: Option<u32>, tree: &Rc<Tree>) -> Option<&mut Process> {
        self.all.get_mut(&parent?).filter(|parent| Rc::ptr_eq(&parent.tree, tree))
    }

    fn root(&mut self, now_ns: u64) -> Process {
        let tree = Tree { id: self.epochs, thinking_since_ns: now_ns.into(), ..Tree::default() };
        self.new_epoch(&tree);
        Process::new(tree.into(), Trail { credit: self.first_credit, ..Trail::default() }, now_ns)
    }

    fn insert(&mut self, pid: u32, process: Process) {
        if self.all.len() >= MAX_PROCESSES {
            let mut ages: Vec<_> = self.all.iter().map(|(&pid, process)| (process.active_ns, pid)).collect();
            for &mut (active_ns, pid) in ages.select_nth_unstable(MAX_PROCESSES / 4).0 {
                self.exit(pid, active_ns);
            }
        }
        self.all.insert(pid, process);
    }
}

impl Process {
    fn new(tree: Rc<Tree>, trail: Trail, active_ns: u64) -> Self {
        Self {
            tree,
            trail,
            parent: None,
            children: 0,
            has_company: false,
            latest_child: None,
            has_own_file: false,
            was_seen_to_start: false,
            active_ns,
        }
    }
}
