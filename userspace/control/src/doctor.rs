//! What the running kernel supports. None of it needs root.

use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
};

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::{
    kernel::{self, Options, sysctl},
    sysfs,
};

const BTF: &str = "/sys/kernel/btf/vmlinux";
const HOOKED: [&str; 3] = ["page_cache_sync_ra", "page_cache_async_ra", "filemap_fault"];

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// All is well.
    Ok,
    /// Worth knowing, but it stops nothing.
    Note,
    /// It stops the commands that need it.
    Missing,
}

/// One finding.
#[derive(Clone, Debug, Serialize)]
pub struct Check {
    /// A word or two.
    pub name: &'static str,
    /// How it came out.
    pub state: State,
    /// One line: what was found or, if something lacks, the cause and the fix.
    pub detail: String,
}

impl Check {
    /// An error is something missing.
    pub fn new(name: &'static str, result: Result<impl Into<String>>) -> Self {
        match result {
            Ok(detail) => Self { name, state: State::Ok, detail: detail.into() },
            Err(error) => Self { name, state: State::Missing, detail: format!("{error:#}") },
        }
    }

    fn note(name: &'static str, detail: &str) -> Self {
        Self { name, state: State::Note, detail: detail.to_owned() }
    }
}

/// Whether the user is root. It is only a note, since nothing is wrong with the machine.
pub fn privilege() -> Check {
    match sysfs::is_root() {
        true => Check::new("root", Ok("you are root")),
        false => {
            Check::note("root", "you are not root: run load, set, compare, raid and the tracers with sudo")
        }
    }
}

/// What the probes need of the kernel.
pub fn for_probes() -> Vec<Check> {
    let btf = || {
        ensure!(
            Path::new(BTF).exists(),
            "the kernel has no BTF: boot one built with CONFIG_DEBUG_INFO_BTF=y"
        );
        Ok(BTF)
    };
    let cgroups = match Path::new("/sys/fs/cgroup/cgroup.controllers").exists() {
        true => Check::new("cgroups", Ok("version 2")),
        false => {
            Check::note("cgroups", "--cgroup needs version 2: boot with systemd.unified_cgroup_hierarchy=1")
        }
    };
    let bpf = options("BPF", |options| options.require(&["BPF_SYSCALL", "BPF_JIT", "BPF_EVENTS"]));
    vec![Check::new("BTF", btf()), bpf, cgroups]
}

/// What the module needs of the kernel.
pub fn for_module() -> Vec<Check> {
    let mut checks = vec![
        Check::new("kernel", platform()),
        options("options", Options::check_for_module),
        Check::new("hooks", hooks()),
        Check::new("loading", loading()),
    ];
    if kernel::requires_signatures() {
        checks.push(Check::note("signing", &format!("only signed modules load: {}", kernel::ENROL_KEY)));
    }
    checks
}

fn options(name: &'static str, check: impl Fn(&Options) -> Result<()>) -> Check {
    match Options::of_running_kernel() {
        Some(options) => Check::new(name, check(&options).map(|()| "the kernel has those that are needed")),
        None => {
            Check::note(name, "not checked: the kernel's options are in neither /proc/config.gz nor /boot")
        }
    }
}

fn platform() -> Result<String> {
    let (release, page) = (kernel::release(), rustix::param::page_size());
    ensure!(page == 4096, "pages are of {page} bytes: boot a kernel with pages of 4 KiB");
    Ok(format!("Linux {release} on {}", std::env::consts::ARCH))
}

fn hooks() -> Result<&'static str> {
    let enabled = sysctl("ftrace_enabled");
    ensure!(
        enabled.is_some(),
        "the kernel has no function tracer: boot one built with CONFIG_DYNAMIC_FTRACE=y"
    );
    ensure!(enabled != Some(0), kernel::FTRACE_IS_OFF);
    if sysfs::is_loaded() {
        return Ok("in place");
    }
    let Ok(traced) = File::open("/sys/kernel/tracing/enabled_functions") else {
        return Ok("ftrace is on");
    };
    let lines = BufReader::new(traced).lines().map_while(Result::ok);
    let taken = lines.filter_map(|line| redirected(&line)).collect::<Vec<_>>().join(", ");
    ensure!(taken.is_empty(), "a live patch or another module redirects {taken}: remove it first");
    Ok("ftrace is on, and nothing else redirects readahead")
}

/// In `enabled_functions`, the flag `I` marks a function that is redirected.
fn redirected(line: &str) -> Option<&'static str> {
    let mut words = line.split_whitespace();
    let function = words.next()?;
    HOOKED.into_iter().find(|hooked| *hooked == function).filter(|_| words.any(|word| word == "I"))
}

fn loading() -> Result<&'static str> {
    let disabled = sysctl("modules_disabled");
    ensure!(disabled.is_some(), "the kernel takes no modules: boot one built with CONFIG_MODULES=y");
    let is_too_late = disabled == Some(1) && !sysfs::is_loaded();
    ensure!(!is_too_late, "kernel.modules_disabled is 1 until the next boot: load forerun before it is set");
    Ok("modules are allowed")
}
