//! What decides whether the running kernel will load the module.

use std::{fs, path::PathBuf};

pub use forerun_kernel_info::{Options, release};

pub(crate) const FTRACE_IS_OFF: &str = "ftrace is off: run `sysctl kernel.ftrace_enabled=1`";

/// The value of `kernel.{name}`.
pub(crate) fn sysctl(name: &str) -> Option<u32> {
    fs::read_to_string(format!("/proc/sys/kernel/{name}")).ok()?.trim().parse().ok()
}

/// What to do about a module that DKMS has signed with a key of its own making.
pub(crate) const ENROL_KEY: &str =
    "enrol DKMS's key with `mokutil --import /var/lib/dkms/mok.pub`, and confirm it at the next boot";

/// Whether only signed modules load, as under Secure Boot.
pub(crate) fn requires_signatures() -> bool {
    let text = |path| fs::read_to_string(path).unwrap_or_default();
    let lockdown = text("/sys/kernel/security/lockdown");
    text("/sys/module/module/parameters/sig_enforce").trim() == "Y"
        || !(lockdown.is_empty() || lockdown.contains("[none]"))
}

/// A program that may be missing from `PATH` only because it is in `sbin`.
pub(crate) fn system_program(name: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|path| path.is_file()).unwrap_or(name.into())
}
