//! A kernel that has been built or fetched.

use std::path::PathBuf;

use crate::toolchain::Toolchain;

/// A kernel that is ready to boot.
pub(crate) struct Bootable {
    /// Tells it from other kernels in folder names.
    pub id: String,
    pub image: PathBuf,
    /// The build tree or the headers.
    pub tree: PathBuf,
    pub toolchain: Toolchain,
    /// For a modular kernel, the folder that holds `lib/modules` and the modules that booting needs.
    pub modules: Option<PathBuf>,
}
