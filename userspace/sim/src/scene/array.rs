//! A scene's reads, straight to an array.

use anyhow::Result;
use forerun_traces::{File, Kind, Request};

use super::{
    Action, Call, Forerun, Run, Scene,
    schedule::{Kernel, Stepped},
};
use crate::{
    Array,
    kernel::{Costs, PAGE, Progress, Span, Step, StripCache, Traffic},
    replay::System,
};

pub(super) struct Direct {
    array: StripCache,
    files: Vec<File>,
}

impl Direct {
    pub fn new(scene: &Scene, array: Array, cache_bytes: u64, forerun: Option<&Forerun>) -> Result<Self> {
        let policy = forerun.map(|forerun| forerun.array_policy).unwrap_or_default();
        let (mut array, files) =
            (StripCache::new(policy, scene.machine(cache_bytes), array)?, scene.traced_files());
        array.is_bare = forerun.is_none();
        for file in 0..files.len() as u32 {
            array.serve(&Request { kind: Kind::Open, ..Request::read(file, 0, 0) }, &mut 0, 0, &files);
        }
        Ok(Self { array, files })
    }
}

impl Kernel for Direct {
    fn step(
        &mut self,
        _: usize,
        thread: usize,
        call: &Call,
        progress: &mut Progress,
        mut now: u64,
    ) -> Stepped {
        let mut step = Step::Done;
        if let Action::Read(bytes) = &call.action {
            let pages = Span::of_bytes(bytes).pages;
            if progress.pages == 0 {
                now += Costs::GUEST.call + Costs::GUEST.request;
            }
            let request = Request {
                task: thread as u32,
                ..Request::read(call.file, pages.start, (pages.end - pages.start) as u32)
            };
            step = self
                .array
                .serve(&request, &mut progress.pages, now, &self.files)
                .map_or(Step::Done, Step::Wait);
            if matches!(step, Step::Done) {
                now += std::mem::take(&mut self.array.copied_bytes) / PAGE * Costs::GUEST.copy_page;
            }
        }
        Stepped { step, now, traffic: Traffic::default(), is_killed: false }
    }

    fn advance(&mut self, limit: u64, started: &mut Vec<(u64, u64)>) -> bool {
        self.array.advance(limit, started)
    }

    fn conclude(mut self, run: &mut Run) {
        let tally = self.array.tally();
        if let Some(first) = run.programs.first_mut() {
            (first.bytes, first.requests) = (tally.fetches * PAGE, tally.disk_requests);
        }
        run.status = self.array.status();
    }
}
