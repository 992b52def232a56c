//! Debian's own kernel images, each with its headers and its release's compilers, unpacked in the cache and never
//! installed.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use super::Bootable;
use crate::archive::{cached, folder_of};
use crate::host::{entries, find_program, output_of};
use crate::relocate::relocate;
use crate::toolchain::Toolchain;

/// What the guest needs before it can reach the host's files. It loads all else from there on demand.
const BOOT_MODULES: [&str; 5] = ["virtio_pci", "9pnet_virtio", "9p", "virtio_console", "virtio_blk"];

/// The compiler, the source of `core`, and clippy.
pub(super) const RUST: [&str; 3] = ["rustc", "rust-src", "rust-clippy"];
/// The same on Debian 12, whose plain `rustc` is too old.
pub(super) const RUST_WEB: [&str; 3] = ["rustc-web", "rust-web-src", "rust-web-clippy"];

pub(super) fn image(name: &str, suite: &str, rust: [&str; 3]) -> Result<Bootable> {
    let in_cache = format!("{name}-with-headers");
    let root = cached(&in_cache, suite, |suite, folder| {
        // Debian 12's bindgen does not depend on the library that it needs.
        let packages =
            [&["linux-image-amd64", "linux-headers-amd64", "bindgen", "libclang1"], &rust[..]].concat();
        suite.unpack_with_dependencies(&packages, folder)?;
        prepare_modules(folder)?;
        relocate(folder, &folder_of(&in_cache))
    })?;
    let tree = entries(&root.join("usr/src"))?.into_iter().find(|tree| tree.join(".config").exists());
    Ok(Bootable {
        id: name.to_owned(),
        image: root.join("vmlinuz"),
        tree: tree.context("the packages have no headers")?,
        toolchain: Toolchain::unpacked(&root),
        modules: Some(root),
    })
}

fn prepare_modules(folder: &Path) -> Result<()> {
    if !folder.join("lib").exists() {
        symlink("usr/lib", folder.join("lib"))?;
    }
    let modules = entries(&folder.join("lib/modules"))?.pop().context("the package has no modules")?;
    let release = modules.file_name().unwrap_or_default().to_string_lossy();
    let places = [format!("lib/modules/{release}/vmlinuz"), format!("boot/vmlinuz-{release}")];
    let image =
        places.iter().find(|place| folder.join(place).exists()).context("the package has no image")?;
    symlink(image, folder.join("vmlinuz"))?;
    output_of(Command::new(find_program("depmod")?).arg("-b").arg(folder).arg(&*release))?;

    let mut modprobe = Command::new(find_program("modprobe")?);
    modprobe.args(["--config", "/dev/null", "--show-depends", "--all", "-S", &release, "-d"]).arg(folder);
    let steps = output_of(modprobe.args(BOOT_MODULES))?;
    let mut order = Vec::new();
    for path in steps.lines().filter_map(|step| step.trim_end().strip_prefix("insmod ")) {
        if !order.contains(&path) {
            order.push(path);
        }
    }

    fs::create_dir(folder.join("boot-modules"))?;
    for (index, path) in order.into_iter().enumerate() {
        let compression = if path.ends_with(".xz") { ".xz" } else { "" };
        let copy = folder.join(format!("boot-modules/{index:02}.ko{compression}"));
        fs::copy(path, &copy)?;
        if !compression.is_empty() {
            output_of(Command::new("unxz").arg(copy))?;
        }
    }
    Ok(())
}
