//! A scene's calls, through the page cache.

use anyhow::Result;
use forerun_traces::Request;
use rustc_hash::FxHashMap;

use super::{
    Action, Call, DiskRequest, File, Forerun, Program, Run, Scene, Storage, System,
    schedule::{Kernel, Stepped},
};
use crate::kernel::{
    Cgroup, Descriptor, FileSystem, Filemap, Module, PAGE, Progress, Setup, Span, Step, Target,
};

#[derive(Default)]
struct Opened {
    descriptor: Descriptor,
    users: u32,
    is_mapped: bool,
}

pub(super) struct Buffered<'a> {
    kernel: Filemap,
    files: &'a [File],
    /// Of each program.
    cgroups: Vec<u16>,
    /// By program, file and number.
    descriptors: FxHashMap<(usize, u32, u32), Opened>,
    /// How many mappings each file has.
    mappings: Vec<u32>,
}

impl<'a> Buffered<'a> {
    pub fn new(
        scene: &'a Scene,
        system: System,
        programs: &[Program],
        forerun: Option<&Forerun>,
        logs_requests: bool,
    ) -> Result<Self> {
        let load =
            |forerun: &Forerun| Module::load(forerun.settings.iter().map(|(key, value)| (&**key, &**value)));
        let mut kernel = Filemap::new(Setup {
            machine: scene.machine(0),
            read_ahead: system.read_ahead,
            cgroups: scene
                .cgroups
                .iter()
                .map(|cgroup| Cgroup::new(cgroup.limit / PAGE, cgroup.heap / PAGE))
                .collect(),
            file_system: if matches!(scene.storage, Storage::Xfs) {
                FileSystem::xfs()
            } else {
                FileSystem::ext4()
            },
            costs: system.costs,
            module: forerun.map(load).transpose()?,
        });
        let traced = scene.traced_files();
        (0..traced.len()).for_each(|file| kernel.layout().note(&Request::read(file as u32, 0, 0), &traced));
        if logs_requests {
            kernel.start_log();
        }
        Ok(Self {
            kernel,
            files: &scene.files,
            cgroups: programs.iter().map(|program| program.cgroup as u16).collect(),
            descriptors: FxHashMap::default(),
            mappings: vec![0; scene.files.len()],
        })
    }
}

impl Kernel for Buffered<'_> {
    fn step(
        &mut self,
        program: usize,
        thread: usize,
        call: &Call,
        progress: &mut Progress,
        now: u64,
    ) -> Stepped {
        let (File { name, bytes }, mappings) =
            (&self.files[call.file as usize], &mut self.mappings[call.file as usize]);
        let (key, pages) = ((program, call.file, call.descriptor), bytes.div_ceil(PAGE));
        let target = Target {
            file: call.file,
            name: name.as_bytes(),
            pages,
            cgroup: self.cgroups[program],
            task: thread as u32,
            process: program as u32,
        };
        let Opened { descriptor, users, is_mapped } = self.descriptors.entry(key).or_default();
        if matches!(call.action, Action::Touch(_) | Action::Lock | Action::Madvise(..)) {
            *mappings += u32::from(!std::mem::replace(is_mapped, true));
        }
        let (mut kernel, mut step) = (self.kernel.enter(target, descriptor, now), Step::Done);
        match &call.action {
            Action::Read(bytes) | Action::Poll(bytes) => step = kernel.read(&Span::of_bytes(bytes), progress),
            Action::Touch(bytes) => step = kernel.touch(&Span::of_bytes(bytes).pages, progress),
            Action::Lock => step = kernel.lock(progress),
            Action::Fadvise(advice, bytes) => kernel.fadvise(*advice, &Span::of_bytes(bytes)),
            Action::Madvise(advice, bytes) => kernel.madvise(*advice, &Span::of_bytes(bytes)),
            Action::Open => *users += 1,
            Action::Close if *users > 1 => *users -= 1,
            Action::Close => {
                *mappings -= u32::from(*is_mapped);
                if *is_mapped && *mappings == 0 {
                    kernel.unmap(0..pages);
                }
                self.descriptors.remove(&key);
            }
            Action::Sleep(_) => {}
        }
        let (now, is_killed) = (self.kernel.now(), self.kernel.is_out_of_memory());
        Stepped { step, now, traffic: self.kernel.take_traffic(), is_killed }
    }

    fn advance(&mut self, limit: u64, started: &mut Vec<(u64, u64)>) -> bool {
        self.kernel.advance(limit, started)
    }

    fn conclude(mut self, run: &mut Run) {
        run.status = self.kernel.module().map(|module| module.status(self.kernel.now())).unwrap_or_default();
        let starts: Vec<_> =
            (0..self.files.len()).map(|file| self.kernel.layout().place(file as u32, 0).offset).collect();
        for request in self.kernel.take_log() {
            let (start, bytes) = (request.sector * 512, u64::from(request.sectors) * 512);
            let file = starts.partition_point(|&first| first <= start) - 1;
            run.requests.push(DiskRequest {
                made: request.made,
                done: request.done,
                file,
                offset: start - starts[file],
                bytes,
            });
        }
    }
}
