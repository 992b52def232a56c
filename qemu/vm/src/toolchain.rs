//! The compilers that build kernels and modules, and the programs that set-up may have unpacked.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::host::{SYSTEM_PATH, cache, find_program, output_of, variable};

const LLVM_LIBRARIES: &str = "/usr/lib/llvm-22/lib";

/// A module on the `kernel` crate must be built by the very compiler that built its kernel.
#[derive(Clone, Debug)]
pub(crate) struct Toolchain {
    rustc: PathBuf,
    bindgen: PathBuf,
    clang: Option<PathBuf>,
    /// The folder of unpacked packages from which all compilers come, if they are not the machine's.
    root: Option<PathBuf>,
}

impl Toolchain {
    /// For a kernel with these options: the user's own choice, else what set-up provided, else what is installed.
    pub fn find(config: &str) -> Result<Self> {
        // Kconfig allows Rust with KASAN only under clang.
        let wants_clang =
            config.lines().any(|line| ["CONFIG_KASAN=y", "CONFIG_CC_IS_CLANG=y"].contains(&line));
        let clang =
            wants_clang.then(|| find_program("clang-22").or_else(|_| find_program("clang"))).transpose()?;
        let rustc = variable("FORERUN_RUSTC").map_or_else(|| packaged("rust/usr", "rustc"), Ok)?;
        let bindgen = variable("FORERUN_BINDGEN").map_or_else(|| packaged("tools", "bindgen"), Ok)?;
        Ok(Self { rustc, bindgen, clang, root: None })
    }

    /// The compilers of a Debian release that is unpacked in `root`.
    pub fn unpacked(root: &Path) -> Self {
        let bin = root.join("usr/bin");
        Self {
            rustc: bin.join("rustc"),
            bindgen: bin.join("bindgen"),
            clang: None,
            root: Some(root.to_owned()),
        }
    }

    pub fn version(&self) -> Result<String> {
        let version = |tool| output_of(Command::new(tool).arg("--version"));
        Ok(version(&self.rustc)? + &version(&self.bindgen)?)
    }

    /// `make` in a kernel's source or build tree.
    pub fn make(&self, tree: &Path) -> Command {
        let mut make = Command::new("make");
        let jobs = std::thread::available_parallelism().map_or(1, usize::from);
        make.arg(format!("-j{jobs}")).arg("-C").arg(tree);
        make.arg(format!("RUSTC={}", self.rustc.display()));
        make.arg(format!("BINDGEN={}", self.bindgen.display()));
        make.arg(format!("RUSTFMT={}", self.rustc.with_file_name("rustfmt").display()));
        make.arg(format!("CLIPPY_DRIVER={}", self.rustc.with_file_name("clippy-driver").display()));
        make.args(self.clang.iter().map(|clang| format!("CC={}", clang.display())));
        if let Some(root) = &self.root {
            let mut path = root.join("usr/bin:").into_os_string();
            path.push(SYSTEM_PATH);
            make.env("PATH", path).env("LIBCLANG_PATH", root.join("usr/lib/x86_64-linux-gnu"));
        } else if variable("LIBCLANG_PATH").is_none() && Path::new(LLVM_LIBRARIES).exists() {
            make.env("LIBCLANG_PATH", LLVM_LIBRARIES);
        }
        make
    }
}

/// A program that set-up put under `prefix` in the cache, or else an installed one.
pub(crate) fn packaged(prefix: &str, name: &str) -> Result<PathBuf> {
    let prefix = cache().join(prefix);
    let unpacked = ["bin", "usr/bin"].into_iter().map(|bin| prefix.join(bin).join(name));
    unpacked.into_iter().find(|path| path.is_file()).map_or_else(|| find_program(name), Ok)
}
