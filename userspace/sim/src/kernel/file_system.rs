//! What differs between file systems.

use rustc_hash::FxHashSet;

#[derive(Default)]
pub(crate) struct FileSystem {
    pub(super) has_large_folios: bool,
    /// The extents of each file that it has looked up, if a look-up takes memory.
    pub(super) known_extents: Option<FxHashSet<(u32, u64)>>,
}

impl FileSystem {
    /// Small folios. The first read of an extent takes a page for the extent tree, once the window's own are
    /// allocated and locked, and that charge may not fail.
    pub fn ext4() -> Self {
        Self { has_large_folios: false, known_extents: Some(FxHashSet::default()) }
    }

    pub fn xfs() -> Self {
        Self { has_large_folios: true, known_extents: None }
    }
}
