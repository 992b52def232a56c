//! Jobs on a made-up tree, with a disk that answers at once.

use std::{
    collections::{BTreeMap, HashMap},
    ffi::OsString,
    path::Path,
};

use fastrand::Rng;
use forerun_recording::PAGE_SIZE;

use super::{
    job::{Job, Work},
    walkers::Thread,
};
use crate::{
    disk::{Listed, Progress, Request},
    walk::Member,
};

const MISS_NS: u64 = 1_000_000;
const WHOLE: u32 = u32::MAX;

/// Listings by path, which ends in a slash.
#[derive(Clone, Default)]
struct Tree(BTreeMap<String, Vec<Member>>);

#[derive(Clone, Copy, Debug)]
enum Way {
    AtOnce,
    AfterFiles,
    ByLevel,
}

type Arrange = fn(&mut [Member]);
const AS_LISTED: Arrange = |_| {};
const BY_NAME: Arrange = |members| members.sort_by(|a, b| a.name.cmp(&b.name));
const BY_INODE: Arrange = |members| members.sort_by_key(|member| member.inode);
const BACKWARDS: Arrange = |members| members.reverse();

impl Tree {
    /// 40 folders and 800 files below `/top/`, whose orders have nothing to do with each other.
    fn source() -> Self {
        let (mut tree, random) = (Self::default(), &mut Rng::with_seed(1));
        let mut folders = vec!["/top/".to_owned()];
        for index in 0..840 {
            let name = format!("{}{}", folders[random.usize(..folders.len())], word(random));
            let path = name + if index < 40 { "/" } else { [".c", ".h", ".txt"][random.usize(..3)] };
            tree.add(&path, random);
            folders.extend((index < 40).then_some(path));
        }
        tree.add("/top/", random);
        tree.add("/other/", random);
        tree.add("/other/file", random);
        tree
    }

    fn of(paths: &[String]) -> Self {
        let (mut tree, random) = (Self::default(), &mut Rng::with_seed(1));
        paths.iter().for_each(|path| tree.add(path, random));
        tree
    }

    fn add(&mut self, path: &str, random: &mut Rng) {
        let (folder, name) = path.trim_end_matches('/').rsplit_once('/').unwrap();
        let members = self.0.entry(format!("{folder}/")).or_default();
        let member =
            Member { name: OsString::from(name), inode: random.u64(..), is_folder: path.ends_with('/') };
        members.insert(random.usize(..=members.len()), member);
    }

    /// The folders and files in the order of a walk from `/top/`.
    fn walk(&self, way: Way, arrange: Arrange) -> Vec<String> {
        let (mut waiting, mut visits) = (vec!["/top/".to_owned()], Vec::new());
        while !waiting.is_empty() {
            let path = waiting.remove(0);
            let mut members = self.0.get(&path).cloned().unwrap_or_default();
            arrange(&mut members);
            let path_of = |member: &Member| {
                format!("{path}{}{}", member.name.display(), if member.is_folder { "/" } else { "" })
            };
            let all: Vec<_> = members.iter().map(path_of).collect();
            let (folders, files): (Vec<_>, Vec<_>) =
                all.iter().cloned().partition(|path| path.ends_with('/'));
            waiting = match way {
                Way::AtOnce => [all, waiting].concat(),
                Way::AfterFiles => [files, folders, waiting].concat(),
                Way::ByLevel => [files, waiting, folders].concat(),
            };
            visits.push(path);
        }
        visits
    }
}

fn word(random: &mut Rng) -> String {
    (0..6).map(|_| random.lowercase()).collect()
}

fn files(visits: &[String]) -> Vec<String> {
    visits.iter().filter(|path| !path.ends_with('/')).cloned().collect()
}

struct Rig {
    tree: Tree,
    job: Job,
    file_pages: u32,
    spare_memory: u64,
    /// How long a miss takes while anything is being fetched.
    disturbed_ns: u64,
    queued: Vec<Request>,
    /// How many pages of each file are cached.
    cached: HashMap<String, u32>,
    /// How many members of each listed folder have their attributes cached.
    listed: HashMap<String, usize>,
    fetched_pages: u64,
    misses: usize,
    tags: u64,
}

impl Rig {
    fn new(tree: &Tree) -> Self {
        let (job, queued, cached, listed) = Default::default();
        Self {
            tree: tree.clone(),
            job,
            file_pages: 4,
            spare_memory: 1 << 30,
            disturbed_ns: MISS_NS,
            queued,
            cached,
            listed,
            fetched_pages: 0,
            misses: 0,
            tags: 0,
        }
    }

    fn run(mut self, visits: &[String], pages: u32) -> Self {
        visits.iter().for_each(|path| self.visit(1, path, pages));
        self
    }

