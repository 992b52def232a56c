//! From what one process tree opens and reads to what is fetched for it. It does no I/O of its own.

use std::{ops::Range, path::Path};

use forerun_recording::PAGE_SIZE;
use rustc_hash::FxHashMap;

use super::{
    account::{Guess, SHARE_OF_MEMORY},
    ledger::{Finding, Ledger},
    walkers::{Thread, Walkers},
};
use crate::{
    disk::{ListRequest, Listed, MOST_OF_A_FILE, Request, Ticket},
    walk::{Ahead, Atlas, Listing, Node, Shuffle, depth},
};

/// The longest lead over a walker. A hard disk gains from sorting as many reads as it can get.
const MOST_FILES_AHEAD: usize = 1024;
const MOST_BYTES_AHEAD: u64 = 64 << 20;
const MOST_FOLDERS_AHEAD: usize = 256;
/// For a shuffle, whose reader meanwhile misses on other files: how many are under way, plus one a miss saved.
const SHUFFLED_AT_FIRST: f64 = 2.0;
const SHUFFLED_AT_MOST: f64 = 32.0;
/// A job that stats this many files of a folder in a row wants attributes, and not only names.
const STATS_IN_A_ROW: u32 = 4;
/// Then the attributes of this many times as many are fetched, and this many in each folder that lies ahead.
const ATTRIBUTES_PER_STAT: usize = 16;
const ATTRIBUTES_AHEAD: usize = 1024;
/// A folder up to this size is listed even if the purse holds less.
const SMALL_FOLDER_BYTES: u64 = 32 << 10;
/// The atlas may take this fraction of the spare memory, within these bounds in nodes.
const ATLAS_SHARE: u64 = 16;
const ATLAS_NODES: Range<u64> = 4096..2 << 20;
/// After this many visits in a row that needed no disk, there is nothing to gain.
const WARM_RUN: usize = 64;
/// A build opens the same headers again and again between its cold files, so such opens count for little.
const REPEATS_A_VISIT: usize = 16;
/// After this many waits in a row for what the job had read, all that it has read is taken to be gone.
const EVICTED_RUN: u32 = 2;

/// What a job wants of the pool.
#[derive(Default)]
pub struct Work {
    pub fetches: Vec<Request>,
    pub listings: Vec<ListRequest>,
    pub is_awaited: bool,
    pub is_walking: bool,
    /// A purse was refilled, or requests were cancelled.
    pub has_changed: bool,
}

/// What has been done for a folder.
#[derive(Clone, Copy, Default)]
struct Folder {
    attributes: usize,
    /// Its size, if that was too much to list.
    refused_bytes: u64,
    /// What listing it read from the disk.
    bytes_read: u64,
}

#[derive(Default)]
pub struct Job {
    pub ledger: Ledger,
    atlas: Atlas,
    walkers: Walkers,
    shuffle: Shuffle,
    folders: FxHashMap<Node, Folder>,
    /// The listings that are under way, by tag.
    asked: FxHashMap<u64, Node>,
    /// Folders whose members the job is statting, and how many of those to warm.
    statted: Vec<(Node, usize)>,
    wants_attributes: bool,
    /// The next visit had to look a name up.
    is_cold: bool,
    warm_run: usize,
    warm_repeats: usize,
    /// How far ahead of the job the disk was last needed.
    lead_when_cold: usize,
    evicted_run: u32,
    is_awaited: bool,
    has_cancelled: bool,
}

impl Job {
    /// Whether everything has been cached for so long that the job is better left alone.
    pub fn is_warm(&self) -> bool {
        self.warm_run + self.warm_repeats / REPEATS_A_VISIT >= WARM_RUN + self.lead_when_cold
    }

    pub fn looked_up(&mut self) {
        self.is_cold = true;
    }

    /// `path` ends in a slash if it is a folder's.
    pub fn opened(&mut self, thread: Thread, path: &Path, size: u64) {
        let mut node = self.atlas.node(path);
        if self.atlas[node].is_visited && self.is_cold && !self.atlas[node].is_folder {
            self.note(Finding::Evicted);
            node = self.atlas.node(path);
        }
        self.visit(thread, node, size);
    }

    /// The thread has statted `run` files in a row in this folder.
    pub fn statted(&mut self, thread: Thread, path: &Path, run: u32) {
        let folder = self.atlas.node(path);
        // A program that has its names from an index opens no folder, yet walks them, from the top down.
        let is_new = |&node: &Node| !self.atlas[node].is_visited;
        let mut new: Vec<_> = self.atlas.upwards(folder).take_while(is_new).collect();
        if new.last() == Some(&Atlas::ROOT) {
            new.truncate(1);
        }
        new.into_iter().rev().for_each(|node| self.visit(thread, node, 0));
        if run >= STATS_IN_A_ROW {
            self.wants_attributes = true;
            self.statted.push((folder, run as usize * ATTRIBUTES_PER_STAT));
        }
    }

