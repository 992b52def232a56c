//! Turns a case into the calls of its threads. The simulator and the guest run the same ones.

use std::{iter, ops::Range, sync::Arc};

use fastrand::Rng;
use forerun_disk_profiles::Parameters;
use forerun_sim::scene::{self, Action, Advice, Call, File, Scene, Script};

use crate::case::{Advising, Case, Division, PAGE, Pattern, Phase, Program};

/// Tenths of the accesses of `hot` that go to the hot set.
const HOT_IN_TEN: u8 = 9;
/// A disk is at least this large, and twice as large as its files.
const SMALLEST_DISK: u64 = 4 << 30;

/// A generator that depends on each of `parts` and on nothing else.
fn seeded(parts: &[u64]) -> Rng {
    parts.iter().fold(Rng::with_seed(0), |mut random, part| Rng::with_seed(random.u64(..) ^ part))
}

impl Case {
    /// Each round has other random places, and other jitter in the disk.
    pub fn scene(&self, round: u64) -> Scene {
        let (mut files, mut cgroups, mut programs) = (Vec::new(), Vec::new(), Vec::new());
        for (index, program) in self.programs.iter().enumerate() {
            if !program.has_same_files {
                let extension =
                    program.extension.as_ref().map_or(String::new(), |extension| format!(".{extension}"));
                let file =
                    |number| File { name: format!("{index}-{number}{extension}"), bytes: program.size };
                files.extend((0..program.files).map(file));
            }
            cgroups.extend(program.cgroup);
            let (first_file, shared) = (files.len() as u64 - program.files, Arc::new(program.clone()));
            let seed = seeded(&[self.seed, round, index as u64]).u64(..);
            let thread = |number| Thread { program: shared.clone(), first_file, number, seed }.script();
            programs.push(scene::Program {
                cgroup: cgroups.len() - 1,
                is_background: program.is_background,
                threads: (0..program.threads).map(thread).collect(),
            });
        }
        let capacity = (2 * files.iter().map(|file| file.bytes).sum::<u64>()).next_multiple_of(SMALLEST_DISK);
        let disk = Parameters { seed: self.disk.seed.wrapping_add(round), ..self.disk };
        Scene { disk, capacity, storage: self.storage, files, cgroups, programs }
    }
}

struct Thread {
    program: Arc<Program>,
    first_file: u64,
    number: u64,
    seed: u64,
}

impl Thread {
    fn script(self) -> Script {
        let Program { delay, is_background, ref phases, .. } = *self.program;
        let delay = Call { file: self.first_file as u32, descriptor: 0, action: Action::Sleep(delay) };
        let passes: Vec<_> = phases
            .iter()
            .enumerate()
            .flat_map(|(index, phase)| iter::repeat_n(index, phase.passes as usize))
            .collect();
        let laps = 0..if is_background { u64::MAX } else { 1 };
        let passes = laps.flat_map(move |lap| passes.clone().into_iter().map(move |phase| (lap, phase)));
        // A thread with no accesses would otherwise loop forever without making a call.
        let passes = passes
            .map(move |(lap, phase)| self.pass(lap, phase))
            .take_while(move |calls| !is_background || !calls.is_empty());
        Box::new(iter::once(delay).chain(passes.flatten()))
    }

    /// Files are dealt out to the threads. With more threads than files, those of a file divide its accesses.
    fn pass(&self, lap: u64, index: usize) -> Vec<Call> {
        let Program { files, threads, size, division, .. } = *self.program;
        let phase = &self.program.phases[index];
        let (first, place) = (self.number % files, (self.number / files) as usize);
        let sharers = (threads - first).div_ceil(files).max(1) as usize;
        let mut pauses = seeded(&[self.seed, lap, index as u64, self.number, u64::MAX]);
        let mut lanes = Vec::new();
        for file in (first..files).step_by(threads as usize) {
            // Every pass of a phase has the same places, so that the later ones are re-reads.
            let all = accesses(phase, &mut seeded(&[self.seed, lap, index as u64, file]));
            let own: Vec<_> = match division {
                Division::Parts => {
                    all[all.len() * place / sharers..all.len() * (place + 1) / sharers].to_vec()
                }
                Division::Turns => all.into_iter().skip(place).step_by(sharers).collect(),
                Division::All => all,
            };
            if !own.is_empty() {
                lanes.push(self.steps(phase, self.first_file + file, size, &own, &mut pauses));
            }
        }
        if !self.program.merges {
            return lanes.into_iter().flatten().map(|(_, call)| call).collect();
        }
        let mut calls: Vec<_> = lanes.into_iter().flatten().collect();
        calls.sort_by_key(|(step, _)| *step);
        calls.into_iter().map(|(_, call)| call).collect()
    }

