//! Packs what the guest has in its own memory from the start.
//!
//! `/forerun` becomes the guest's `/run/forerun`, and `/new` its root.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::host::{entries, output_of};
use crate::libraries::Closure;
use crate::plan::Plan;
use crate::toolchain::packaged;

// File types and permissions, as in `st_mode`.
const FOLDER: u32 = 0o040_755;
const PROGRAM: u32 = 0o100_755;
const DATA: u32 = 0o100_644;
const LINK: u32 = 0o120_777;

const ALWAYS_IN_MEMORY: [&str; 5] = ["/bin/sh", "/usr/bin/env", "mkfs.ext4", "mkfs.xfs", "mdadm"];
const CONFIGURATION: [&str; 4] = ["/etc/ld.so.cache", "/etc/mke2fs.conf", "/etc/passwd", "/etc/group"];

struct Archive(BufWriter<File>);

impl Archive {
    fn add(&mut self, name: &str, mode: u32, contents: &[u8]) -> Result<()> {
        self.add_dated(name, mode, 0, contents)
    }

    fn add_dated(&mut self, name: &str, mode: u32, time: u32, contents: &[u8]) -> Result<()> {
        let length = u32::try_from(contents.len()).with_context(|| format!("{name} is too large"))?;
        let mut entry = cpio::NewcBuilder::new(name).mode(mode).mtime(time).write(&mut self.0, length);
        entry.write_all(contents)?;
        entry.finish()?;
        Ok(())
    }

    /// Keeps the time, by which Python, for one, knows that its compiled files are current.
    fn copy(&mut self, name: &str, path: &Path) -> Result<()> {
        let failure = || format!("cannot copy {} into the guest", path.display());
        let metadata = path.symlink_metadata().with_context(failure)?;
        let contents = match path.read_link() {
            Ok(target) => target.into_os_string().into_encoded_bytes(),
            Err(_) if metadata.is_dir() => Vec::new(),
            Err(_) => fs::read(path).with_context(failure)?,
        };
        self.add_dated(name, metadata.mode(), metadata.mtime() as u32, &contents)
    }

    fn copy_into(&mut self, folder: &str, path: &Path) -> Result<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let real = path.canonicalize().with_context(|| format!("cannot find {}", path.display()))?;
        self.copy(&format!("{folder}/{name}"), &real)
    }
}

pub(crate) fn pack(plan: &Plan, settings: &[u8]) -> Result<File> {
    let mut archive = Archive(BufWriter::new(tempfile::tempfile()?));
    for folder in ["proc", "host", "new", "modules", "forerun", "forerun/bin"] {
        archive.add(folder, FOLDER, &[])?;
    }
    let busybox = packaged("busybox", "busybox")?;
    archive.copy_into("forerun", &busybox)?;
    archive.add("init", PROGRAM, include_bytes!("../init/mount.sh"))?;
    archive.add("forerun/run.sh", DATA, include_bytes!("../init/run.sh"))?;
    archive.add("forerun/settings", DATA, settings)?;

    // Not every build of busybox runs its applets without links to them.
    let applets = output_of(Command::new(&busybox).arg("--list"))?;
    archive.add("forerun/applets", FOLDER, &[])?;
    for applet in applets.lines() {
        archive.add(&format!("forerun/applets/{applet}"), LINK, b"../busybox")?;
    }

    for program in &plan.programs {
        archive.copy_into("forerun/bin", program)?;
    }
    archive.add("forerun/forerun.ko", DATA, &plan.forerun_module)?;
    archive.add("forerun/model_disk.ko", DATA, &plan.disk_module)?;
    if let Some(modules) = &plan.kernel.modules {
        for module in entries(&modules.join("boot-modules"))? {
            archive.copy_into("modules", &module)?;
        }
        let host = if plan.in_memory.is_some() { "/host" } else { "" };
        let modprobe = format!("#!/bin/sh\nexec /sbin/modprobe -d '{host}{}' \"$@\"\n", modules.display());
        archive.add("forerun/bin/modprobe", PROGRAM, modprobe.as_bytes())?;
    }
    for path in memory_root(plan)?.0 {
        let name = path.to_str().with_context(|| format!("the name {} is not UTF-8", path.display()))?;
        archive.copy(&format!("new{name}"), &path)?;
    }

    let file = cpio::newc::trailer(archive.0)?.into_inner()?;
    // The kernel unpacks it into a file system that may take half of what the archive itself leaves free.
    let needed = 3 * (file.metadata()?.len() >> 20) + 64;
    ensure!(plan.memory >> 20 >= needed, "the guest's files need more memory: give it {needed}M or more");
    Ok(file)
}

fn memory_root(plan: &Plan) -> Result<Closure> {
    let mut closure = Closure::default();
    let Some(wanted) = plan.in_memory else { return Ok(closure) };
    let modprobe = plan.kernel.modules.as_ref().map(|_| "/sbin/modprobe");
    let configuration = CONFIGURATION.into_iter().filter(|file| Path::new(file).exists());
    for path in ALWAYS_IN_MEMORY.into_iter().chain(modprobe).chain(configuration) {
        closure.add(Path::new(path))?;
    }
    wanted.iter().try_for_each(|path| closure.add(path))?;
    plan.programs.iter().try_for_each(|program| closure.add_libraries(program))?;
    Ok(closure)
}
