//! Which processes are traced.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    os::fd::AsRawFd,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use aya::{
    Ebpf,
    maps::{Array, CgroupArray},
};

use crate::names::cgroup_root;

const CGROUP2_MAGIC: u64 = 0x6367_7270;

/// The default is the whole machine. The tracing process itself, with all its threads, is never included.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// This process and its descendants, present and future.
    pub pid: Option<u32>,
    /// The children that the tracing process starts from now on, and their descendants.
    pub children: bool,
    /// Only within this cgroup or below it: a folder of cgroup2, or a name as in `/proc/PID/cgroup`.
    pub cgroup: Option<PathBuf>,
}

impl Scope {
    /// The command that a [`Run`](crate::Run) will start.
    pub fn command() -> Self {
        Self { children: true, ..Self::default() }
    }

    /// The cgroup if there is one, or else the command if there is one, or else the whole machine.
    ///
    /// Beside a cgroup, a command only sets how long to trace: a container's processes are not its descendants.
    pub fn cgroup_or_command(cgroup: Option<&Path>, has_command: bool) -> Self {
        Self { pid: None, children: has_command && cgroup.is_none(), cgroup: cgroup.map(Into::into) }
    }

    pub(crate) fn follows_processes(&self) -> bool {
        self.pid.is_some() || self.children
    }

    pub(crate) fn resolve(&self) -> Result<Filter> {
        let process = |pid| status_field(pid, "Tgid:").with_context(|| format!("there is no process {pid}"));
        let cgroup = |path: &Path| Ok::<_, anyhow::Error>(File::open(cgroup_folder(path)?)?);
        Ok(Filter {
            root: self.pid.map(process).transpose()?,
            cgroup: self.cgroup.as_deref().map(cgroup).transpose()?,
        })
    }

    /// The tightest `memory.max` at or above what is traced.
    pub(crate) fn memory_limit(&self) -> Option<u64> {
        let folder = match (&self.cgroup, self.pid) {
            (Some(cgroup), _) => cgroup_folder(cgroup).ok()?,
            (None, None) if !self.children => return None,
            (None, pid) => cgroup_of(pid.unwrap_or(std::process::id()))?,
        };
        folder
            .ancestors()
            .filter_map(|level| fs::read_to_string(level.join("memory.max")).ok()?.trim().parse().ok())
            .min()
    }
}

/// The folder of the cgroup that a process is in.
pub fn cgroup_of(pid: u32) -> Option<PathBuf> {
    let listed = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    Some(cgroup_root()?.join(listed.lines().find_map(|line| line.strip_prefix("0::/"))?))
}

/// The full path of what [`Scope::cgroup`] names.
pub fn cgroup_folder(path: &Path) -> Result<PathBuf> {
    let Some(root) = cgroup_root() else {
        bail!("--cgroup needs cgroup2: mount -t cgroup2 none /sys/fs/cgroup")
    };
    let is_cgroup = |folder: &PathBuf| {
        folder.is_dir()
            && rustix::fs::statfs(folder).is_ok_and(|system| system.f_type as u64 == CGROUP2_MAGIC)
    };
    [path.to_owned(), root.join(path.strip_prefix("/").unwrap_or(path))]
        .into_iter()
        .find(is_cgroup)
        .and_then(|folder| folder.canonicalize().ok())
        .with_context(|| {
            format!("there is no cgroup {}: name a folder under {}", path.display(), root.display())
        })
}

/// A process's name may be any bytes, but the kernel escapes its newlines.
fn status_field(pid: u32, key: &str) -> Option<u32> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    String::from_utf8_lossy(&status).lines().find_map(|line| line.strip_prefix(key))?.trim().parse().ok()
}

/// A [`Scope`] whose process and cgroup exist.
pub struct Filter {
    root: Option<u32>,
    cgroup: Option<File>,
}

impl Filter {
    /// Tells the probes of the cgroup, and of the process tree as it is now.
    pub fn install(&self, programs: &mut Ebpf) -> Result<()> {
        if let Some(cgroup) = &self.cgroup {
            let map = programs.map_mut("CGROUP").context("the probes have no map CGROUP")?;
            CgroupArray::try_from(map)?.set(0, cgroup.as_raw_fd(), 0)?;
        }
        if let Some(root) = self.root {
            let map = programs.map_mut("FOLLOWED").context("the probes have no map FOLLOWED")?;
            let mut followed = Array::<_, u64>::try_from(map)?;
            for pid in tree(root)? {
                let (word, bit) = (followed.get(&(pid / 64), 0)?, 1 << (pid % 64));
                if word & bit == 0 {
                    followed.set(pid / 64, word | bit, 0)?;
                }
            }
        }
        Ok(())
    }
}

fn tree(root: u32) -> Result<Vec<u32>> {
    let mut children = BTreeMap::<u32, Vec<u32>>::new();
    for entry in fs::read_dir("/proc").context("cannot list /proc")?.flatten() {
        if let Some(pid) = entry.file_name().to_str().and_then(|name| name.parse().ok())
            && let Some(parent) = status_field(pid, "PPid:")
        {
            children.entry(parent).or_default().push(pid);
        }
    }
    let (mut found, mut waiting) = (Vec::new(), vec![root]);
    while let Some(pid) = waiting.pop() {
        found.push(pid);
        waiting.extend(children.remove(&pid).unwrap_or_default());
    }
    Ok(found)
}