    /// The calls for one file, each with the number of the access that it belongs to.
    fn steps(
        &self,
        phase: &Phase,
        file: u64,
        size: u64,
        accesses: &[Range<u64>],
        pauses: &mut Rng,
    ) -> Vec<(usize, Call)> {
        let descriptor = if self.program.shares_descriptors { 0 } else { self.number as u32 };
        let mut calls = Vec::with_capacity(accesses.len() + 3);
        let mut call = |step, action| calls.push((step, Call { file: file as u32, descriptor, action }));
        let advise = if phase.is_mapped { Action::Madvise } else { Action::Fadvise };
        call(0, Action::Open);
        if let Some(Advising::AtOpen(advice)) = phase.advice {
            call(0, advise(advice, phase.from..phase.from + phase.length));
        }
        for (step, bytes) in accesses.iter().enumerate() {
            if let Some(next) = accesses.get(step + 1).filter(|_| phase.advice == Some(Advising::Ahead)) {
                call(step, advise(Advice::WillNeed, next.clone()));
            }
            call(
                step,
                match phase {
                    Phase { pattern: Pattern::Lock, .. } => Action::Lock,
                    Phase { is_mapped: true, .. } => Action::Touch(bytes.clone()),
                    Phase { never_waits: true, .. } => Action::Poll(bytes.clone()),
                    _ => Action::Read(bytes.clone()),
                },
            );
            let unwanted = match phase.advice {
                Some(Advising::Behind) => Some(bytes.clone()),
                Some(Advising::DropAll) => Some(0..size),
                _ => None,
            };
            if let Some(unwanted) = unwanted {
                if phase.is_mapped {
                    call(step, Action::Madvise(Advice::DontNeed, unwanted.clone()));
                }
                call(step, Action::Fadvise(Advice::DontNeed, unwanted));
            }
            // Add jitter: a fixed interval would phase-lock with the disk.
            let pause = phase.work + pauses.u64(phase.pace / 2..=phase.pace * 3 / 2);
            if pause > 0 {
                call(step, Action::Sleep(pause));
            }
        }
        if !self.program.keeps_open {
            call(accesses.len(), Action::Close);
        }
        calls
    }
}

/// `least` times a power of two, up to `most`.
fn doubled(least: u64, most: u64, random: &mut Rng) -> u64 {
    least << random.u32(..=(most / least).ilog2())
}

/// The bytes that a phase asks of one file, in order.
fn accesses(phase: &Phase, random: &mut Rng) -> Vec<Range<u64>> {
    let Phase { block, step, length, count, .. } = *phase;
    let blocks = length / block;
    let skip = |random: &mut Rng| {
        let gap = random.u64(..=phase.gap);
        if block.is_multiple_of(PAGE) { gap - gap % PAGE } else { gap }
    };
    let mut starts = Vec::new();
    match phase.pattern {
        Pattern::Lock => starts.push(0),
        Pattern::Forward | Pattern::Strided => starts.extend((0..length).step_by(step as usize)),
        Pattern::Backward => starts.extend((0..=(blocks - 1) * block).rev().step_by(step as usize)),
        Pattern::Heads => starts.extend((0..doubled(block, length, random)).step_by(block as usize)),
        Pattern::Walk => starts.extend(
            iter::successors(Some(0), |at| Some(at + block + skip(random))).take_while(|at| *at < length),
        ),
        Pattern::Random => starts.extend((0..count).map(|_| random.u64(..blocks) * block)),
        Pattern::Hot => {
            let hot = (phase.hot / block).clamp(1, blocks);
            let first = random.u64(..=blocks - hot);
            for _ in 0..count {
                let among = if random.u8(..10) < HOT_IN_TEN { first..first + hot } else { 0..blocks };
                starts.push(random.u64(among) * block);
            }
        }
        Pattern::Runs => {
            for _ in 0..count {
                let run = iter::successors(Some(random.u64(..blocks) * block), |at| {
                    Some(at + block + skip(random))
                });
                starts.extend(run.take(phase.hops as usize).take_while(|at| *at < length));
            }
        }
        Pattern::Bisect => {
            for _ in 0..count {
                let (key, mut among) = (random.u64(..blocks), 0..blocks);
                while !among.is_empty() {
                    let middle = among.start.midpoint(among.end);
                    starts.push(middle * block);
                    among = if middle < key { middle + 1..among.end } else { among.start..middle };
                }
            }
        }
    }
    let access = |at: u64| phase.from + at..phase.from + length.min(at + doubled(block, phase.upto, random));
    starts.into_iter().map(access).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each thread's reads, as a file and a page.
    fn reads(text: &str) -> Vec<Vec<(u32, u64)>> {
        let read = |call: Call| match call.action {
            Action::Read(bytes) => Some((call.file, bytes.start / PAGE)),
            _ => None,
        };
        let threads = text.parse::<Case>().unwrap().scene(0).programs.remove(0).threads;
        threads.into_iter().map(|script| script.filter_map(read).collect()).collect()
    }

    #[test]
    fn threads_divide_files_and_then_accesses() {
        assert_eq!(reads("program files=3 size=4K threads=2; forward"), [vec![(0, 0), (2, 0)], vec![(1, 0)]]);
        assert_eq!(reads("program size=16K threads=2; backward"), [[(0, 3), (0, 2)], [(0, 1), (0, 0)]]);
        assert_eq!(
            reads("program size=16K threads=2 divide=turns; forward"),
            [[(0, 0), (0, 2)], [(0, 1), (0, 3)]]
        );
        assert_eq!(
            reads("program files=2 size=16K merge; strided step=8K"),
            [[(0, 0), (1, 0), (0, 2), (1, 2)]]
        );
    }

    #[test]
    fn a_second_pass_reads_the_same_places() {
        let reads = reads("program; random count=5 passes=2").remove(0);
        assert!(reads[..5] == reads[5..] && reads[0] != reads[1], "{reads:?}");
    }
}
