//! Carries out the plan while the command runs.

use std::{
    collections::VecDeque,
    ffi::OsString,
    num::NonZeroU64,
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, ensure};
use forerun_recording::{FileInfo, Kind, PAGE_SIZE, Reader};
use forerun_text::{format_size, inert_path, say};
use forerun_tracer::{Item, Kinds};
use rustix::fs::{Advice, fadvise};

use super::{
    follower::Follower,
    future::{BlockId, Future},
    planner::{Planner, Strategy},
};
use crate::{
    disk::{Gate, Pool, Progress, Request, Ticket},
    memory::Memory,
    ranges::Ranges,
    touch::Touch,
    watch::{SHORT_PAUSE, Watch},
};

/// The default budget leaves the rest of what is available to the kernel, so that it has no cause to evict.
const PERCENT_OF_AVAILABLE: u64 = 92;
const LEAST_BUDGET: u64 = 1 << 20;
/// The disk counts as busy with this much work, in pages or in requests. More is added once half is done.
const MOST_QUEUED_PAGES: u64 = 4096;
const MOST_QUEUED_REQUESTS: usize = 1024;
/// Victims are chosen when a fetch is queued. Were the queue as long as the cache, the plan would be LRU.
const QUEUES_IN_A_BUDGET: u64 = 8;
const OPENERS: usize = 8;
const BLOCKS_IN_A_REQUEST: usize = 8;
const IDLE_TIMEOUT: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, clap::Args)]
pub struct PrefetchOptions {
    /// What `forerun record` wrote of an earlier run
    recording: PathBuf,

    /// When to fetch
    #[arg(long, value_name = "NAME", default_value = "aggressive")]
    strategy: Strategy,

    /// How much of the recorded files to keep cached [default: most of what is available]
    #[arg(long, value_name = "SIZE", value_parser = forerun_text::parse_size)]
    memory: Option<u64>,

    /// Neither fetch nor evict this file or folder, or what matches this shell pattern; may be repeated
    #[arg(long, value_name = "PATH")]
    exclude: Vec<PathBuf>,

    /// Print no summary at the end
    #[arg(short, long)]
    quiet: bool,

    /// The command to run
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

/// Returns the command's status.
pub fn prefetch(options: &PrefetchOptions) -> Result<ExitCode> {
    ensure!(
        options.memory.is_none_or(|bytes| bytes >= LEAST_BUDGET),
        "--memory must be at least {}",
        format_size(LEAST_BUDGET)
    );
    let gate = Arc::new(Gate::new(&options.exclude)?);
    let future = read_future(&options.recording, &gate)?;
    forerun_tracer::check_support()?;
    let mut replay = Replay {
        future: &future,
        planner: Planner::new(&future, options.strategy, 0),
        follower: Follower::default(),
        pool: Pool::start(gate.clone(), OPENERS)?,
        gate,
        memory: Memory::new(None),
        limit: options.memory,
        queued: VecDeque::new(),
        evicted_pages: 0,
    };
    // The disk can work while the probes load.
    replay.act();
    let mut watch = Watch::start(Kinds { reads: true, faults: true, ..Kinds::NONE }, None, &options.command)?;
    if let Err(error) = replay.follow(&mut watch) {
        say(format_args!("prefetching has stopped: {error:#}"));
    }
    let summary = replay.summary();
    drop(replay);
    let status = watch.finish()?;
    if !options.quiet {
        say(summary);
    }
    Ok(status)
}

fn read_future(path: &Path, gate: &Gate) -> Result<Future> {
    let mut reader = Reader::open(path)?;
    let mut future = Future::default();
    let mut passes_gate = Vec::new();
    while let Some(event) = reader.next_event()? {
        let Some((id, touch)) = event.kind.file().zip(needed(&event.kind)) else { continue };
        let file = reader.file(id);
        passes_gate.resize(passes_gate.len().max(id.index() + 1), None);
        if *passes_gate[id.index()].get_or_insert_with(|| gate.mount_of(&file.path).is_some())
            && !future.push(&file.path, touch.pages)
        {
            say(format_args!(
                "{} is very long: only its first {} references are used",
                inert_path(path),
                future.len()
            ));
            break;
        }
    }
    reader.warnings().into_iter().for_each(say);
    if future.len() == 0 {
        say(format_args!("{} holds no reads of files that can be prefetched", inert_path(path)));
    }
    future.index();
    Ok(future)
}

/// What fault-around maps depends on what happens to be cached, so it would differ from run to run.
fn needed(kind: &Kind) -> Option<Touch> {
    Touch::of(kind).filter(|_| !matches!(kind, Kind::Map { .. }))
}

struct Replay<'a> {
    future: &'a Future,
    planner: Planner<'a>,
    follower: Follower,
    gate: Arc<Gate>,
    pool: Pool,
    memory: Memory,
    limit: Option<u64>,
    /// The requests that have not ended, with their blocks and their size in pages.
    queued: VecDeque<(Ticket, Vec<BlockId>, u64)>,
    evicted_pages: u64,
}

