//! Builds what a guest takes from the checkout: the command and the kernel modules.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};

use crate::host::{checkout, entries, lock, run_logged, say, target_dir, variable};
use crate::kernel::{Bootable, Kernel};

/// A kernel module and the part of the checkout that it is built from.
struct Module {
    name: &'static str,
    kbuild_folder: &'static str,
    sources: &'static [&'static str],
}

const FORERUN: Module =
    Module { name: "forerun", kbuild_folder: "", sources: &["Kbuild", "kmod", "policy/src"] };

const MODEL_DISK: Module = Module {
    name: "model_disk",
    kbuild_folder: "qemu/model-disk",
    sources: &["qemu/model-disk", "disks/src/models", "kmod/facade"],
};

const BUILDS: &str = "modules";

impl Module {
    fn stage(&self, kernel: &Bootable, purpose: &str) -> PathBuf {
        target_dir().join(purpose).join(&kernel.id).join(self.name)
    }

    fn read(&self) -> Result<Sources> {
        let mut files = Vec::new();
        self.sources.iter().try_for_each(|source| read_sources(Path::new(source), &mut files))?;
        Ok(files)
    }

    /// Builds in a copy of the sources, one for each kernel, so that the checkout stays clean. Returns the `.ko`.
    fn make(&self, kernel: &Bootable, purpose: &str, flags: &[&str]) -> Result<Vec<u8>> {
        let stage = self.stage(kernel, purpose);
        let _lock = lock(&stage)?;
        let folder: PathBuf = stage.join(self.kbuild_folder).components().collect();
        let (object, stamp) = (folder.join(format!("{}.ko", self.name)), stage.join("built-from"));

        let files = self.read()?;
        let mut manifest = format!("{:?}\n", fs::metadata(&kernel.image)?.modified()?);
        for (path, contents) in &files {
            manifest += &format!("{:08x} {}\n", crc32fast::hash(contents), path.display());
        }
        let last_manifest = fs::read_to_string(&stamp).unwrap_or_default();
        if last_manifest != manifest || !object.exists() {
            say(&format!("building {}.ko for {} (under a minute)", self.name, kernel.id));
            // A file that has left the checkout could shadow the module that took its place.
            let staged = last_manifest.lines().skip(1).filter_map(|line| line.split_once(' '));
            for (_, gone) in staged.filter(|(_, old)| files.iter().all(|(path, _)| path != Path::new(old))) {
                fs::remove_file(stage.join(gone)).ok();
            }
            fs::write(&stamp, format!("unfinished: {manifest}"))?;
            for (path, contents) in &files {
                write_if_changed(&stage.join(path), contents)?;
            }
            let mut make = kernel.toolchain.make(&kernel.tree);
            make.arg(format!("M={}", folder.display())).args(flags).arg("modules");
            let log = stage.join("build.log");
            run_logged(&mut make, &log)?;
            // Kbuild goes on after them, but each means a missing mitigation or a wrong stack trace.
            let printed = String::from_utf8_lossy(&fs::read(&log)?).into_owned();
            let warnings: Vec<_> = printed.lines().filter(|line| line.contains("objtool:")).collect();
            if !warnings.is_empty() {
                // Or the next make would find nothing to do, and so nothing to warn of.
                fs::remove_dir_all(&stage)?;
                bail!("objtool has warnings:\n{}", warnings.join("\n"));
            }
            fs::write(&stamp, manifest)?;
        }
        fs::read(&object).with_context(|| format!("make left no {}", object.display()))
    }
}

/// The contents of forerun.ko and of model_disk.ko.
pub(crate) fn build_modules(kernel: &Bootable) -> Result<[Vec<u8>; 2]> {
    Ok([FORERUN.make(kernel, BUILDS, &[])?, MODEL_DISK.make(kernel, BUILDS, &[&shared_core(kernel)])?])
}

/// Files by their path in the checkout, with their contents.
pub type Sources = Vec<(PathBuf, Vec<u8>)>;

/// What forerun.ko and model_disk.ko are built from.
pub fn module_sources() -> Result<[Sources; 2]> {
    Ok([FORERUN.read()?, MODEL_DISK.read()?])
}

/// Runs clippy on both modules. A warning of rustc or the C compiler fails it too.
pub fn lint_modules(kernel: &Kernel) -> Result<()> {
    let kernel = kernel.prepare()?;
    FORERUN.make(&kernel, BUILDS, &[])?;
    let flags = ["CLIPPY=1", "KRUSTFLAGS=-Dwarnings", "KCFLAGS=-Werror", &shared_core(&kernel)];
    [FORERUN, MODEL_DISK].iter().try_for_each(|module| module.make(&kernel, "module-lints", &flags).map(drop))
}

/// Has a build on the stand-in take `core` from forerun.ko's.
fn shared_core(kernel: &Bootable) -> String {
    format!("FORERUN_CORE={}", FORERUN.stage(kernel, BUILDS).display())
}

fn read_sources(relative: &Path, files: &mut Sources) -> Result<()> {
    let path = checkout().join(relative);
    if path.is_dir() {
        for entry in entries(&path)? {
            read_sources(entry.strip_prefix(checkout())?, files)?;
        }
    } else if !is_leftover(&path) {
        files.push((relative.to_owned(), fs::read(&path)?));
    }
    Ok(())
}

/// Editors' files, and the products of a `make` in the checkout itself.
fn is_leftover(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.')
        || ["~", ".o", ".ko", ".mod", ".mod.c", ".rlib"].iter().any(|end| name.ends_with(end))
}

/// An unchanged file keeps its time, so that make rebuilds only what it must.
fn write_if_changed(path: &Path, contents: &[u8]) -> Result<()> {
    if !fs::read(path).is_ok_and(|old| old == contents) {
        fs::create_dir_all(path.parent().context("a file has a folder")?)?;
        fs::write(path, contents)?;
    }
    Ok(())
}

fn no_build() -> bool {
    variable("FORERUN_NO_BUILD").is_some_and(|value| value != Path::new("0"))
}

/// The `forerun` command. Cargo is asked once in the life of a process.
pub fn build_command() -> Result<PathBuf> {
    static ASKED: Mutex<bool> = Mutex::new(false);
    let program = target_dir().join("release/forerun");
    let mut asked = ASKED.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if !(program.exists() && (*asked || no_build())) {
        if !program.exists() {
            say("building forerun (about 3 minutes)");
        }
        let mut cargo = Command::new("cargo");
        cargo.args(["build", "--quiet", "--release", "--workspace", "--bin", "forerun", "--target-dir"]);
        cargo.arg(target_dir()).current_dir(checkout()).stdin(Stdio::null());
        // What `cargo test` sets for a test would make build scripts that watch these variables run again.
        for (name, _) in std::env::vars_os() {
            let prefixes = ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"];
            if prefixes.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
                cargo.env_remove(name);
            }
        }
        ensure!(cargo.status().context("cannot run cargo")?.success(), "forerun does not build");
        *asked = true;
    }
    Ok(program)
}
