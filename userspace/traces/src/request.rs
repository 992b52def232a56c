//! The request type that every format is parsed into.

use rustc_hash::FxHashMap;

use crate::{fault::Fault, number::SECOND};

/// The same limit as for one `read` on Linux.
pub(crate) const MAX_REQUEST_BYTES: u64 = 2 << 30;

/// What a request does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Read,
    Write,
    /// A page fault in a mapped file.
    Fault,
    /// An open or an exec. It covers no blocks.
    Open,
    /// The program asked the kernel to read the blocks ahead. They are not references.
    Advice,
    /// The blocks were explicitly dropped from the cache. They are not references.
    Drop,
}

/// A run of blocks in one file or device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// Nanoseconds since the first request. It is monotonic, and 0 in a trace without timestamps.
    pub time: u64,
    pub block: u64,
    pub blocks: u32,
    /// An index into [`Trace::files`](crate::Trace::files).
    pub file: u32,
    /// The thread that asked, or 0.
    pub task: u32,
    /// For how many microseconds before `time` the thread had been waiting for it, or 0.
    pub waited: u32,
    pub kind: Kind,
}

impl Request {
    /// A read with no time and no task.
    pub fn read(file: u32, block: u64, blocks: u32) -> Self {
        Self { time: 0, block, blocks, file, task: 0, waited: 0, kind: Kind::Read }
    }

    /// Whether it reads or writes its blocks.
    #[inline]
    pub fn is_reference(&self) -> bool {
        matches!(self.kind, Kind::Read | Kind::Write | Kind::Fault)
    }

    /// How many blocks it reads or writes.
    #[inline]
    pub fn reference_count(&self) -> u64 {
        if self.is_reference() { self.blocks.into() } else { 0 }
    }

    /// Those blocks, in order.
    #[inline]
    pub fn references(&self) -> impl Iterator<Item = u64> + use<> {
        let first = self.block;
        (0..self.reference_count()).map(move |index| first + index)
    }
}

/// A file or device that a trace names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct File {
    pub name: Vec<u8>,
    /// Its length, where the trace gives it.
    pub bytes: Option<u64>,
}

/// A request's kind, file, thread and raw timestamp.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub time: Option<i128>,
    pub file: u32,
    pub task: u32,
    pub kind: Kind,
}

/// 146 years, which leaves headroom for the simulator to add stalls.
const LONGEST_TRACE: i128 = 1 << 62;
const YEAR: u128 = 365 * 86_400 * SECOND as u128;

/// A step of a year or more between two times, which means a wrong unit, a lost time, or two traces in one file.
struct Jump {
    nanoseconds: i128,
    line: Option<u64>,
}

/// Turns what a parser finds into requests.
pub(crate) struct Sink {
    pub requests: Vec<Request>,
    pub files: Vec<File>,
    /// The line that is being parsed, in a text format.
    pub line: Option<u64>,
    /// A request, and how many more times it is to be added.
    repeats: Option<(Request, u64)>,
    by_name: FxHashMap<Vec<u8>, u32>,
    block_shift: u32,
    split: bool,
    first_time: Option<i128>,
    last_time: Option<i128>,
    first_jump: Option<Jump>,
    latest: u64,
}

impl Sink {
    pub fn new(block_size: u64, split: bool) -> Self {
        Self {
            requests: Vec::new(),
            files: Vec::new(),
            line: None,
            repeats: None,
            by_name: FxHashMap::default(),
            block_shift: block_size.ilog2(),
            split,
            first_time: None,
            last_time: None,
            first_jump: None,
            latest: 0,
        }
    }

    pub fn block_size(&self) -> u64 {
        1 << self.block_shift
    }

    pub fn has_clock(&self) -> bool {
        self.first_time.is_some()
    }

    pub fn file(&mut self, name: &[u8]) -> u32 {
        if let Some(&file) = self.by_name.get(name) {
            return file;
        }
        let file = self.files.len() as u32;
        self.files.push(File { name: name.to_vec(), bytes: None });
        self.by_name.insert(name.to_vec(), file);
        file
    }

