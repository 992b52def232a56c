//! Chooses the compilers for a tree.
//!
//! The kernel's own `kernel` crate is used where the tree has it and the very compiler that wrote it is installed.
//! Everywhere else the module is built on its stand-in, by any recent compiler that has the source of `core`.

use std::{
    env,
    ffi::{OsStr, OsString},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};

use crate::{
    Tree,
    search::{answer, candidates, on_path, series},
};

/// The first with the 2024 edition, and with a flag for each of the kernel's mitigations.
const OLDEST_RUSTC: [u32; 2] = [1, 85];
const OLDEST_BINDGEN: [u32; 2] = [0, 60];

/// Programs that exist, and that suit one tree.
pub struct Tools {
    rustc: PathBuf,
    /// The source of `core`, if the stand-in is used.
    library: Option<PathBuf>,
    bindgen: PathBuf,
    cc: PathBuf,
    /// Only where Kbuild's own choice would be wrong.
    lld: Option<PathBuf>,
}

impl Tools {
    /// Checks the programs that are named, and searches for the others.
    pub fn find(tree: &Tree, rustc: Option<&Path>, bindgen: Option<&Path>) -> Result<Self> {
        let option = |name| tree.options.get(name);
        let (rustc, library) = find_rustc(tree.rustc_of_kernel_crate(), rustc)?;
        let bindgen = find_bindgen(option("BINDGEN_VERSION_TEXT"), bindgen)?;
        let llvm = |name, used, version| {
            let major = option(version).and_then(|digits| digits.parse::<u32>().ok()).unwrap_or(0) / 10_000;
            option(used).map(|_| on_path(&format!("{name}-{major}")).or_else(|_| on_path(name))).transpose()
        };
        let clang = llvm("clang", "CC_IS_CLANG", "CLANG_VERSION")?;
        let cc = clang.map_or_else(|| find_gcc(option("CC_VERSION_TEXT")), Ok)?;
        let lld = llvm("ld.lld", "LD_IS_LLD", "LLD_VERSION")?;
        on_path("make")?;
        Ok(Self { rustc, library, bindgen, cc, lld })
    }

    /// The Rust compiler.
    pub fn rustc(&self) -> &Path {
        &self.rustc
    }

    pub(crate) fn assignments(&self) -> impl Iterator<Item = OsString> {
        let paths = [
            ("RUSTC=", Some(&self.rustc)),
            ("RUST_LIB_SRC=", self.library.as_ref()),
            ("BINDGEN=", Some(&self.bindgen)),
            ("CC=", Some(&self.cc)),
            ("LD=", self.lld.as_ref()),
        ];
        let stand_in = self.library.as_ref().map(|_| "FORERUN_STANDIN=1".into());
        (paths.into_iter())
            .filter_map(|(name, path)| Some([name.as_ref(), path?.as_os_str()].into_iter().collect()))
            .chain(stand_in)
    }
}

/// The kernel's own compiler, or else another with the source of its library.
fn find_rustc(kernels: Option<&str>, named: Option<&Path>) -> Result<(PathBuf, Option<PathBuf>)> {
    let found = candidates("rustc", named)?;
    if let Some((rustc, _)) = found.iter().find(|(_, version)| Some(version.as_str()) == kernels) {
        return Ok((rustc.clone(), None));
    }
    let fix = "install rustc and rust-src (on Debian 12, rustc-web and rust-web-src)";
    let recent = recent("rustc", found, OLDEST_RUSTC, fix)?;
    for (rustc, version) in &recent {
        if let Some(library) = library_of(rustc, version) {
            return Ok((rustc.clone(), Some(library)));
        }
    }
    bail!(
        "{} lacks the source of its library: install rust-src (with rustc-web, rust-web-src), or run \
         `rustup component add rust-src`",
        recent[0].0.display()
    )
}

/// `RUST_LIB_SRC` is the kernel's own variable for it.
fn library_of(rustc: &Path, version: &str) -> Option<PathBuf> {
    let own =
        || Some(Path::new(&answer(rustc, &["--print", "sysroot"])?).join("lib/rustlib/src/rust/library"));
    let library = env::var_os("RUST_LIB_SRC").map(PathBuf::from).or_else(own)?.canonicalize().ok()?;
    // Debian keeps it in /usr/src/rustc-VERSION, and lets one version's source be installed with another's compiler.
    let folder = library.parent().and_then(Path::file_name).and_then(OsStr::to_str);
    let labelled = folder.filter(|folder| folder.starts_with("rustc-")).and_then(series);
    let is_own = labelled.is_none() || labelled == series(version);
    (is_own && library.join("core/src/lib.rs").is_file()).then_some(library)
}

/// The kernel's own version is preferred, but the module's bindings are its own, so any will do.
fn find_bindgen(kernels: Option<&str>, named: Option<&Path>) -> Result<PathBuf> {
    let fix = "install bindgen, or run `cargo install --locked bindgen-cli`";
    let found = recent("bindgen", candidates("bindgen", named)?, OLDEST_BINDGEN, fix)?;
    let (bindgen, _) =
        found.iter().find(|(_, version)| Some(version.as_str()) == kernels).unwrap_or(&found[0]);
    // It loads libclang only once it has a header, and not every package of it depends on that.
    ensure!(
        answer(bindgen, &["/dev/null", "--", "-xc"]).is_some(),
        "{} cannot use libclang: install libclang1 or clang-libs, or name its folder in LIBCLANG_PATH",
        bindgen.display()
    );
    Ok(bindgen.clone())
}

/// Those that are new enough, of which there is at least one.
fn recent(
    name: &str,
    found: Vec<(PathBuf, String)>,
    oldest: [u32; 2],
    fix: &str,
) -> Result<Vec<(PathBuf, String)>> {
    let (recent, old): (Vec<_>, Vec<_>) =
        found.into_iter().partition(|(_, version)| series(version) >= Some(oldest));
    let [major, minor] = oldest;
    let nearest = old.first().map_or("none is installed".to_owned(), |(path, version)| {
        format!("{} is `{version}`", path.display())
    });
    ensure!(
        !recent.is_empty(),
        "the module needs {name} {major}.{minor} or newer, but {nearest}: {fix}, or name one with --{name}"
    );
    Ok(recent)
}

/// The version's first word is the name that the kernel's compiler was run by, such as `gcc-14`.
fn find_gcc(kernels: Option<&str>) -> Result<PathBuf> {
    let own = kernels.and_then(|version| version.split_whitespace().next()).unwrap_or("gcc");
    on_path(own).or_else(|error| on_path("gcc").or(Err(error))).context("the kernel's C compiler")
}