    /// Returns whether the file is one that was asked for.
    pub fn read(&mut self, path: &Path, pages: Range<u32>, waited_ns: u64) -> bool {
        let node = self.atlas.node(path);
        let (is_asked_for, finding) =
            (self.ledger.ticket(node).is_some(), self.ledger.read(node, pages, waited_ns));
        self.note(finding);
        is_asked_for
    }

    pub fn exited(&mut self, pid: u32) {
        for node in self.walkers.exit(pid) {
            self.ledger.passed(node);
            self.has_cancelled = true;
        }
    }

    /// Takes on a guess of the model's, and returns the ticket that will say how it went.
    pub fn learned(&mut self, mut request: Request, work: &mut Work) -> Ticket {
        self.ledger.account.model_knows_the_job();
        (self.warm_run, self.warm_repeats) = (0, 0);
        let node = self.atlas.node(&request.path);
        if let Some(ticket) = self.ledger.ticket(node) {
            return ticket.clone();
        }
        let ticket = self.ledger.stake(node, Guess::Learned, self.atlas[node].is_visited);
        request.ticket = ticket.clone();
        work.fetches.push(request);
        ticket
    }

    pub fn awaits(&self, tag: u64) -> bool {
        self.asked.contains_key(&tag)
    }

    pub fn listed(&mut self, tag: u64, listed: Listed) {
        let Some(node) = self.asked.remove(&tag) else { return };
        let folder = self.folders.entry(node).or_default();
        match listed {
            Listed::TooLarge { bytes } => {
                folder.refused_bytes = bytes;
                self.atlas[node].set_listing(Listing::Unknown);
            }
            Listed::Members { members, bytes_read } => {
                if !self.atlas[node].is_visited {
                    folder.bytes_read = bytes_read;
                    self.ledger.account.purse.pay(bytes_read);
                }
                if self.atlas[node].listing() != Listing::Known {
                    self.atlas.listed(node, &members);
                }
            }
        }
    }

    /// Plans ahead of each walker. `tags` counts the listings of all jobs.
    pub fn advance(&mut self, spare_memory: u64, tags: &mut u64, work: &mut Work) {
        let most_nodes =
            (spare_memory / ATLAS_SHARE / Atlas::BYTES_A_NODE).clamp(ATLAS_NODES.start, ATLAS_NODES.end);
        if spare_memory > 0 && self.atlas.nodes() as u64 > 2 * most_nodes {
            self.begin_again();
        }
        if self.ledger.forget_ended() {
            (self.warm_run, self.warm_repeats, self.lead_when_cold) = (0, 0, self.ledger.unopened());
        }
        work.has_changed |=
            self.ledger.account.refill(spare_memory) | std::mem::take(&mut self.has_cancelled);
        work.is_awaited |= std::mem::take(&mut self.is_awaited);
        let statted = std::mem::take(&mut self.statted);
        if spare_memory == 0 || self.ledger.account.credit() < 0.0 {
            return;
        }

        let attributes = if self.wants_attributes { ATTRIBUTES_AHEAD } else { 0 };
        let mut to_list = self.plan(spare_memory, work);
        to_list.retain(|&node| self.atlas[node].listing() == Listing::Unknown);
        // Attributes ahead are of use only in a folder that the job has yet to come to.
        let ahead = |node: Node| (node, if self.atlas[node].is_visited { 0 } else { attributes });
        for (node, attributes) in statted.into_iter().chain(Vec::from_iter(to_list.into_iter().map(ahead))) {
            *tags += 1;
            work.listings.extend(self.list(node, attributes, most_nodes as usize, *tags));
        }
    }

