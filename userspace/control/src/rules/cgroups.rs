//! Between a cgroup's folder and its name.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Scope;
use crate::mountinfo::cgroup_root;

/// The path from the root of cgroup2, given that or the folder.
pub fn cgroup_name(path: &Path) -> Result<PathBuf> {
    anyhow::ensure!(!path.as_os_str().is_empty(), "the cgroup's path is empty: the root is /");
    let name = name_under(&root()?, path);
    Scope::Cgroup(name.clone()).order([])?;
    Ok(name)
}

fn name_under(root: &Path, path: &Path) -> PathBuf {
    let folder = path.canonicalize().ok().filter(|folder| folder.starts_with(root));
    let path = folder.as_deref().unwrap_or(path);
    Path::new("/").join(path.strip_prefix(root).unwrap_or(path)).components().collect()
}

/// The folder of the cgroup with this name, which must exist.
pub fn cgroup_folder(name: &Path) -> Result<PathBuf> {
    let root = root()?;
    Some(root.join(name.strip_prefix("/").unwrap_or(name))).filter(|folder| folder.is_dir()).with_context(
        || format!("there is no cgroup {}: name a folder under {}", name.display(), root.display()),
    )
}

fn root() -> Result<PathBuf> {
    cgroup_root().context("cgroups are named in cgroup2: mount -t cgroup2 none /sys/fs/cgroup")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_one_name() {
        let name = |path: &str| name_under(Path::new("/absent/cg"), Path::new(path)).into_os_string();
        for path in ["/absent/cg/a b/c", "/a b/c/", "a b//./c"] {
            assert_eq!(name(path), "/a b/c");
        }
        assert_eq!([name("/absent/cg"), name("/"), name("/absent/cgx")], ["/", "/", "/absent/cgx"]);
    }
}
