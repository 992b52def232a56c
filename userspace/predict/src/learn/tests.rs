//! The engine on made-up events, and the saved model.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use forerun_recording::{Event, FileId, FileInfo, Kind, ReadCall};

use super::{
    engine::{Engine, World},
    knowledge::{Knowledge, ModelName},
    processes::IDLE_NS,
    state,
};
use crate::disk::{Progress, Request};

const SHELL: u32 = 1;
const LIMIT: usize = super::run::DEFAULT_MEMORY as usize;
const FILE: FileId = FileId(0);

/// A disk that is never late.
#[derive(Default)]
struct Instant {
    fetched: Vec<Request>,
    is_short: bool,
    is_cached: bool,
}

impl World for Instant {
    fn may_fetch(&mut self, _: u32, _: &FileInfo) -> bool {
        true
    }

    fn spare_bytes(&mut self) -> u64 {
        if self.is_short { 0 } else { 1 << 30 }
    }

    fn fetch(&mut self, _: u64, _: u32, requests: Vec<Request>) {
        requests.iter().for_each(|request| {
            request.ticket.end(if self.is_cached { Progress::Needless } else { Progress::Fetched })
        });
        self.fetched.extend(requests);
    }

    fn take_latency(&mut self) -> Option<u64> {
        None
    }
}

struct Rig {
    engine: Engine<Instant>,
    now_ns: u64,
    pids: u32,
}

impl Rig {
    fn new(name: ModelName) -> Self {
        Self::knowing(Knowledge::new(name, LIMIT))
    }

    fn knowing(knowledge: Knowledge) -> Self {
        Self { engine: Engine::new(Instant::default(), knowledge, true), now_ns: 0, pids: SHELL }
    }

    fn trained(paths: &[String]) -> Self {
        let mut rig = Self::new(ModelName::Epcm);
        (0..3).for_each(|_| drop(rig.job(paths)));
        rig
    }

    fn send(&mut self, pid: u32, kind: Kind, path: &str) {
        self.now_ns += 100_000;
        let size = if path.starts_with("/tmp") { 0 } else { 1 << 30 };
        let file = FileInfo { path: path.into(), size, ..FileInfo::default() };
        self.engine.handle(&Event { time_ns: self.now_ns, pid, tid: pid, kind }, kind.file().map(|_| &file));
    }

    fn fork(&mut self, parent: u32) -> u32 {
        self.pids += 1;
        self.send(parent, Kind::Fork { child: self.pids }, "");
        self.pids
    }

    fn read(&mut self, pid: u32, path: &str, page: u64, waited_ns: u64) {
        self.send(pid, Kind::Open { file: FILE }, path);
        let (offset, waited_ns) = (page * 4096, Some(waited_ns));
        self.send(pid, Kind::Read { file: FILE, offset, bytes: 4096, call: ReadCall::Read, waited_ns }, path);
    }

    /// A new command at the shell's prompt.
    fn begin(&mut self) -> u32 {
        self.now_ns += IDLE_NS;
        self.engine.expire(self.now_ns);
        self.engine.world.fetched.clear();
        self.fork(SHELL)
    }

    fn was_fetched(&self, path: &str) -> bool {
        self.engine.world.fetched.iter().any(|request| request.path == Path::new(path))
    }

    /// Reads files in a process that then ends, and returns those that had not been fetched.
    fn finish(&mut self, pid: u32, paths: &[String]) -> Vec<String> {
        let mut missed = Vec::new();
        for path in paths {
            let is_cold = !self.was_fetched(path) && !self.engine.world.is_cached;
            missed.extend(is_cold.then(|| path.clone()));
            self.read(pid, path, 0, if is_cold { 1000 } else { 0 });
        }
        self.send(pid, Kind::Exit, "");
        missed
    }

    fn job(&mut self, paths: &[String]) -> Vec<String> {
        let pid = self.begin();
        self.finish(pid, paths)
    }

    /// A program reads one page of five files. Returns the first page of each request.
    fn pages_fetched_for(&mut self, program: &str, page: u64) -> Vec<u32> {
        let pid = self.begin();
        self.engine.named(pid, program.as_ref());
        files("a", 5).iter().for_each(|path| self.read(pid, path, page, 1000));
        self.send(pid, Kind::Exit, "");
        self.engine.world.fetched.iter().map(|request| request.ranges.as_slice()[0].start).collect()
    }
}

fn files(folder: &str, count: usize) -> Vec<String> {
    (0..count).map(|index| format!("/{folder}/{index}")).collect()
}