    fn visit(&mut self, pid: u32, path: &str, pages: u32) {
        let (thread, pages) = (Thread { pid, tid: pid }, pages.min(self.file_pages));
        if path.ends_with('/') {
            if !self.listed.contains_key(path) {
                self.job.looked_up();
            }
            self.job.opened(thread, Path::new(path), PAGE_SIZE);
        } else {
            let is_miss = self.cached.insert(path.into(), pages).is_none_or(|cached| cached < pages);
            let miss_ns = if self.job.ledger.under_way() > 0 { self.disturbed_ns } else { MISS_NS };
            self.misses += usize::from(is_miss);
            self.job.opened(thread, Path::new(path), u64::from(self.file_pages) * PAGE_SIZE);
            self.job.read(Path::new(path), 0..pages, if is_miss { miss_ns } else { 0 });
        }
        self.work(Work::default());
    }

    fn work(&mut self, mut work: Work) {
        loop {
            self.job.advance(self.spare_memory, &mut self.tags, &mut work);
            self.queued.append(&mut work.fetches);
            if work.listings.is_empty() {
                break;
            }
            for request in work.listings.drain(..) {
                let path = request.path.join("").display().to_string();
                let members = self.tree.0.get(&path).cloned().unwrap_or_default();
                let bytes_read =
                    if self.listed.insert(path, request.attributes).is_none() { PAGE_SIZE } else { 0 };
                self.job.listed(request.tag, Listed::Members { members, bytes_read });
            }
        }
        self.queued.retain(|Request { path, ranges, ticket, .. }| {
            let cached = self.cached.entry(path.display().to_string()).or_default();
            while ticket.is_waiting() && *cached < self.file_pages.min(ranges.pages() as u32) {
                if !ticket.pay(PAGE_SIZE) {
                    return true;
                }
                (*cached, self.fetched_pages) = (*cached + 1, self.fetched_pages + 1);
            }
            ticket.end(if ticket.bytes() > 0 { Progress::Fetched } else { Progress::Needless });
            false
        });
    }

    fn wasted_pages(&mut self) -> u64 {
        self.job.ledger.close_all();
        self.job.ledger.tally.wasted_bytes / PAGE_SIZE
    }
}

#[test]
fn every_order_is_recognised_and_ends_with_its_tree() {
    let tree = Tree::source();
    for way in [Way::AtOnce, Way::AfterFiles, Way::ByLevel] {
        for (index, arrange) in [AS_LISTED, BY_NAME, BY_INODE, BACKWARDS].into_iter().enumerate() {
            let mut rig = Rig::new(&tree).run(&tree.walk(way, arrange), WHOLE);
            assert!(rig.misses <= 16, "{way:?}, sort {index}: {} misses", rig.misses);
            assert_eq!(rig.wasted_pages(), 0, "{way:?}, sort {index}");
        }
    }
}

#[test]
fn a_walker_may_have_its_names_from_elsewhere_and_a_process_for_each_file() {
    let tree = Tree::source();
    let mut rig = Rig::new(&tree);
    for (pid, path) in (1..).zip(files(&tree.walk(Way::AtOnce, AS_LISTED))) {
        rig.visit(pid, &path, WHOLE);
        rig.job.exited(pid);
    }
    assert!(rig.misses <= 24, "{}", rig.misses);
}

#[test]
fn two_walkers_in_one_job_are_told_apart() {
    let tree = Tree::source();
    let (mut rig, paths) = (Rig::new(&tree), files(&tree.walk(Way::AtOnce, BY_NAME)));
    for (first, second) in paths[..400].iter().zip(&paths[400..]) {
        rig.visit(1, first, WHOLE);
        rig.visit(2, second, WHOLE);
    }
    assert!(rig.misses <= 40, "{}", rig.misses);
}

#[test]
fn only_the_kind_that_is_opened_is_fetched() {
    let tree = Tree::source();
    let mut visits = tree.walk(Way::AtOnce, AS_LISTED);
    visits.retain(|path| path.ends_with('/') || path.ends_with(".c"));
    let mut rig = Rig::new(&tree).run(&visits, WHOLE);
    assert!(rig.misses <= 16 && rig.wasted_pages() <= 8 * 4, "{} misses", rig.misses);
}

#[test]
fn a_reader_of_heads_gets_heads() {
    let tree = Tree::source();
    let mut rig = Rig { file_pages: 8192, ..Rig::new(&tree) }.run(&tree.walk(Way::AtOnce, AS_LISTED), 2);
    assert!(rig.misses <= 16, "{}", rig.misses);
    assert_eq!(rig.wasted_pages(), 0);
}

#[test]
fn find_gets_names_and_du_attributes_and_neither_any_file() {
    let tree = Tree::source();
    let folders: Vec<_> =
        tree.walk(Way::AtOnce, AS_LISTED).into_iter().filter(|path| path.ends_with('/')).collect();
    for stats in [false, true] {
        let (mut rig, mut ready) = (Rig::new(&tree), 0);
        for folder in &folders {
            ready += usize::from(rig.listed.get(folder).is_some_and(|&attributes| (attributes > 0) == stats));
            rig.visit(1, folder, 0);
            if stats {
                rig.job.statted(Thread { pid: 1, tid: 1 }, Path::new(folder), 4);
            }
        }
        assert!(ready >= folders.len() - 10 && rig.fetched_pages == 0, "{ready} of {}", folders.len());
    }
}

