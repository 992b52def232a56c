//! The guest kernel's own controls.

use std::fmt::Display;
use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::inside;

const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";

/// Guards operations that would harm the host, where tests may run as root too.
pub(crate) fn require_guest() -> Result<()> {
    ensure!(inside(), "this may be done only in a guest");
    Ok(())
}

/// Writes a value to a file under /sys or /proc.
pub fn write_setting(path: impl AsRef<Path>, value: impl Display) -> Result<()> {
    require_guest()?;
    let path = path.as_ref();
    fs::write(path, value.to_string()).with_context(|| format!("cannot write {value} to {}", path.display()))
}

/// Writes back what is dirty, then empties the page, dentry and inode caches.
pub fn drop_caches() -> Result<()> {
    rustix::fs::sync();
    write_setting("/proc/sys/vm/drop_caches", 3)
}

/// Fails with kmemleak's report if the kernel has leaked memory. Needs the debug kernel.
pub fn check_for_leaks() -> Result<()> {
    // kmemleak reports only objects that are 5 seconds old and unchanged between two scans.
    std::thread::sleep(Duration::from_secs(6));
    write_setting(KMEMLEAK, "scan")?;
    write_setting(KMEMLEAK, "scan")?;
    let report = fs::read_to_string(KMEMLEAK)?;
    ensure!(report.is_empty(), "the kernel leaked memory:\n{report}");
    Ok(())
}
