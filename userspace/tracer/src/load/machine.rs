//! What the probes need of this machine, and what they must be told about it.

use std::{fs, os::unix::fs::MetadataExt};

use anyhow::{Context, Result, ensure};
use forerun_events::{Field, Settings};
use rustix::{
    thread::{CapabilitySet, capabilities},
    time::{ClockId, clock_getres},
};

use super::{btf::Types, object::OBJECT};

pub const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";
/// `PROC_PID_INIT_INO` and `PROC_USER_INIT_INO`.
const HOST_NAMESPACES: [(&str, u64); 2] = [("pid", 0xefff_fffc), ("user", 0xefff_fffd)];

/// Fails, with the cause and the fix, where the probes cannot run. It loads nothing.
pub fn check_support() -> Result<()> {
    ensure!(!OBJECT.is_empty(), "this forerun was built without its probes: {}", env!("FORERUN_PROBES_LACK"));
    let held = capabilities(None).context("cannot read this process's capabilities")?.effective;
    ensure!(
        held.contains(CapabilitySet::SYS_ADMIN) || held.contains(CapabilitySet::BPF | CapabilitySet::PERFMON),
        "tracing needs root, or CAP_BPF and CAP_PERFMON: run it with sudo"
    );
    ensure!(
        fs::exists(BTF_PATH).unwrap_or(false),
        "this kernel has no BTF ({BTF_PATH}): boot one built with CONFIG_DEBUG_INFO_BTF=y"
    );
    for (name, inode) in HOST_NAMESPACES {
        ensure!(
            fs::metadata(format!("/proc/self/ns/{name}")).map_or(true, |namespace| namespace.ino() == inode),
            "tracing needs the host's {name} namespace: run it on the host, and choose a container with --cgroup"
        );
    }
    Ok(())
}

/// The settings that depend on the machine alone.
pub fn settings(btf: &[u8]) -> Result<Settings> {
    let types = Types::parse(btf).with_context(|| format!("{BTF_PATH} is not BTF"))?;
    let lack = |name: &str| {
        format!("this kernel has no {name}: the probes need Linux 6.1 or later, or a newer forerun")
    };
    let bit = |enumeration, name| types.enumerator(enumeration, name).with_context(|| lack(name));
    let mut settings = Settings {
        page_shift: rustix::param::page_size().ilog2(),
        // The coarse clock ticks once a jiffy.
        jiffy_ns: clock_getres(ClockId::MonotonicCoarse).tv_nsec as u32,
        head_bit: bit("pageflags", "PG_head")?,
        locked_bit: bit("pageflags", "PG_locked")?,
        exiting_bit: bit("mapping_flags", "AS_EXITING")?,
        own_pid: std::process::id(),
        ..Settings::ZERO
    };
    for &field in Field::ALL {
        let offset = field.paths().iter().find_map(|path| types.offset(path));
        settings.offsets[field as usize] = offset
            .or(field.is_optional().then_some(Field::ABSENT))
            .with_context(|| lack(field.paths()[0]))?;
    }
    Ok(settings)
}

/// Whether a fault can map more of a large folio than fault-around asked for. BTF does not show it, so
/// only the versions that are known not to are ruled out.
pub fn maps_whole_folios() -> bool {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers = release.split(|letter: char| !letter.is_ascii_digit()).map(str::parse::<u32>);
    (numbers.next().and_then(Result::ok), numbers.next().and_then(Result::ok)) > (Some(6), Some(12))
}