    /// Asks for the files that are expected, and returns the folders that are.
    fn plan(&mut self, spare_memory: u64, work: &mut Work) -> Vec<Node> {
        let Self { atlas, ledger, walkers, shuffle, .. } = self;
        let mut to_list = Vec::new();
        let mut fetch = |ledger: &mut Ledger, nodes: Vec<Node>, pages: u32| {
            let pages = pages.min((MOST_OF_A_FILE / PAGE_SIZE) as u32);
            for node in nodes {
                if ledger.ticket(node).is_none() {
                    let ticket = ledger.stake(node, Guess::FirstSight, false);
                    work.fetches.push(Request::head(atlas.path(node), pages, ticket));
                }
            }
        };
        for walker in walkers.iter_mut() {
            let (mut ahead, was_recognised) = (Ahead::default(), walker.course.is_recognised());
            if walker.visits_folders {
                walker.course.advance(atlas, MOST_FOLDERS_AHEAD, &mut ahead);
                to_list.append(&mut ahead.expected);
            } else {
                // The latest file may be only partly read.
                let done = walker.course.trail().split_last().map_or(&[][..], |(_, done)| done);
                let extents: Vec<_> = done.iter().map(|&node| ledger.extent(node)).collect();
                let heads = extents.iter().map(|extent| extent.head);
                walker.longest_head = heads.clone().fold(walker.longest_head, u32::max);
                let usual_bytes = heads.map(u64::from).sum::<u64>() * PAGE_SIZE / extents.len().max(1) as u64;
                let longest = (MOST_BYTES_AHEAD / usual_bytes.max(1)).clamp(1, MOST_FILES_AHEAD as u64);
                walker.course.advance(atlas, longest as usize, &mut ahead);
                fetch(ledger, ahead.expected, depth(&extents, walker.longest_head));
            }
            ledger.tally.walks += u64::from(walker.course.is_recognised() && !was_recognised);
            to_list.append(&mut ahead.to_list);
        }

        let (mut ahead, was_recognised) = (Ahead::default(), shuffle.is_recognised());
        let at_once = (SHUFFLED_AT_FIRST + ledger.account.credit()).min(SHUFFLED_AT_MOST) as usize;
        shuffle.advance(
            atlas,
            at_once.saturating_sub(ledger.under_way()),
            spare_memory / SHARE_OF_MEMORY,
            &mut ahead,
        );
        ledger.tally.walks += u64::from(shuffle.is_recognised() && !was_recognised);
        if !ahead.expected.is_empty() {
            let extents: Vec<_> = shuffle.trail().map(|node| ledger.extent(node)).collect();
            fetch(
                ledger,
                ahead.expected,
                depth(&extents, extents.iter().map(|file| file.head).fold(0, u32::max)),
            );
        }
        work.is_walking |=
            shuffle.is_recognised() || walkers.iter_mut().any(|walker| walker.is_ahead_of_files());
        to_list.append(&mut ahead.to_list);
        to_list
    }

    fn list(&mut self, node: Node, attributes: usize, most_members: usize, tag: u64) -> Option<ListRequest> {
        let (entry, folder) = (&mut self.atlas[node], self.folders.entry(node).or_default());
        // What the job has listed itself is cached.
        let most_bytes = if entry.is_visited {
            u64::MAX
        } else {
            self.ledger.account.purse.left().max(SMALL_FOLDER_BYTES)
        };
        let members = if entry.listing() == Listing::Known { entry.members().len() } else { usize::MAX };
        let is_needed = entry.listing() == Listing::Unknown || attributes.min(members) > folder.attributes;
        if !is_needed || folder.refused_bytes > most_bytes {
            return None;
        }
        if entry.listing() == Listing::Unknown {
            entry.set_listing(Listing::Asked);
        }
        folder.attributes = folder.attributes.max(attributes);
        self.asked.insert(tag, node);
        Some(ListRequest { tag, path: self.atlas.path(node), most_bytes, most_members, attributes })
    }

    fn visit(&mut self, thread: Thread, node: Node, size: u64) {
        let was_cold = std::mem::take(&mut self.is_cold);
        if self.atlas[node].is_visited {
            self.warm_repeats += 1;
            return;
        }
        self.warm_run += 1;
        self.atlas.visit(node);
        let mut ahead = Ahead::default();
        let is_on_track = self.walkers.visit(&self.atlas, thread, node, &mut ahead).is_on_track();
        let bytes_read = |node| self.folders.get(&node).map_or(0, |folder| folder.bytes_read);
        let account = &mut self.ledger.account;
        ahead.passed.iter().filter(|&&node| bytes_read(node) > 0).for_each(|_| account.fetched_in_vain());
        let finding = if !self.atlas[node].is_folder {
            if !is_on_track {
                self.shuffle.visit(&self.atlas, node, size);
            }
            self.ledger.opened(node, size)
        } else if bytes_read(node) > 0 {
            account.hit(true);
            account.read(bytes_read(node), Some(Guess::FirstSight));
            Finding::Cold
        } else {
            if was_cold {
                account.missed();
                account.read(PAGE_SIZE, None);
            }
            Finding::Warm
        };
        self.has_cancelled |= !ahead.passed.is_empty() || finding == Finding::Late;
        ahead.passed.into_iter().for_each(|node| self.ledger.passed(node));
        self.note(if was_cold && finding == Finding::Warm { Finding::Cold } else { finding });
    }

    fn note(&mut self, finding: Finding) {
        if finding == Finding::Warm {
            return;
        }
        (self.warm_run, self.warm_repeats) = (0, 0);
        self.is_awaited |= finding == Finding::Late;
        self.evicted_run = if finding == Finding::Evicted { self.evicted_run + 1 } else { 0 };
        if self.evicted_run >= EVICTED_RUN {
            self.begin_again();
        }
    }

    /// Forgets the tree, and keeps the account.
    fn begin_again(&mut self) {
        self.ledger.close_all();
        *self = Self { ledger: std::mem::take(&mut self.ledger), has_cancelled: true, ..Self::default() };
    }
}
