//! In a guest: one program of a case, as a process that makes its scripts' calls for real.
//!
//! It prints a line when it is ready, begins at a line of input, and at the end prints its measures. In the background it
//! stops when its input ends. Scripts and buffers are made before it enters its cgroup, so that only the heap is charged.

use std::collections::BTreeMap;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, IoSliceMut, Read, Write};
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use forerun_guest::{Mapping, write_setting};
use forerun_harm::Case;
use forerun_sim::scene::{Action, Advice, Call, Measures, RETRY_AFTER, Scene, Storage};
use rustix::io::{Errno, ReadWriteFlags};
use serde::{Deserialize, Serialize};

const PAGE: u64 = 4096;
/// A background thread's script has no end, and is cut after this many calls.
const BACKGROUND_CALLS: usize = 200_000;
/// Room for the tries of polls, beyond one latency a call.
const SPARE_LATENCIES: usize = 100_000;

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub case: String,
    pub round: u64,
    pub index: usize,
    /// The array, or the directory that holds the files.
    pub place: PathBuf,
    pub cgroup: PathBuf,
}

/// A buffer that suits `O_DIRECT`, with every page in memory.
pub struct Aligned(Vec<u8>);

impl Aligned {
    pub fn new(bytes: u64) -> Self {
        Self(populated((bytes + PAGE) as usize))
    }

    pub fn first(&mut self, bytes: u64) -> &mut [u8] {
        let start = self.0.as_ptr().align_offset(PAGE as usize);
        &mut self.0[start..][..bytes as usize]
    }
}

fn populated<T: Clone + Default>(length: usize) -> Vec<T> {
    let mut zeroes = vec![T::default(); length];
    zeroes
        .iter_mut()
        .step_by(PAGE as usize / size_of::<T>())
        .for_each(|item| *black_box(item) = T::default());
    zeroes
}

struct Opened {
    file: File,
    /// Where the file starts, on an array.
    start: u64,
    mapping: OnceLock<Mapping>,
    /// What `MAP_LOCKED` made.
    locked: OnceLock<Mapping>,
}

impl Opened {
    fn mapping(&self) -> Result<&Mapping> {
        match self.mapping.get() {
            Some(mapping) => Ok(mapping),
            None => Mapping::new(&self.file).map(|mapping| self.mapping.get_or_init(|| mapping)),
        }
    }
}

/// By file and number, each with how many threads have it open.
type Descriptors = BTreeMap<(u32, u32), (Arc<Opened>, u32)>;

struct Process {
    /// Each file's path, and where in that it starts.
    places: Vec<(PathBuf, u64)>,
    open_flags: i32,
    descriptors: Mutex<Descriptors>,
    is_stopped: AtomicBool,
}

struct Thread {
    calls: Vec<Call>,
    buffer: Aligned,
    latencies: Vec<u64>,
}

pub fn run(job: &Job) -> Result<()> {
    let mut scene = job.case.parse::<Case>()?.scene(job.round);
    let program = scene.programs.remove(job.index);
    let is_first_in_cgroup = scene.programs[..job.index].iter().all(|other| other.cgroup != program.cgroup);
    let heap = if is_first_in_cgroup { scene.cgroups[program.cgroup].heap } else { 0 };
    let most_calls = if program.is_background { BACKGROUND_CALLS } else { usize::MAX };
    let threads: Vec<_> =
        program.threads.into_iter().map(|script| Thread::new(script.take(most_calls).collect())).collect();
    let (process, barrier) = (&Process::new(&scene, job), &Barrier::new(threads.len() + 1));
    rustix::thread::set_current_timer_slack(NonZeroU64::new(1))?;

    let measures = thread::scope(|scope| {
        let spawn = |mut thread: Thread| {
            scope.spawn(move || {
                barrier.wait();
                thread.run(process).map(|()| (thread, Instant::now()))
            })
        };
        let threads: Vec<_> = threads.into_iter().map(spawn).collect();
        let heap = enter(job, heap);
        let began = Instant::now();
        barrier.wait();
        if program.is_background {
            let _ = io::stdin().read_to_end(&mut Vec::new());
            process.is_stopped.store(true, Relaxed);
        }
        let ended: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        write_setting("/sys/fs/cgroup/cgroup.procs", 0)?;
        let mut measures = Measures::default();
        for thread in ended {
            let (thread, end) = thread.map_err(|_| anyhow!("a thread panicked"))??;
            measures.elapsed = measures.elapsed.max((end - began).as_nanos() as u64);
            measures.latencies.extend(thread.latencies);
        }
        // The heap stays until the end.
        heap.map(|_| measures)
    })?;
    Ok(serde_json::to_writer(io::BufWriter::new(io::stdout()), &measures)?)
}

/// Enters the cgroup, allocates the heap, and waits for the signal to start.
fn enter(job: &Job, heap: u64) -> Result<Vec<u8>> {
    write_setting(job.cgroup.join("cgroup.procs"), 0)?;
    // Each 512 pages take one more for their page table.
    let heap = populated((heap / 513 * 512) as usize);
    writeln!(io::stdout())?;
    io::stdin().read_line(&mut String::new())?;
    Ok(heap)
}

impl Process {
    fn new(scene: &Scene, job: &Job) -> Self {
        let (is_array, mut end) = (matches!(scene.storage, Storage::Array { .. }), 0);
        let places = scene.files.iter().map(|file| {
            end += file.bytes;
            if is_array { (job.place.clone(), end - file.bytes) } else { (job.place.join(&file.name), 0) }
        });
        Self {
            places: places.collect(),
            open_flags: if is_array { libc::O_DIRECT } else { 0 },
            descriptors: Mutex::default(),
            is_stopped: AtomicBool::new(false),
        }
    }

