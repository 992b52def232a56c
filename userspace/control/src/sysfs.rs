//! The module's files, and what it means when one cannot be used.

use std::{
    fs,
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::io::Errno;

const ROOT: &str = "/sys/kernel/forerun";
pub(crate) const NOT_LOADED: &str = "the module is not loaded: run `forerun load`";
pub(crate) const NOT_ROOT: &str = "that needs root: run it with sudo";

/// Whether the module is in the running kernel.
pub fn is_loaded() -> bool {
    Path::new(ROOT).exists()
}

pub(crate) fn require_loaded() -> Result<()> {
    ensure!(is_loaded(), NOT_LOADED);
    Ok(())
}

pub(crate) fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub(crate) fn read(name: &str) -> Result<String> {
    let text = fs::read_to_string(Path::new(ROOT).join(name)).map_err(explain);
    Ok(text.with_context(|| format!("cannot read {name}"))?.trim_end().to_owned())
}

/// Nothing if the module has gone, is of a version without this file, or keeps it from this user.
pub(crate) fn read_if_shown(name: &str) -> Option<String> {
    read(name).ok()
}

pub(crate) fn write(name: &str, value: &str) -> Result<()> {
    let file = fs::File::options().write(true).open(Path::new(ROOT).join(name));
    file.and_then(|mut file| file.write_all(value.as_bytes())).map_err(explain)
}

/// Makes each `(file, new, old)` write. If one fails, the earlier ones are undone.
pub(crate) fn write_all_or_none(writes: &[(&str, String, String)]) -> Result<()> {
    for (done, (name, new, _)) in writes.iter().enumerate() {
        if let Err(error) = write(name, new) {
            for (name, _, old) in writes[..done].iter().rev() {
                // The module took this value before, so only its going away can make this fail.
                let _ = write(name, old);
            }
            return Err(error.context(format!("cannot set {name} to `{new}`")));
        }
    }
    Ok(())
}

fn explain(error: io::Error) -> anyhow::Error {
    anyhow!(match Errno::from_io_error(&error) {
        Some(Errno::NOENT | Errno::NODEV) if !is_loaded() => NOT_LOADED,
        Some(Errno::NOENT) =>
            "the loaded module is of another version: run `forerun unload`, then `forerun load`",
        Some(Errno::ACCESS | Errno::PERM) => NOT_ROOT,
        Some(Errno::ROFS) => "/sys is read-only here: run it on the host, outside the container",
        Some(Errno::INVAL) => "the module refused it: `dmesg` says why",
        Some(Errno::BUSY) => "another `forerun compare` is running: wait for it to end",
        Some(Errno::NOSPC) => "its table is full: unload and load the module, then add fewer",
        _ => return error.into(),
    })
}
