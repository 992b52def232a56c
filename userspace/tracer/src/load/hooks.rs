//! Where each program is attached, and what is missing if it cannot be.

use std::{
    collections::BTreeMap,
    env, fmt, fs,
    os::fd::{AsFd, AsRawFd},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use aya::{
    Btf, BtfError, Ebpf,
    programs::{Program, ProgramError},
};

use super::machine::maps_whole_folios;

/// Something that the probes observe, and that a kernel may be unable to show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Source {
    Forks,
    Exits,
    Opens,
    Evictions,
    Invalidations,
    Reads,
    Faults,
    FaultAround,
    /// Which pages a miss asked for, and so which were prefetched.
    Demand,
    Waits,
    Insertions,
    DirectReads,
    /// Stands for the reads and mappings that [`Detail::Light`](crate::Detail::Light) leaves unhooked.
    CachedReads,
    Refaults,
    /// The duration of each read and fault, and the bytes asked of disks.
    ReadTimes,
    Windows,
    ArrayRequests,
    LookUps,
    Stats,
    DiskReads,
}

/// A program, and the functions or tracepoints that will do for it, best first.
type Hook = (&'static str, &'static [&'static str]);

const FAULT: &[&str] = &["__do_fault", "filemap_fault"];
/// Older kernels have no such function, and splice through `filemap_read`.
const SPLICE: Hook = ("splice", &["filemap_splice_read"]);
/// Sees the pages that are mapped beyond the bounds of fault-around. It runs for every page that is mapped, so it is
/// attached only where there can be such pages, and they are tracked.
const WHOLE_FOLIO: Hook = ("whole_folio", &["set_pte_range"]);

impl Source {
    /// Sources are attached in the order of their declaration, and ends before beginnings, so that nothing is
    /// seen to begin that cannot be seen to end.
    fn hooks(self) -> &'static [Hook] {
        match self {
            Self::Forks => &[("forked", &["sched_process_fork"])],
            Self::Exits => &[("exited", &["sched_process_exit"])],
            Self::Opens => &[("opened", &["do_dentry_open"])],
            Self::Evictions => &[("removed", &["mm_filemap_delete_from_page_cache"])],
            Self::Invalidations => &[
                ("invalidation_end", &["invalidate_inode_pages2_range"]),
                ("invalidation_begin", &["invalidate_inode_pages2_range"]),
            ],
            Self::Reads => &[("read", &["filemap_read"]), SPLICE],
            Self::Faults => &[("fault", FAULT)],
            Self::FaultAround => &[("fault_around", &["filemap_map_pages"]), WHOLE_FOLIO],
            Self::Demand => &[
                ("sync_end", &["page_cache_sync_ra"]),
                ("sync_begin", &["page_cache_sync_ra"]),
                ("async_end", &["page_cache_async_ra"]),
                ("async_begin", &["page_cache_async_ra"]),
                ("advice_end", &["generic_fadvise"]),
                ("advice_begin", &["generic_fadvise"]),
                ("fault_begin", FAULT),
            ],
            Self::Waits => &[
                ("wait_end", &["io_schedule"]),
                ("waking", &["wake_page_function"]),
                ("wait_begin", &["io_schedule"]),
            ],
            Self::DirectReads => &[("direct", &["__iomap_dio_rw"])],
            Self::CachedReads => &[],
            Self::Insertions => &[("added", &["mm_filemap_add_to_page_cache"])],
            Self::Refaults => &[("refaulted", &["workingset_refault"])],
            Self::ReadTimes => &[
                ("timed_read_end", &["filemap_read"]),
                ("timed_read_begin", &["filemap_read"]),
                ("timed_splice_end", SPLICE.1),
                ("timed_splice_begin", SPLICE.1),
                ("timed_fault_end", FAULT),
                ("timed_fault_begin", FAULT),
                ("submitted", &["submit_bio"]),
            ],
            Self::Windows => &[("window", &["read_pages"])],
            Self::ArrayRequests => &[("queued", &["block_bio_queue"])],
            Self::LookUps => &[("looked_up", &["d_splice_alias"])],
            Self::Stats => &[("statted", &["filename_lookup"])],
            Self::DiskReads => &[("disk_read", &["block_bio_queue"])],
        }
    }

    /// The source whose probe ends what this one's begins.
    fn needs(self) -> Option<Self> {
        (self == Self::Demand).then_some(Self::Faults)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Forks => "forks",
            Self::Exits => "exits",
            Self::Opens => "opens",
            Self::Evictions => "evictions",
            Self::Invalidations => "invalidations",
            Self::Reads => "reads",
            Self::Faults => "faults",
            Self::FaultAround => "fault-around",
            Self::Demand => "insertion causes",
            Self::Waits => "time waited",
            Self::DirectReads => "direct reads",
            Self::CachedReads => "cached reads",
            Self::Insertions => "insertions",
            Self::Refaults => "refaults",
            Self::ReadTimes => "read times",
            Self::Windows => "windows",
            Self::ArrayRequests => "array requests",
            Self::LookUps => "look-ups",
            Self::Stats => "stats",
            Self::DiskReads => "other readers of the disks",
        })
    }
}

