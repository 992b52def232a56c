//! `forerun top`: counts, an interval at a time.

mod json;
mod text;
mod view;

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use anyhow::Result;

pub use self::text::name;
use self::view::View;
use crate::{
    Detail, GroupBy, Run, Scope,
    count::{Counter, Counts},
};

/// The summary of a long run keeps this many groups apart.
const SUMMARY_GROUPS: usize = 8192;
/// The longest sleep before checking whether the run is over.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub struct TopOptions {
    pub by: GroupBy,
    /// Without one there is only the summary.
    pub interval: Option<Duration>,
    /// Stop after this many intervals, with no summary.
    pub count: Option<u64>,
    /// The most groups to show, if not the format's own choice.
    pub rows: Option<usize>,
    pub json: bool,
    /// Redraw one screen, if the output is a terminal.
    pub refresh: bool,
    pub track_bytes: Option<u64>,
}

pub struct Top {
    counter: Counter,
    options: TopOptions,
    summary: Counts,
}

impl Top {
    /// Counting has begun when this returns.
    pub fn start(scope: &Scope, options: TopOptions) -> Result<Self> {
        Self::start_with(scope, options, Detail::Full)
    }

    /// [`Self::start`], at a chosen level of detail.
    pub fn start_with(scope: &Scope, options: TopOptions, detail: Detail) -> Result<Self> {
        let counter = Counter::start(scope, options.by, options.track_bytes, detail)?;
        Ok(Self { counter, options, summary: Counts::default() })
    }

    /// Writes to standard output until the run is over or the count is reached.
    pub fn show(mut self, run: &mut Run) -> Result<()> {
        let mut due = Instant::now();
        let mut shown = 0;
        if self.redraws() {
            self.write(&Counts::default(), false)?;
        }
        loop {
            // The kernel's table of rows is emptied even when nothing is shown.
            let interval = self.options.interval.unwrap_or(Duration::from_secs(1));
            due = (due + interval).max(Instant::now());
            let is_over = self.wait_until(due, run)?;
            let counts = self.counter.take()?;
            self.summary.add(&counts);
            self.summary.keep_busiest(SUMMARY_GROUPS);
            if self.options.interval.is_some() {
                self.write(&counts, false)?;
                shown += 1;
            }
            if is_over {
                return self.write(&self.summary, true);
            }
            if self.options.count == Some(shown) {
                return Ok(());
            }
        }
    }

    /// Tells whether the run ended first.
    fn wait_until(&mut self, due: Instant, run: &mut Run) -> Result<bool> {
        while !run.is_over()? {
            match due.checked_duration_since(Instant::now()) {
                Some(left) => self.counter.wait(left.min(POLL_INTERVAL))?,
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    fn redraws(&self) -> bool {
        let is_capable = std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        self.options.refresh && !self.options.json && io::stdout().is_terminal() && is_capable
    }

    fn write(&self, counts: &Counts, is_summary: bool) -> Result<()> {
        let TopOptions { by, rows, json, .. } = self.options;
        let view = View {
            counts,
            missing: self.counter.missing(),
            by,
            rows,
            is_summary,
            time: self.summary.elapsed,
        };
        let output = if json {
            format!("{}\n", json::object(&view))
        } else if self.redraws() {
            // A serial console does not know its size.
            let size = rustix::termios::tcgetwinsize(io::stdout())
                .ok()
                .filter(|size| size.ws_row > 0 && size.ws_col > 0);
            let (columns, lines) = size.map_or((80, 24), |size| (size.ws_col.into(), size.ws_row.into()));
            text::screen(&view, columns, lines)
        } else {
            text::plain(&view)
        };
        let mut out = io::stdout().lock();
        out.write_all(output.as_bytes())?;
        Ok(out.flush()?)
    }
}
