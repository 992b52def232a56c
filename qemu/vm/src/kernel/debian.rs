//! Debian's own kernel images, unpacked in the cache and never installed.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use super::Bootable;
use crate::archive::cached;
use crate::host::{entries, find_program, output_of};

/// What the guest needs before it can reach the host's files. It loads all else from there on demand.
const BOOT_MODULES: [&str; 5] = ["virtio_pci", "9pnet_virtio", "9p", "virtio_console", "virtio_blk"];

pub(super) fn image(name: &str, suite: &str) -> Result<Bootable> {
    let folder = cached(name, suite, |suite, folder| {
        let image = suite.dependency("linux-image-amd64", "linux-image-")?;
        // Newer kernels come in parts, of which the image package holds none itself.
        let parts = ["linux-base-", "linux-binary-", "linux-modules-"]
            .map(|prefix| suite.dependency(&image, prefix).ok());
        for package in parts.iter().flatten().chain([&image]) {
            suite.unpack(package, folder)?;
        }
        prepare_modules(folder)
    })?;
    Ok(Bootable { id: name.to_owned(), image: folder.join("vmlinuz"), tree: None, modules: Some(folder) })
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