/// Attaches what it can, and returns the rest, each with its reason.
pub fn attach(programs: &mut Ebpf, btf: &Btf, sources: &[Source]) -> BTreeMap<Source, String> {
    let skipped = env::var("FORERUN_SKIP_HOOKS").unwrap_or_default();
    let mut sources = sources.to_vec();
    sources.sort();
    sources.dedup();
    let needs_whole_folios = sources.contains(&Source::Insertions) && maps_whole_folios();
    let mut missing = BTreeMap::new();
    for source in sources {
        if let Some(reason) = source.needs().and_then(|needed| missing.get(&needed)).cloned() {
            missing.insert(source, reason);
            continue;
        }
        let mut hooks = source.hooks().iter().filter(|&&hook| hook != WHOLE_FOLIO || needs_whole_folios);
        let attached = hooks.try_for_each(|&hook| {
            ensure!(
                !skipped.split(',').any(|name| hook.1.contains(&name)),
                "FORERUN_SKIP_HOOKS names {}",
                hook.1[0]
            );
            attach_hook(programs, btf, hook)
        });
        if let Err(error) = attached {
            missing.insert(source, format!("{error:#}"));
        }
    }
    missing
}

fn attach_hook(programs: &mut Ebpf, btf: &Btf, (name, targets): Hook) -> Result<()> {
    let program = programs.program_mut(name).with_context(|| format!("the probes have no program {name}"))?;
    for target in targets {
        let attached = match program {
            Program::FEntry(entry) => entry.load(target, btf).and_then(|()| entry.attach().map(drop)),
            Program::FExit(exit) => exit.load(target, btf).and_then(|()| exit.attach().map(drop)),
            Program::BtfTracePoint(point) => point.load(target, btf).and_then(|()| point.attach().map(drop)),
            _ => bail!("the program {name} is of no known type"),
        };
        match attached {
            Err(ProgramError::Btf(BtfError::UnknownBtfTypeName { .. })) => {}
            other => return other.map_err(|error| explain(target, error)),
        }
    }
    ensure!(targets == SPLICE.1, "this kernel has no {}", targets.join(" or "));
    Ok(())
}

/// The verifier's log runs to megabytes, and ends with its verdict and a line of statistics.
fn explain(target: &str, error: ProgramError) -> anyhow::Error {
    let ProgramError::LoadError { io_error, verifier_log } = error else {
        return anyhow!(error).context(format!("cannot attach to {target}"));
    };
    let log = verifier_log.to_string();
    if env::var_os("FORERUN_VERIFIER_LOG").is_some() {
        eprintln!("{log}");
    }
    let is_statistics = |line: &str| {
        ["processed ", "verification time", "stack depth"].iter().any(|start| line.starts_with(start))
    };
    let verdict = log.lines().rfind(|line| !line.is_empty() && !is_statistics(line));
    anyhow!(
        "the kernel refused the probe for {target}: {}",
        verdict.map_or(io_error.to_string(), str::to_owned)
    )
}

/// How often the kernel did not run a program, because it had preempted that program on the same CPU.
pub fn skipped_runs(programs: &Ebpf) -> u64 {
    let of_program = |program: &Program| {
        let info =
            fs::read_to_string(format!("/proc/self/fdinfo/{}", program.fd().ok()?.as_fd().as_raw_fd()))
                .ok()?;
        info.lines().find_map(|line| line.strip_prefix("recursion_misses:"))?.trim().parse::<u64>().ok()
    };
    programs.programs().filter_map(|(_, program)| of_program(program)).sum()
}
