//! Takes on a program's root folder, credentials and cgroup.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::{fd::OwnedFd, unix::fs::MetadataExt},
    path::{Component, Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use forerun_text::inert_path;
use forerun_tracer::cgroup_of;
use rustix::{
    fs::{Mode, OFlags},
    process::{DumpableBehavior, Gid, set_dumpable_behavior},
    thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities, set_thread_groups},
};

use crate::disk::View;

/// A worker's threads may take this fraction of what a cgroup's limit of processes has left.
const SHARE_OF_PIDS: u64 = 8;

#[derive(Debug, PartialEq, Eq)]
struct Credentials {
    user: u32,
    group: u32,
    groups: Vec<u32>,
    /// It may read what the permissions refuse.
    reads_all: bool,
}

pub struct Identity {
    credentials: Credentials,
    /// `None` if it is our own, or there is no cgroup2.
    cgroup: Option<PathBuf>,
}

impl Identity {
    /// `None` if the thread has ended, is no longer that user's, or is in a cgroup that cannot be found.
    pub fn of(tid: u32, user: u32) -> Result<Option<(Self, View)>> {
        let folder = PathBuf::from(format!("/proc/{tid}"));
        let read = || -> io::Result<_> {
            let root: OwnedFd =
                rustix::fs::open(folder.join("root"), OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
            let view = View {
                root,
                root_path: fs::read_link(folder.join("root"))?,
                mounts: File::open(folder.join("mountinfo"))?,
            };
            Ok((view, cgroup_of(tid), Credentials::of(&folder)?))
        };
        let (view, cgroup, credentials) = match read() {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                return Err(error).context("cannot see its root folder, which needs CAP_SYS_PTRACE");
            }
            Err(_) => return Ok(None),
            Ok(found) => found,
        };
        let own = cgroup_of(std::process::id());
        let may_serve = credentials.user == user && can_follow(own.as_deref(), cgroup.as_deref());
        let cgroup = cgroup.filter(|cgroup| Some(cgroup) != own.as_ref());
        Ok(may_serve.then_some((Self { credentials, cgroup }, view)))
    }

    pub fn cgroup(&self) -> Option<PathBuf> {
        self.cgroup.clone().or_else(|| cgroup_of(std::process::id()))
    }

    /// How many threads can join the cgroup and leave nearly all of its room to its own programs.
    pub fn most_threads(&self) -> u64 {
        let number = |file: PathBuf| fs::read_to_string(file).ok()?.trim().parse::<u64>().ok();
        let room = |level: &Path| {
            Some(number(level.join("pids.max"))?.saturating_sub(number(level.join("pids.current"))?))
        };
        let rooms = self.cgroup().map(|cgroup| cgroup.ancestors().filter_map(room).min());
        rooms.flatten().map_or(u64::MAX, |room| room / SHARE_OF_PIDS)
    }

    /// Call it while this is the only thread: credentials belong to threads, and pass on to new ones.
    ///
    /// The real and effective user stay root, so that the program can neither signal nor trace the worker.
    pub fn assume(self) -> Result<Doorway> {
        let open = |cgroup: &Path| {
            let members = File::options().write(true).open(cgroup.join("cgroup.procs"));
            members.with_context(|| format!("cannot join the cgroup {}", inert_path(cgroup)))
        };
        let doorway = Doorway(self.cgroup.as_deref().map(open).transpose()?);
        // Should memory run out after all, the kernel must not choose the program.
        fs::write("/proc/self/oom_score_adj", "1000").context("cannot raise its own oom_score_adj")?;

        let (own, wanted) = (Credentials::of(Path::new("/proc/self"))?, self.credentials);
        let held = capabilities(None)?.permitted;
        if own.groups != wanted.groups {
            let groups: Vec<_> = wanted.groups.iter().map(|&group| Gid::from_raw(group)).collect();
            set_thread_groups(&groups).context("cannot take its groups, which needs CAP_SETGID")?;
        }
        // SAFETY: The calls take only numbers. Each returns the former value, so a second one shows the first's effect.
        let taken = unsafe {
            libc::setfsgid(wanted.group);
            libc::setfsuid(wanted.user);
            (libc::setfsuid(wanted.user) as u32, libc::setfsgid(wanted.group) as u32)
        };
        ensure!(
            taken == (wanted.user, wanted.group),
            "cannot take its user, which needs CAP_SETUID and CAP_SETGID"
        );
        // CAP_FOWNER opens nothing. It allows O_NOATIME and mincore on the files of others.
        let mut kept = CapabilitySet::FOWNER;
        kept.set(CapabilitySet::DAC_READ_SEARCH, wanted.reads_all);
        kept &= held;
        set_capabilities(
            None,
            CapabilitySets { effective: kept, permitted: kept, inheritable: CapabilitySet::empty() },
        )?;
        set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
        Ok(doorway)
    }
}