impl Replay<'_> {
    fn follow(&mut self, watch: &mut Watch) -> Result<()> {
        loop {
            let timeout = if self.queued.is_empty() { IDLE_TIMEOUT } else { SHORT_PAUSE };
            if !watch.next(SHORT_PAUSE, timeout, |item| {
                if let Item::Event(event, file) = item {
                    self.saw(&event.kind, file);
                }
            })? {
                return Ok(());
            }
            self.act();
        }
    }

    fn saw(&mut self, kind: &Kind, file: Option<&FileInfo>) {
        let Some((touch, file)) = needed(kind).zip(file) else { return };
        for block in self.future.blocks_of(&file.path, &touch.pages) {
            self.follower.saw(self.future, block);
            self.planner.move_cursor(self.follower.cursor);
            self.planner.demanded(block);
            // The recording says that all that is queued will be needed, so it need not give way.
            self.pool.hurry();
        }
    }

    fn act(&mut self) {
        let available = self.memory.available() / 100 * PERCENT_OF_AVAILABLE;
        self.planner.budget_pages =
            self.limit.unwrap_or(available).min(available).max(LEAST_BUDGET) / PAGE_SIZE;
        self.queued.retain(|(ticket, ..)| ticket.is_waiting());
        let mut pages: u64 = self.queued.iter().map(|&(.., pages)| pages).sum();
        let mut fetches = Vec::new();
        let most_pages = MOST_QUEUED_PAGES.min(self.planner.budget_pages / QUEUES_IN_A_BUDGET);
        if pages <= most_pages / 2 && self.queued.len() <= MOST_QUEUED_REQUESTS / 2 {
            while pages < most_pages
                && self.queued.len() + fetches.len() < MOST_QUEUED_REQUESTS
                && let Some(block) = self.planner.next_fetch()
            {
                pages += self.future.block(block).cost_pages();
                fetches.push(block);
            }
        }
        self.evict();
        self.fetch(&fetches);
    }

    fn evict(&mut self) {
        let mut blocks = std::mem::take(&mut self.planner.evicted);
        blocks.retain(|&block| !self.planner.holds(block));
        // A request whose blocks have all been given up already would only bring them back.
        for (ticket, ..) in
            self.queued.iter().filter(|(_, own, _)| !own.iter().any(|&block| self.planner.holds(block)))
        {
            ticket.end(Progress::Cancelled);
        }
        let file_of = |&block: &BlockId| self.future.block(block).file;
        blocks.sort_by_key(file_of);
        for blocks in blocks.chunk_by(|a, b| file_of(a) == file_of(b)) {
            let Some(file) =
                self.gate.find(self.future.path(file_of(&blocks[0]))).and_then(|found| found.open())
            else {
                continue;
            };
            let mut spans: Vec<_> =
                blocks.iter().map(|&block| self.future.block(block).all_pages()).collect();
            spans.sort_by_key(|span| span.start);
            // Neighbours go together, since a large folio is dropped only whole.
            for run in spans.chunk_by(|a, b| a.end >= b.start) {
                let (start, end) = (u64::from(run[0].start), u64::from(run[run.len() - 1].end));
                if fadvise(
                    &file,
                    start * PAGE_SIZE,
                    NonZeroU64::new((end - start) * PAGE_SIZE),
                    Advice::DontNeed,
                )
                .is_ok()
                {
                    self.evicted_pages += end - start;
                }
            }
        }
    }

    fn fetch(&mut self, blocks: &[BlockId]) {
        let file_of = |&block: &BlockId| self.future.block(block).file;
        let mut requests = Vec::new();
        for blocks in
            blocks.chunk_by(|a, b| file_of(a) == file_of(b)).flat_map(|run| run.chunks(BLOCKS_IN_A_REQUEST))
        {
            let (mut ranges, ticket) = (Ranges::default(), Ticket::default());
            blocks.iter().for_each(|&block| self.future.block(block).add_used_pages(&mut ranges));
            self.queued.push_back((ticket.clone(), blocks.to_vec(), ranges.pages()));
            requests.push(Request {
                ticket,
                ..Request::new(self.future.path(file_of(&blocks[0])).into(), ranges)
            });
        }
        if !requests.is_empty() {
            self.pool.submit(requests);
        }
    }

    fn summary(&self) -> String {
        let [fetched, evicted, budget] = [
            self.pool.fetched_bytes(),
            self.evicted_pages * PAGE_SIZE,
            self.planner.budget_pages * PAGE_SIZE,
        ]
        .map(format_size);
        let reached = 100 * u64::from(self.follower.cursor + 1) / u64::from(self.future.len().max(1));
        let departures = self.follower.departures;
        format!(
            "{fetched} fetched and {evicted} evicted within {budget}; reached {reached}% of the recording; departures: {departures}"
        )
    }
}
