//! Places and programs on the host.

use std::env;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, flock};

pub(crate) const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// The root of the source tree that this program was built from.
pub fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("the crate is at qemu/vm")
}

/// Cargo's output folder, which also takes whatever else is built from the checkout.
pub fn target_dir() -> PathBuf {
    let chosen = variable("CARGO_TARGET_DIR").and_then(|folder| std::path::absolute(folder).ok());
    chosen.unwrap_or_else(|| checkout().join("target"))
}

/// Toolchains and kernels, shared by all of a user's checkouts. scripts/toolchain.sh has the same rule.
pub fn cache() -> PathBuf {
    variable("FORERUN_CACHE").unwrap_or_else(|| {
        let home = || variable("HOME").unwrap_or_else(target_dir).join(".cache");
        variable("XDG_CACHE_HOME").unwrap_or_else(home).join("forerun")
    })
}

/// An environment variable that is set and not empty.
pub(crate) fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// Looks in the system's folders and then on `PATH`, as the guest does.
pub fn find_program(name: impl AsRef<OsStr>) -> Result<PathBuf> {
    let (name, own) = (Path::new(&name), env::var_os("PATH").unwrap_or_default());
    env::split_paths(SYSTEM_PATH)
        .chain(env::split_paths(&own))
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .with_context(|| format!("{} is not installed: run scripts/setup", name.display()))
}

/// Tells the user of a slow step. Unlike `eprintln!`, it is not held back by the test harness.
pub(crate) fn say(message: &str) {
    let _ = writeln!(io::stderr(), "vm: {message}");
}

/// Makes `folder` and keeps other builders out of it until the result is dropped.
pub fn lock(folder: &Path) -> Result<File> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let file = File::open(folder)?;
    if flock(&file, FlockOperation::NonBlockingLockExclusive).is_err() {
        say(&format!("waiting for another build in {}", folder.display()));
        flock(&file, FlockOperation::LockExclusive)?;
    }
    Ok(file)
}

/// Runs a program for its standard output.
pub(crate) fn output_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {name}"))?;
    ensure!(output.status.success(), "{name} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Runs a build step with its output in `log`, whose end becomes the error if it fails.
pub(crate) fn run_logged(command: &mut Command, log: &Path) -> Result<()> {
    let name = command.get_program().to_string_lossy().into_owned();
    let file = File::create(log).with_context(|| format!("cannot write {}", log.display()))?;
    command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
    if !command.status().with_context(|| format!("cannot run {name}"))?.success() {
        let text = String::from_utf8_lossy(&fs::read(log)?).into_owned();
        bail!("{name} failed. The end of {}:\n{}", log.display(), last_lines(&text, 80));
    }
    Ok(())
}

pub(crate) fn last_lines(text: &str, count: usize) -> String {
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(count)..].join("\n")
}

/// The entries of a folder, in order.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = fs::read_dir(folder).with_context(|| format!("cannot list {}", folder.display()))?;
    let mut paths = listing.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// A path by which another process can open a nameless file. Such files leave nothing to clean up.
pub(crate) fn path_of(file: &impl AsRawFd) -> String {
    format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd())
}

/// Quotes one word for the shell.
pub(crate) fn quote(word: &OsStr) -> Vec<u8> {
    let pieces: Vec<_> = word.as_bytes().split(|&byte| byte == b'\'').collect();
    [b"'", &pieces.join(&b"'\\''"[..])[..], b"'"].concat()
}