/// A worker that stayed in its own cgroup would read past the program's limits. A cgroup outside our cgroup namespace
/// has a path with `..`, which leads out of the mount to files that are no cgroup's.
fn can_follow(own: Option<&Path>, cgroup: Option<&Path>) -> bool {
    cgroup.map_or(own.is_none(), |cgroup| cgroup.components().all(|part| part != Component::ParentDir))
}

/// A cgroup's list of processes. The kernel judges a write by the credentials with which it was opened.
pub struct Doorway(Option<File>);

impl Doorway {
    /// The memory that the process has by now stays charged to the cgroup that it leaves.
    pub fn enter(self) -> Result<()> {
        self.0.map_or(Ok(()), |mut members| members.write_all(b"0")).context("cannot join its cgroup")
    }
}

impl Credentials {
    fn of(process: &Path) -> io::Result<Self> {
        let namespace = |process: &Path| fs::metadata(process.join("ns/user")).ok().map(|found| found.ino());
        // Capabilities in a user namespace hold only for the files of the users that it maps.
        let is_on_host = namespace(process) == namespace(Path::new("/proc/self"));
        let status = fs::read(process.join("status"))?;
        Self::parse(&String::from_utf8_lossy(&status), is_on_host).ok_or(io::ErrorKind::InvalidData.into())
    }

    /// A process's name may be any bytes, but the kernel escapes its newlines.
    fn parse(status: &str, is_on_host: bool) -> Option<Self> {
        const FILE_SYSTEM_ID: usize = 3;
        let words = |key| Some(status.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace());
        let held = CapabilitySet::from_bits_retain(u64::from_str_radix(words("CapEff:")?.next()?, 16).ok()?);
        Some(Self {
            user: words("Uid:")?.nth(FILE_SYSTEM_ID)?.parse().ok()?,
            group: words("Gid:")?.nth(FILE_SYSTEM_ID)?.parse().ok()?,
            groups: words("Groups:")?.map(|group| group.parse().ok()).collect::<Option<_>>()?,
            reads_all: is_on_host
                && held.intersects(CapabilitySet::DAC_OVERRIDE | CapabilitySet::DAC_READ_SEARCH),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_of_processes_above_a_cgroup_bounds_the_threads() {
        let parent = tempfile::tempdir().unwrap();
        let cgroup = parent.path().join("child");
        fs::create_dir(&cgroup).unwrap();
        for (folder, most, current) in [(parent.path(), "100\n", "20\n"), (&cgroup, "max\n", "3\n")] {
            fs::write(folder.join("pids.max"), most).unwrap();
            fs::write(folder.join("pids.current"), current).unwrap();
        }
        let credentials = Credentials { user: 0, group: 0, groups: Vec::new(), reads_all: false };
        assert_eq!(Identity { credentials, cgroup: Some(cgroup) }.most_threads(), 10);
    }

    #[test]
    fn a_program_whose_cgroup_cannot_be_found_is_not_served() {
        let [own, other, outside] = ["/cg/own", "/cg/a..b", "/cg/../tmp"].map(|path| Some(Path::new(path)));
        assert!(can_follow(own, other) && can_follow(None, None));
        assert!(!can_follow(own, None) && !can_follow(own, outside));
    }

    #[test]
    fn the_file_system_ids_count_and_capabilities_only_on_the_host() {
        let status = "Name:\tUid: 0 0 0 0\nUid:\t0\t0\t0\t33\nGid:\t0\t0\t0\t34\nGroups:\t4 24 \nCapEff:\t0000000000000002\n";
        let expected = |reads_all| Some(Credentials { user: 33, group: 34, groups: vec![4, 24], reads_all });
        assert_eq!(Credentials::parse(status, true), expected(true));
        assert_eq!(Credentials::parse(status, false), expected(false));
    }
}