#[test]
fn a_numbered_series_is_followed_in_its_stride_among_other_files() {
    let named = |side| (1..=600).map(move |number| format!("/top/{side}{number}.png"));
    let tree = Tree::of(&Vec::from_iter(named("left").chain(named("right"))));
    for (stride, is_reversed) in [(1, false), (4, false), (3, true)] {
        let mut visits: Vec<_> = named("left").step_by(stride).collect();
        if is_reversed {
            visits.reverse();
        }
        let mut rig = Rig::new(&tree).run(&visits[..100], WHOLE);
        assert_eq!((rig.misses, rig.job.ledger.tally.walks), (4, 1), "stride {stride}");
        assert!(
            rig.cached.keys().all(|path| visits.contains(path)) && rig.wasted_pages() > 0,
            "stride {stride}"
        );
    }
}

fn data_set() -> (Tree, Vec<String>) {
    let classes: Vec<_> = (0..10).map(|class| format!("/top/class{class}/")).collect();
    let mut paths: Vec<_> = (0..2000).map(|index| format!("{}{index}.jpg", classes[index % 10])).collect();
    let tree = Tree::of(&[classes, paths.clone()].concat());
    Rng::with_seed(2).shuffle(&mut paths);
    (tree, paths)
}

#[test]
fn a_shuffled_pass_is_helped_if_it_fits_in_memory() {
    let (tree, paths) = data_set();
    let misses = Rig::new(&tree).run(&paths, WHOLE).misses;
    assert!(misses < paths.len() * 2 / 5, "{misses}");
    assert_eq!(Rig { spare_memory: 32 << 20, ..Rig::new(&tree) }.run(&paths, WHOLE).fetched_pages, 0);
}

#[test]
fn a_shuffle_that_slows_its_own_misses_down_holds_back() {
    let (tree, paths) = data_set();
    let rig = Rig { disturbed_ns: 2 * MISS_NS, ..Rig::new(&tree) }.run(&paths[..300], WHOLE);
    assert!(rig.fetched_pages <= 4 * 60, "{}", rig.fetched_pages);
}

#[test]
fn wherever_a_walker_stops_no_more_is_unused_than_it_has_read() {
    let (source, (photos, shuffled)) = (Tree::source(), data_set());
    for (tree, visits) in [(&source, files(&source.walk(Way::AtOnce, AS_LISTED))), (&photos, shuffled)] {
        for stop in [3, 5, 20, 100, 400] {
            let wasted = Rig::new(tree).run(&visits[..stop], WHOLE).wasted_pages();
            assert!(wasted <= 4 * stop as u64 + 16, "{wasted} pages after {stop} files");
        }
    }
}

#[test]
fn a_walker_that_skips_most_files_wastes_little() {
    let tree = Tree::source();
    for seed in 0..8 {
        let (mut visits, mut random) = (tree.walk(Way::AtOnce, AS_LISTED), Rng::with_seed(seed));
        visits.retain(|path| path.ends_with('/') || random.usize(..4) == 0);
        let mut rig = Rig::new(&tree).run(&visits, WHOLE);
        let (wasted, saved) = (rig.wasted_pages() as usize / 4, files(&visits).len() - rig.misses);
        assert!(wasted <= saved + files(&visits).len() / 20, "seed {seed}: {wasted} wasted, {saved} saved");
    }
}

#[test]
fn a_cached_tree_is_soon_left_alone() {
    let tree = Tree::source();
    let (mut rig, visits) = (Rig::new(&tree), files(&tree.walk(Way::AtOnce, AS_LISTED)));
    rig.cached = visits[10..].iter().map(|path| (path.clone(), WHOLE)).collect();
    let rig = rig.run(&visits[..60], WHOLE);
    assert!(!rig.job.is_warm());
    assert!(rig.run(&visits[60..90], WHOLE).job.is_warm());
}

#[test]
fn nothing_is_fetched_without_spare_memory() {
    let tree = Tree::source();
    let rig = Rig { spare_memory: 0, ..Rig::new(&tree) }.run(&tree.walk(Way::AtOnce, AS_LISTED), WHOLE);
    assert_eq!((rig.fetched_pages, rig.listed.len()), (0, 0));
}

#[test]
fn a_learned_guess_is_paid_from_the_same_account_and_its_waste_shows() {
    let paths: Vec<_> = (0..12).map(|index| format!("/top/{}/file", index * 5 % 12)).collect();
    let (mut rig, mut work) = (Rig { file_pages: 8192, ..Rig::new(&Tree::default()) }, Work::default());
    for path in &paths[1..] {
        rig.job.learned(Request::new(path.into(), std::iter::once(0..8192).collect()), &mut work);
    }
    rig.work(work);
    let mut rig = rig.run(&paths, 1);
    assert!((100..200).contains(&rig.fetched_pages), "{}", rig.fetched_pages);
    assert!(rig.wasted_pages() >= rig.fetched_pages - 12);
}
