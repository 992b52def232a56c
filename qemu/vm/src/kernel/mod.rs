//! The kernels that a guest can boot.

mod bootable;
mod debian;
mod source;

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};

pub(crate) use self::bootable::Bootable;
use crate::host::variable;
use crate::toolchain::Toolchain;

/// A kernel, built or fetched on first use and then kept in the cache.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kernel {
    /// Unpatched Linux 6.12 with Rust and BTF.
    Test,
    /// The same with lockdep, atomic-sleep checks, KASAN, kmemleak, fault injection and full preemption.
    Debug,
    /// The test configuration on the newest source in Debian 13's backports.
    Latest,
    /// Debian 12's own image.
    Debian6_1,
    /// Debian 13's own image.
    Debian6_12,
    /// Debian's own image of [`Self::Latest`].
    DebianLatest,
    /// A build tree of the user's own.
    Tree(PathBuf),
}

const NAMES: [(&str, Kernel); 6] = [
    ("test", Kernel::Test),
    ("debug", Kernel::Debug),
    ("latest", Kernel::Latest),
    ("debian-6.1", Kernel::Debian6_1),
    ("debian-6.12", Kernel::Debian6_12),
    ("debian-latest", Kernel::DebianLatest),
];

impl Kernel {
    /// The kernel that `FORERUN_KERNEL` names, else the tree in `KDIR`, else the test kernel.
    pub fn from_environment() -> Result<Self> {
        Self::from_environment_or(Self::Test)
    }

    /// [`Self::from_environment`] with another default.
    pub fn from_environment_or(default: Self) -> Result<Self> {
        match (variable("FORERUN_KERNEL"), variable("KDIR")) {
            (Some(name), _) => name.to_string_lossy().parse().context("in FORERUN_KERNEL"),
            (None, Some(tree)) => Ok(Self::Tree(tree)),
            (None, None) => Ok(default),
        }
    }

    /// The tree that modules for it are built against. Builds the kernel if need be.
    pub fn build_tree(&self) -> Result<PathBuf> {
        Ok(self.prepare()?.tree)
    }

    pub(crate) fn prepare(&self) -> Result<Bootable> {
        let prepared = match self {
            Self::Test => source::build("test", &source::Source::installed()?, &["test"], 14),
            Self::Debug => source::build("debug", &source::Source::installed()?, &["test", "debug"], 20),
            Self::Latest => source::build("latest", &source::Source::latest()?, &["test", "latest"], 18),
            Self::Debian6_1 => debian::image("debian-6.1", "bookworm", debian::RUST_WEB),
            Self::Debian6_12 => debian::image("debian-6.12", "trixie", debian::RUST),
            Self::DebianLatest => debian::image("debian-latest", "trixie-backports", debian::RUST),
            Self::Tree(tree) => own_tree(tree),
        };
        prepared.with_context(|| format!("cannot prepare the kernel `{self}`"))
    }
}

fn own_tree(tree: &Path) -> Result<Bootable> {
    let tree = tree.canonicalize()?;
    let image = tree.join(source::IMAGE);
    ensure!(image.is_file(), "{} is missing: run `make bzImage modules` there", image.display());
    let config = std::fs::read_to_string(tree.join(".config")).context("it has no .config")?;
    let id = format!("own-{:08x}", crc32fast::hash(tree.as_os_str().as_encoded_bytes()));
    Ok(Bootable { id, image, tree, toolchain: Toolchain::find(&config)?, modules: None })
}

impl FromStr for Kernel {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        match NAMES.into_iter().find(|(name, _)| *name == text) {
            Some((_, kernel)) => Ok(kernel),
            None if text.contains('/') => Ok(Self::Tree(text.into())),
            None => bail!(
                "`{text}` is not a kernel: choose {}, or give the path of a build tree",
                NAMES.map(|(name, _)| name).join(", ")
            ),
        }
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tree(tree) => tree.display().fmt(out),
            _ => NAMES.iter().filter(|(_, kernel)| kernel == self).try_for_each(|(name, _)| name.fmt(out)),
        }
    }
}
