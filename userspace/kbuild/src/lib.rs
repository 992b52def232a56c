//! Carries the module's source, and builds it for a user's kernel.

mod search;
mod source;
mod tools;
mod tree;

use std::{
    ffi::OsString,
    fs::{self, Permissions},
    io,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

pub use source::{built_path, write_source};
pub use tools::Tools;
pub use tree::Tree;

/// It includes every header that the module uses, and takes seconds.
const CHECK_TARGET: &str = "kmod/kernel/helpers.o";
const NO_MAKE: &str = "cannot run make: install it";
/// How Kbuild begins the line with which it refuses a kernel, after `forerun: `.
const REFUSAL: &str = "cannot build for this kernel: ";

/// A kernel tree, and the compilers that suit it.
pub struct Build<'a> {
    /// The kernel to build for.
    pub tree: &'a Tree,
    /// What [`Tools::find`] gave for that tree.
    pub tools: &'a Tools,
    /// More arguments for `make`, which override ours.
    pub make_arguments: &'a [OsString],
}

impl Build<'_> {
    /// Asks Kbuild, which alone knows what the source needs of a kernel, and compiles the C helpers. A refusal is
    /// one line. The source is that in the named folder, or else the one that this program carries.
    pub fn check(&self, source: Option<&Path>) -> Result<()> {
        let Some(source) = source else { return self.check(Some(carried_source()?.path())) };
        let output = self.make(source)?.arg(CHECK_TARGET).output().context(NO_MAKE)?;
        let said = String::from_utf8_lossy(&output.stderr);
        if let Some(refusal) = said.lines().find_map(|line| line.get(line.find(REFUSAL)?..)) {
            bail!("{}", refusal.trim_end_matches(".  Stop."));
        }
        let first =
            said.lines().find(|line| ["error", "not found", "***"].iter().any(|mark| line.contains(mark)));
        ensure!(output.status.success(), "{REFUSAL}{}", first.unwrap_or("make fails"));
        Ok(())
    }

    /// Builds the source that this program carries, and replaces `output` with the module in one step.
    pub fn carried(&self, output: &Path) -> Result<()> {
        let refusal =
            || format!("cannot write {}: use sudo, or name another place with --output", output.display());
        ensure!(!output.is_dir(), "{} is a folder: name a file, such as forerun.ko in it", output.display());
        // Made first, so that a place that cannot be written costs no build.
        let mut fresh = file_beside(output).with_context(refusal)?;
        let source = carried_source()?;
        io::copy(&mut fs::File::open(self.in_place(source.path())?)?, &mut fresh).with_context(refusal)?;
        fresh.persist(output).map(drop).with_context(refusal)
    }

    /// Builds in a folder of source, and returns the path of the module there.
    pub fn in_place(&self, source: &Path) -> Result<PathBuf> {
        let status = self.make(source)?.arg("modules").stdout(io::stderr()).status().context(NO_MAKE)?;
        ensure!(
            status.success(),
            "the module does not build for Linux {}: see make's errors above",
            self.tree.release()
        );
        Ok(source.canonicalize()?.join("forerun.ko"))
    }

    fn make(&self, source: &Path) -> Result<Command> {
        let is_source = source.join("kmod/forerun_main.rs").is_file();
        ensure!(
            is_source,
            "{} is not the module's source: `forerun module source` writes it",
            source.display()
        );
        let source = source.canonicalize()?;
        let is_plain = |c: char| c.is_alphanumeric() || "/._-+~@".contains(c);
        ensure!(
            source.to_str().is_some_and(|path| path.chars().all(is_plain)),
            "Kbuild cannot work in {}: name a folder without spaces or punctuation, in --source or TMPDIR",
            source.display()
        );
        let mut make = Command::new("make");
        let jobs = std::thread::available_parallelism().map_or(1, usize::from);
        make.arg(format!("-j{jobs}")).arg("--no-print-directory").arg("-C").arg(self.tree.path());
        make.arg(format!("M={}", source.display())).args(self.tools.assignments()).args(self.make_arguments);
        Ok(make)
    }
}

fn carried_source() -> Result<TempDir> {
    let folder = tempfile::tempdir().context("cannot make a folder to build in: check TMPDIR")?;
    write_source(folder.path())?;
    Ok(folder)
}

fn file_beside(output: &Path) -> io::Result<tempfile::NamedTempFile> {
    let output = std::path::absolute(output)?;
    let folder = output.parent().ok_or(io::ErrorKind::IsADirectory)?;
    fs::create_dir_all(folder)?;
    tempfile::Builder::new().permissions(Permissions::from_mode(0o644)).tempfile_in(folder)
}