    /// The descriptor of a call, which an `Open` may make and a `Close` may end.
    fn descriptor(&self, call: &Call) -> Result<Arc<Opened>> {
        let mut descriptors = self.descriptors.lock().map_err(|_| anyhow!("a thread panicked"))?;
        let key = (call.file, call.descriptor);
        if call.action == Action::Open && !descriptors.contains_key(&key) {
            let (path, start) = &self.places[call.file as usize];
            let file = File::options().read(true).custom_flags(self.open_flags).open(path)?;
            let opened = Opened { file, start: *start, mapping: OnceLock::new(), locked: OnceLock::new() };
            descriptors.insert(key, (Arc::new(opened), 0));
        }
        let (opened, users) =
            descriptors.get_mut(&key).context("a script uses a descriptor that is not open")?;
        let opened = opened.clone();
        *users = *users + u32::from(call.action == Action::Open) - u32::from(call.action == Action::Close);
        if *users == 0 {
            descriptors.remove(&key);
        }
        Ok(opened)
    }
}

impl Thread {
    fn new(calls: Vec<Call>) -> Self {
        let lengths = calls.iter().filter_map(|call| match &call.action {
            Action::Read(bytes) | Action::Poll(bytes) => Some(bytes.end - bytes.start),
            _ => None,
        });
        let buffer = Aligned::new(lengths.max().unwrap_or(0));
        let polls = calls.iter().any(|call| matches!(call.action, Action::Poll(_)));
        let mut latencies = populated(calls.len() + usize::from(polls) * SPARE_LATENCIES);
        latencies.clear();
        Self { calls, buffer, latencies }
    }

    fn run(&mut self, process: &Process) -> Result<()> {
        let Self { calls, buffer, latencies } = self;
        for call in calls.iter().take_while(|_| !process.is_stopped.load(Relaxed)) {
            if let Action::Sleep(time) = call.action {
                thread::sleep(Duration::from_nanos(time));
                continue;
            }
            let opened = process.descriptor(call)?;
            match &call.action {
                Action::Read(bytes) => {
                    let buffer = buffer.first(bytes.end - bytes.start);
                    timed(latencies, || opened.file.read_exact_at(buffer, opened.start + bytes.start))?
                }
                Action::Poll(bytes) => poll(&opened.file, bytes.clone(), buffer, latencies)?,
                Action::Touch(bytes) => {
                    let (mapping, pages) = (opened.mapping()?, bytes.start / PAGE..bytes.end.div_ceil(PAGE));
                    timed(latencies, || pages.for_each(|page| _ = mapping.touch(page * PAGE)))
                }
                Action::Lock => drop(opened.locked.set(timed(latencies, || Mapping::locked(&opened.file))?)),
                Action::Fadvise(advice, bytes) => fadvise(&opened.file, *advice, bytes)?,
                Action::Madvise(advice, bytes) => madvise(&opened, *advice, bytes)?,
                Action::Open | Action::Close | Action::Sleep(_) => {}
            }
        }
        Ok(())
    }
}

fn timed<R>(latencies: &mut Vec<u64>, access: impl FnOnce() -> R) -> R {
    let began = Instant::now();
    let result = access();
    latencies.push(began.elapsed().as_nanos() as u64);
    result
}

fn poll(file: &File, mut bytes: Range<u64>, buffer: &mut Aligned, latencies: &mut Vec<u64>) -> Result<()> {
    loop {
        let parts = &mut [IoSliceMut::new(buffer.first(bytes.end - bytes.start))];
        match timed(latencies, || rustix::io::preadv2(file, parts, bytes.start, ReadWriteFlags::NOWAIT)) {
            Err(Errno::AGAIN) => {}
            read => {
                ensure!(read? > 0, "a script reads past the end of a file");
                bytes.start += read? as u64;
            }
        }
        if bytes.is_empty() {
            return Ok(());
        }
        thread::sleep(Duration::from_nanos(RETRY_AFTER));
    }
}

fn fadvise(file: &File, advice: Advice, bytes: &Range<u64>) -> Result<()> {
    use rustix::fs::Advice as Linux;
    let advice = match advice {
        Advice::Normal => Linux::Normal,
        Advice::Random => Linux::Random,
        Advice::Sequential => Linux::Sequential,
        Advice::WillNeed => Linux::WillNeed,
        Advice::DontNeed => Linux::DontNeed,
        Advice::NoReuse => Linux::NoReuse,
    };
    Ok(rustix::fs::fadvise(file, bytes.start, NonZeroU64::new(bytes.end - bytes.start), advice)?)
}

fn madvise(opened: &Opened, advice: Advice, bytes: &Range<u64>) -> Result<()> {
    use rustix::mm::Advice as Linux;
    let whole = || opened.file.metadata().map(|about| 0..about.len());
    let (bytes, advice) = match advice {
        Advice::Normal => (whole()?, Linux::Normal),
        Advice::Random => (whole()?, Linux::Random),
        Advice::Sequential => (whole()?, Linux::Sequential),
        Advice::WillNeed => (bytes.clone(), Linux::WillNeed),
        Advice::DontNeed => (bytes.clone(), Linux::LinuxDontNeed),
        Advice::NoReuse => return fadvise(&opened.file, advice, bytes),
    };
    opened.mapping()?.advise(bytes, advice)
}
