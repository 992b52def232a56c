//! Logs of `strace -f`. A read gives only a descriptor, so the log is replayed to find its file and offset.

mod calls;
mod descriptors;
mod output;
mod process;
mod syntax;

use rustc_hash::FxHashMap;

use self::{
    calls::{Step, is_followed, is_fork},
    output::{Separator, not_whole},
    process::Process,
    syntax::{Call, Stamp},
};
use crate::{
    fault::Fault,
    number::SECOND,
    parser::{Line, Parser},
    request::Sink,
};

const DAY: i128 = 86_400 * SECOND as i128;

pub(crate) fn detect(line: &[u8]) -> bool {
    let text = syntax::prefix(line).1;
    Call::parse(text).is_some() || (syntax::name(text).is_some() && syntax::unfinished(text).is_some())
}

#[derive(Default)]
pub(crate) struct Strace {
    processes: FxHashMap<u32, Process>,
    separator: Separator,
    /// The first half of each task's call.
    unfinished: FxHashMap<u32, Vec<u8>>,
    /// The tasks whose unfinished call is a fork, oldest first.
    forking: Vec<u32>,
    /// On standard error the first task has no id while it is alone. It is task 0 throughout.
    first_task: Option<u32>,
    /// Whether the first call has a bare pid prefix. If not, a number before a later call is the program's
    /// output.
    has_bare_tasks: bool,
    has_times: bool,
    is_relative: bool,
    clock: i128,
}

impl Strace {
    pub fn new(sample: &[Line]) -> Self {
        let calls =
            || sample.iter().filter(|line| detect(&line.text)).map(|line| syntax::prefix(&line.text).0);
        let first_time = calls().find_map(|prefix| prefix.time);
        Self {
            has_bare_tasks: calls().next().is_none_or(|prefix| prefix.is_bare),
            has_times: calls().next().is_none_or(|prefix| prefix.time.is_some()),
            // -r starts at zero, and -ttt in 1970.
            is_relative: matches!(first_time, Some(Stamp::Seconds(0))),
            ..Self::default()
        }
    }

    fn time(&mut self, stamp: Stamp) -> i128 {
        self.clock = match stamp {
            Stamp::Seconds(step) if self.is_relative => self.clock.saturating_add(step),
            Stamp::Seconds(time) => time,
            Stamp::OfDay(time) => {
                let today = self.clock - self.clock % DAY + time;
                if today + DAY / 2 < self.clock { today + DAY } else { today }
            }
        };
        self.clock
    }

    /// The task that a line belongs to. A child's lines may appear before its parent's fork has returned.
    fn task(&mut self, shown: Option<u32>) -> u32 {
        let task = shown.filter(|&task| Some(task) != self.first_task).unwrap_or(0);
        if self.processes.contains_key(&task) {
            return task;
        }
        let forking = self.forking.last();
        let process =
            match forking.and_then(|parent| self.processes.get(parent).zip(self.unfinished.get(parent))) {
                Some((parent, text)) => child(parent, text),
                None if self.first_task.is_none() && self.processes.contains_key(&0) => {
                    self.first_task = Some(task);
                    return 0;
                }
                None => Process::default(),
            };
        self.processes.insert(task, process);
        task
    }

    fn take_unfinished(&mut self, task: u32) -> Option<Vec<u8>> {
        let first_half = self.unfinished.remove(&task)?;
        if syntax::name(&first_half).is_some_and(is_fork) {
            self.forking.retain(|&parent| parent != task);
        }
        Some(first_half)
    }

    fn call(&mut self, text: &[u8], task: u32, time: Option<i128>, sink: &mut Sink) -> Result<(), Fault> {
        if !syntax::name(text).is_some_and(is_followed) {
            return Ok(());
        }
        let call = Call::parse(text).or_else(|| Call::salvage(text)).ok_or_else(|| not_whole(text))?;
        let Some(result) = call.result else { return Ok(()) };
        let process = self.processes.entry(task).or_default().clone();
        if is_fork(call.name) {
            self.processes.entry(result as u32).or_insert_with(|| child(&process, text));
        }
        Step { call: &call, result, process: &process, task, time, sink }.apply()
    }
}

fn child(parent: &Process, fork: &[u8]) -> Process {
    if memchr::memmem::find(fork, b"CLONE_FILES").is_some() { parent.clone() } else { parent.fork() }
}

impl Parser for Strace {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let Some((prefix, text)) = self.separator.take(line, sink.line.unwrap_or(0))? else { return Ok(()) };
        let time = prefix.time.filter(|_| self.has_times).map(|stamp| self.time(stamp));
        let shown = prefix.task.filter(|_| self.has_bare_tasks || !prefix.is_bare);
        let shown = match (shown, syntax::resumed(&text)) {
            // The first task shows its id for the first time as its fork returns.
            (Some(task), Some(_))
                if !self.processes.contains_key(&task) && self.processes.contains_key(&0) =>
            {
                self.first_task.get_or_insert(task);
                Some(task)
            }
            (task, _) => task,
        };
        let task = self.task(shown);
        if syntax::is_exit(&text) {
            self.processes.remove(&task);
            self.take_unfinished(task);
            return Ok(());
        }
        let text = match syntax::resumed(&text) {
            Some(rest) => match self.take_unfinished(task) {
                Some(first_half) => [&first_half, rest].concat().into(),
                // The call began before the log did.
                None => return Ok(()),
            },
            None => text,
        };
        let Some(first_half) = syntax::unfinished(&text) else { return self.call(&text, task, time, sink) };
        self.take_unfinished(task);
        self.forking.extend(syntax::name(first_half).is_some_and(is_fork).then_some(task));
        self.unfinished.insert(task, first_half.to_vec());
        Ok(())
    }

    fn end(&mut self) -> Result<(), Fault> {
        self.separator.abandon()
    }

    fn warnings(&self) -> Vec<String> {
        Vec::from_iter(self.separator.warning())
    }
}
