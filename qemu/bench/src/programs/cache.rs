//! The suite's directory in the cache, which all checkouts share.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use forerun_guest::{GIB, run};
use forerun_text::inert_path;
use forerun_vm::{cache, find_program, lock};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::suite::progress;

pub const DISK_BYTES: u64 = 4 * GIB;

pub fn folder() -> PathBuf {
    cache().join("programs")
}

/// A short hash, which is the same on every machine.
pub fn digest(bytes: &[u8]) -> String {
    format!("{:010x}", xxh3_64(bytes) >> 24)
}

pub fn digest_of(value: &impl Serialize) -> Result<String> {
    Ok(digest(&serde_json::to_vec(value)?))
}

/// The file or directory `KIND/NAME`. The first time, `make` makes it at the path that it is given.
pub fn kept(kind: &str, name: &str, make: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let parent = folder().join(kind);
    let path = parent.join(name);
    let _lock = (!path.exists()).then(|| lock(&parent)).transpose()?;
    if !path.exists() {
        progress(format_args!("making {kind}/{name}, once"));
        let work = tempfile::tempdir_in(&parent)?;
        let fresh = work.path().join(name);
        make(&fresh).with_context(|| format!("cannot make {}", inert_path(&path)))?;
        fs::rename(fresh, &path)?;
    }
    Ok(path)
}

/// Makes an ext4 image of `contents`, in which root owns the caller's files.
pub fn make_image(contents: &Path, image: &Path) -> Result<()> {
    /// A fixed identity and hash seed give every image the same order of names in a directory.
    const UUID: &str = "666f7265-7275-4e00-8000-000000000002";
    fs::File::create(image)?.set_len(DISK_BYTES)?;
    let mut mkfs = Command::new("unshare");
    mkfs.arg("--map-root-user").arg(find_program("mkfs.ext4")?).args(["-qF", "-b4096", "-U", UUID, "-E"]);
    run(mkfs.arg(format!("lazy_itable_init=0,hash_seed={UUID}")).arg("-d").arg(contents).arg(image))?;
    // mkfs leaves large directories without the index that the kernel would have given them.
    run(Command::new(find_program("e2fsck")?).arg("-fyD").arg(image)).map(drop)
}
