//! A kernel's headers or build tree, checked for all that a module needs of it.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use forerun_kernel_info::Options;

/// What building a kernel with Rust leaves, and what most distributions' headers leave out.
const METADATA: [&str; 3] = ["rust/libcore.rmeta", "rust/libkernel.rmeta", "rust/libmacros.so"];

/// A tree that has passed every check.
pub struct Tree {
    path: PathBuf,
    release: String,
    pub(crate) options: Options,
}

impl Tree {
    /// The named tree, or else the running kernel's. Each refusal is one line with its fix.
    pub fn open(named: Option<&Path>) -> Result<Self> {
        let running = forerun_kernel_info::release();
        let installed = PathBuf::from(format!("/lib/modules/{running}/build"));
        let path = named.unwrap_or(&installed);
        let shown = path.display();
        let package = named.map_or(format!("linux-headers-{running} or kernel-devel"), |_| "them".to_owned());
        ensure!(
            path.join("Makefile").is_file(),
            "there are no kernel headers at {shown}: install {package}, or name a build tree with --kdir"
        );
        let unbuilt =
            || format!("{shown} has not been built: run `make` there, or name its O= folder with --kdir");
        let options = Options::read(&path.join(".config")).ok().with_context(unbuilt)?;
        options.check_for_module().with_context(|| shown.to_string())?;
        let header = fs::read_to_string(path.join("include/generated/utsrelease.h")).unwrap_or_default();
        let release = header.split('"').nth(1).with_context(unbuilt)?.to_owned();
        ensure!(
            path.join("Module.symvers").is_file(),
            "{shown} has no Module.symvers: run `make modules` there"
        );
        Ok(Self { path: path.canonicalize()?, release, options })
    }

    /// Its folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What `uname -r` prints under this kernel.
    pub fn release(&self) -> &str {
        &self.release
    }

    /// If it has the `kernel` crate, the version of the one compiler that can read that.
    pub(crate) fn rustc_of_kernel_crate(&self) -> Option<&str> {
        let has_crate =
            self.options.get("RUST").is_some() && METADATA.iter().all(|file| self.path.join(file).is_file());
        self.options.get("RUSTC_VERSION_TEXT").filter(|_| has_crate)
    }
}