#[test]
fn every_model_learns_a_sequence() {
    for name in ModelName::ALL {
        let (mut rig, paths) = (Rig::new(name), files("a", 300));
        (0..3).for_each(|_| drop(rig.job(&paths)));
        let before = rig.engine.counters();
        assert_eq!(rig.job(&paths), ["/a/0"], "{name:?}");
        let after = rig.engine.counters();
        assert_eq!(
            (after.made - before.made, after.used - before.used, after.wasted),
            (299, 299, 0),
            "{name:?}"
        );
    }
}

#[test]
fn one_run_is_enough_once_the_next_repeats_it() {
    let (mut rig, paths) = (Rig::new(ModelName::Epcm), files("a", 100));
    rig.job(&paths);
    assert_eq!(rig.job(&paths), files("a", 3));
}

#[test]
fn epcm_looks_far_ahead_and_counts_what_is_left_as_wasted() {
    let mut rig = Rig::trained(&files("a", 2000));
    rig.job(&files("a", 30));
    let fetched = rig.engine.world.fetched.len() as u64;
    assert!(fetched > 200, "{fetched}");
    rig.begin();
    assert_eq!(rig.engine.counters().wasted, fetched - 29);
}

#[test]
fn parallel_jobs_do_not_blur_each_other() {
    let mut rig = Rig::new(ModelName::Epcm);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3 {
        let make = rig.begin();
        let mut jobs = ["a", "b"].map(|folder| (rig.fork(make), files(folder, 100).into_iter()));
        for index in [0, 1].into_iter().chain((0..1000).map(|_| random.usize(..2))) {
            let (pid, paths) = &mut jobs[index];
            paths.next().inspect(|path| rig.read(*pid, path, 0, 0));
        }
    }
    assert_eq!(rig.job(&files("b", 100)), ["/b/0"]);
    assert_eq!(rig.engine.world.fetched.len(), 99);
}

#[test]
fn jobs_in_turn_form_one_sequence_despite_temporary_and_shared_files() {
    let mut rig = Rig::new(ModelName::Epcm);
    let mut missed = Vec::new();
    for run in 0..4 {
        let make = rig.begin();
        missed.clear();
        for job in 0..20 {
            let paths = [
                "/cc".into(),
                format!("/{job}.c"),
                format!("/tmp/{run}-{job}"),
                "/stdio.h".into(),
                format!("/{job}.h"),
            ];
            let pid = rig.fork(make);
            missed.extend(
                paths
                    .iter()
                    .filter(|path| !rig.was_fetched(path) && path.ends_with(".c") && job > 0)
                    .cloned(),
            );
            paths.iter().for_each(|path| rig.read(pid, path, 0, u64::from(job == 0 && path == "/cc")));
            rig.send(pid, Kind::Exit, "");
        }
    }
    assert_eq!((missed, rig.engine.counters().known_files), (vec![], 42));
}

#[test]
fn a_changed_sequence_costs_only_its_new_files() {
    let mut paths = files("a", 300);
    let mut rig = Rig::trained(&paths);
    paths.insert(200, "/new".into());
    paths.remove(100);
    assert_eq!(rig.job(&paths), ["/a/0", "/new"]);
}

#[test]
fn only_the_ranges_of_the_last_use_are_fetched() {
    let mut rig = Rig::new(ModelName::Epcm);
    for pages in [[1, 2], [1, 2], [70, 900], [0, 0]] {
        let pid = rig.begin();
        rig.read(pid, "/first", 0, 1000);
        pages.into_iter().for_each(|page| rig.read(pid, "/data", page, 0));
    }
    assert_eq!(rig.engine.world.fetched[0].ranges.as_slice(), [70..71, 900..901]);
}

#[test]
fn each_program_has_its_own_ranges_and_a_stranger_gets_none() {
    let mut rig = Rig::new(ModelName::Epcm);
    (0..3).for_each(|_| drop(rig.pages_fetched_for("cat", 900)));
    assert_eq!(rig.pages_fetched_for("head", 0), [0; 0]);
    assert_eq!([rig.pages_fetched_for("cat", 900), rig.pages_fetched_for("head", 0)], [[900; 4], [0; 4]]);
}