    /// Adds the blocks that a range of bytes touches. An empty range touches none.
    pub fn bytes(&mut self, origin: Origin, offset: u128, length: u128) -> Result<(), Fault> {
        if length > MAX_REQUEST_BYTES.into() {
            return Err(format!("a request of {length} bytes is over the limit of 2 GiB").into());
        }
        if length == 0 {
            return self.time(origin.time).map(drop);
        }
        let last = u64::try_from((offset + length - 1) >> self.block_shift)
            .map_err(|_| "the request ends beyond the last possible block")?;
        let first = (offset >> self.block_shift) as u64;
        self.blocks(origin, first, if self.split { (last - first) as u32 + 1 } else { 1 })
    }

    #[inline]
    pub fn blocks(&mut self, origin: Origin, block: u64, blocks: u32) -> Result<(), Fault> {
        let Origin { time, file, task, kind } = origin;
        let time = self.time(time)?;
        self.requests.push(Request { time, block, blocks, file, task, waited: 0, kind });
        Ok(())
    }

    /// Adds a one-block read for each pair of seconds and id. A fast path for binary traces and plain lists,
    /// which skips checks that they cannot fail.
    #[inline]
    pub fn ids(&mut self, ids: impl Iterator<Item = (Option<u32>, u64)>) {
        let file = self.file(b"");
        let mut ids = ids.peekable();
        let nanoseconds = |seconds: u32| u64::from(seconds) * SECOND;
        self.first_time = self.first_time.or_else(|| Some(nanoseconds(ids.peek()?.0?).into()));
        let (first, mut latest) = (self.first_time.unwrap_or(0) as u64, self.latest);
        let (mut requests, mut last_seconds) = (std::mem::take(&mut self.requests), None);
        requests.extend(ids.map(|(seconds, id)| {
            if let Some(seconds) = seconds.filter(|&seconds| last_seconds.replace(seconds) != Some(seconds)) {
                self.watch_for_jump(nanoseconds(seconds).into());
            }
            latest = latest.max(seconds.map_or(0, nanoseconds).saturating_sub(first));
            Request { time: latest, ..Request::read(file, id, 1) }
        }));
        (self.requests, self.latest) = (requests, latest);
    }

    /// Repeats the last request `more` times. [`Self::add_repeats`] adds the copies lazily, so that memory
    /// stays bounded.
    pub fn repeat_last(&mut self, more: u64) {
        self.repeats = self.requests.last().map(|&request| (request, more));
    }

    /// Adds up to `most` of the pending repeats, and returns whether there were any.
    #[inline]
    pub fn add_repeats(&mut self, most: usize) -> bool {
        let Some((request, due)) = self.repeats.take() else { return false };
        let count = due.min(most as u64);
        self.requests.extend(std::iter::repeat_n(request, count as usize));
        self.repeats = (due > count).then_some((request, due - count));
        true
    }

    pub fn warning(&self) -> Option<String> {
        let Jump { nanoseconds, line } = self.first_jump.as_ref()?;
        Some(format!(
            "{}the time jumps {} by {:.1} years, so results that use the trace's clock may be wrong: check the \
             times, or give --reference-time",
            line.map_or(String::new(), |line| format!("line {line}: ")),
            if *nanoseconds < 0 { "back" } else { "forward" },
            nanoseconds.unsigned_abs() as f64 / YEAR as f64
        ))
    }

    #[inline]
    fn watch_for_jump(&mut self, time: i128) {
        let nanoseconds = time.saturating_sub(self.last_time.replace(time).unwrap_or(time));
        if nanoseconds.unsigned_abs() >= YEAR {
            self.first_jump.get_or_insert(Jump { nanoseconds, line: self.line });
        }
    }

    pub fn open(&mut self, origin: Origin) -> Result<(), Fault> {
        self.blocks(Origin { kind: Kind::Open, ..origin }, 0, 0)
    }

    /// Requests keep the order of the file, so one whose time is out of order follows at once.
    #[inline]
    fn time(&mut self, time: Option<i128>) -> Result<u64, Fault> {
        if let Some(time) = time {
            let since = time - *self.first_time.get_or_insert(time);
            if since > LONGEST_TRACE {
                return Err("the time is over a century after the first: is its unit right?".into());
            }
            self.watch_for_jump(time);
            self.latest = self.latest.max(since.max(0) as u64);
        }
        Ok(self.latest)
    }
}