#[test]
fn a_walk_of_cached_files_is_silenced_and_a_cold_one_is_not() {
    for waited_ns in [0, 1000] {
        let mut rig = Rig::new(ModelName::Epcm);
        rig.send(7, Kind::Open { file: FILE }, "/a/");
        files("a", 40).iter().for_each(|path| rig.read(7, path, 0, waited_ns));
        assert_eq!(rig.engine.take_hearing().to_silence().count(), usize::from(waited_ns == 0));
    }
}

#[test]
fn a_process_that_lives_on_is_helped_when_its_files_leave_the_cache() {
    let (mut rig, paths) = (Rig::new(ModelName::Epcm), files("a", 50));
    for _ in 0..3 {
        paths.iter().for_each(|path| rig.read(7, path, 0, 1000));
    }
    rig.engine.world.fetched.clear();
    rig.read(7, "/a/0", 0, 1000);
    assert!(rig.was_fetched("/a/20"));
}

#[test]
fn a_wait_for_pages_beside_those_read_is_no_sign_of_eviction() {
    let waited_ns = Some(1000);
    let fault = Kind::Fault { file: FILE, page: 5, waited_ns };
    let longer = Kind::Read { file: FILE, offset: 0, bytes: 1 << 20, call: ReadCall::Read, waited_ns };
    for kind in [fault, longer] {
        let (mut rig, paths) = (Rig::trained(&files("a", 20)), files("a", 20));
        let pid = rig.begin();
        paths.iter().for_each(|path| rig.read(pid, path, 0, 1000));
        rig.engine.world.fetched.clear();
        rig.send(pid, kind, "/a/3");
        assert_eq!(rig.engine.world.fetched.len(), 0, "{kind:?}");
    }
}

#[test]
fn it_is_quiet_on_random_reads() {
    let (mut rig, mut paths) = (Rig::new(ModelName::Epcm), files("a", 1000));
    for seed in 0..20 {
        fastrand::Rng::with_seed(seed).shuffle(&mut paths);
        rig.job(&paths[..200]);
    }
    assert!(rig.engine.counters().made < 20, "{:?}", rig.engine.counters());
}

#[test]
fn it_goes_quiet_when_its_guesses_are_wasted_and_comes_back() {
    let paths = files("a", 1000);
    let mut rig = Rig::trained(&paths);
    rig.job(&paths[..20]);
    rig.job(&paths[..20]);
    assert_eq!(rig.engine.world.fetched.len(), 0);
    assert!(rig.job(&paths).len() < 50);
}

#[test]
fn it_is_quiet_under_memory_pressure() {
    let mut rig = Rig::trained(&files("a", 50));
    rig.engine.world.is_short = true;
    assert_eq!(rig.job(&files("a", 50)).len(), 50);
    assert!(rig.engine.counters().held_back >= 49);
}

#[test]
fn it_rests_while_all_is_cached_and_wakes_at_a_wait() {
    let paths = files("a", 3000);
    let mut rig = Rig::trained(&paths);
    let pid = rig.begin();
    rig.engine.world.is_cached = true;
    paths[..2000].iter().for_each(|path| rig.read(pid, path, 0, 0));
    assert_eq!(rig.engine.world.fetched.len(), 0);
    rig.engine.world.is_cached = false;
    assert_eq!(rig.finish(pid, &paths[2000..]), ["/a/2000"]);
}

#[test]
fn a_cold_program_is_fetched_with_the_ranges_that_a_warm_run_leaves_whole() {
    let mut rig = Rig::new(ModelName::Epcm);
    let mut run = |pages: &[u64], waited_ns| {
        let pid = rig.begin();
        rig.send(pid, Kind::Exec { file: FILE }, "/program");
        pages.iter().for_each(|&page| rig.read(pid, "/program", page, waited_ns));
        rig.engine.world.fetched.iter().map(|request| request.ranges.as_slice().to_vec()).collect::<Vec<_>>()
    };
    assert!(run(&[0, 50], 1000).is_empty());
    assert!(run(&[0], 0).is_empty());
    assert_eq!(run(&[0, 50], 1000), [[0..1, 50..51]]);
}

#[test]
fn a_warm_job_that_repeats_itself_is_muted_until_it_waits_or_departs() {
    let paths = files("a", 50);
    for (path, waited_ns) in [("/a/20", 1000), ("/new", 0)] {
        let mut rig = Rig::trained(&paths);
        let pid = rig.begin();
        paths[..20].iter().for_each(|path| rig.read(pid, path, 0, 0));
        assert_eq!(Vec::from_iter(rig.engine.take_hearing().to_mute().map(|(pid, _)| pid)), [pid]);

        rig.read(pid, "/a/19", 1, 0);
        rig.read(pid, path, 0, waited_ns);
        let hearing = rig.engine.take_hearing();
        assert!(hearing.has_woken && hearing.to_mute().next().is_none(), "{path}");
    }
}

#[test]
fn a_server_that_only_reads_its_cached_files_is_muted() {
    let mut rig = Rig::new(ModelName::Epcm);
    rig.read(7, "/table", 0, 1000);
    (0..100).for_each(|page| rig.read(7, "/table", page, 0));
    assert_eq!(rig.engine.take_hearing().to_mute().count(), 0);
    (0..10_000).for_each(|page| rig.read(7, "/table", page, 0));
    assert_eq!(Vec::from_iter(rig.engine.take_hearing().to_mute().map(|(pid, _)| pid)), [7]);
}

#[test]
fn the_default_memory_holds_100_000_files_and_no_limit_is_passed() {
    let paths = files("usr/lib/python3/dist-packages/some/package/tests", 100_000);
    for (limit, runs) in [(LIMIT, 8), (1 << 20, 1)] {
        let mut rig = Rig::knowing(Knowledge::new(ModelName::Epcm, limit));
        for _ in 0..runs {
            let pid = rig.begin();
            paths.iter().for_each(|path| rig.read(pid, path, 0, 0));
        }
        let counters = rig.engine.counters();
        assert!(counters.model_bytes <= limit as u64);
        assert_eq!(counters.known_files + counters.forgotten_files, 100_000);
        assert_eq!(counters.forgotten_files == 0, limit == LIMIT);
    }
}

fn saved() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    state::save(&path, &Rig::trained(&files("a", 5)).engine.knowledge).unwrap();
    (folder, path)
}

fn load(path: &Path) -> anyhow::Result<(Knowledge, Option<String>)> {
    state::load(path, ModelName::Epcm, LIMIT, |_| true)
}

#[test]
fn a_saved_model_is_private_and_predicts_as_before() {
    let (folder, path) = saved();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    assert_eq!(Rig::knowing(load(&path).unwrap().0).job(&files("a", 5)), ["/a/0"]);
}

#[test]
fn version_1_still_loads() {
    let (_folder, path) = saved();
    fs::write(&path, include_bytes!("../../samples/version-1.model")).unwrap();
    assert_eq!(Rig::knowing(load(&path).unwrap().0).job(&files("a", 5)), ["/a/0"]);
}

#[test]
fn version_2_still_loads_with_the_ranges_of_each_program() {
    let (_folder, path) = saved();
    fs::write(&path, include_bytes!("../../samples/version-2.model")).unwrap();
    let mut rig = Rig::knowing(load(&path).unwrap().0);
    assert_eq!([rig.pages_fetched_for("cat", 900), rig.pages_fetched_for("head", 0)], [[900; 4], [0; 4]]);
}

#[test]
fn every_damaged_model_is_set_aside_and_kept() {
    let (_folder, path) = saved();
    let sound = fs::read(&path).unwrap();
    let flipped = |at: usize| [&sound[..at], &[!sound[at]], &sound[at + 1..]].concat();
    let damaged = (1..sound.len()).step_by(7).flat_map(|at| [flipped(at), sound[..at].to_vec()]);
    for (index, bytes) in damaged.enumerate() {
        fs::write(&path, &bytes).unwrap();
        let (knowledge, message) = load(&path).unwrap();
        let aside =
            path.with_extension(if index == 0 { "damaged".into() } else { format!("damaged.{index}") });
        assert!(knowledge.catalog.is_empty() && message.unwrap().contains(aside.to_str().unwrap()));
        assert_eq!(fs::read(aside).unwrap(), bytes);
    }
}

#[test]
fn a_sound_file_that_does_not_suit_is_refused_and_left_alone() {
    let (folder, path) = saved();
    let refusal = |result: anyhow::Result<_>| format!("{:#}", result.err().unwrap());
    assert!(refusal(state::load(&path, ModelName::Pcm, LIMIT, |_| true)).contains("--model epcm"));
    assert!(refusal(load(folder.path())).contains("not a regular file"));

    let mut later = fs::read(&path).unwrap();
    later.truncate(later.len() - 4);
    later[8] = 3;
    later.extend(crc32fast::hash(&later).to_le_bytes());
    fs::write(&path, &later).unwrap();
    assert!(refusal(load(&path)).contains("version 3"));
    assert_eq!(fs::read(&path).unwrap(), later);
}
