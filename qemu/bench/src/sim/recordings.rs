//! Recordings of the programs that the papers traced. Each is repeated, as theirs were, so that there is a past to
//! learn from.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::Result;
use forerun_guest::{Disk, FileSystem, Profile, Vm, disks, ext4_image, mount};

use super::job::{Job, SUITE};
use crate::{guest, suite::progress};

const DISK_BYTES: u64 = 256 << 20;
const SCRIPTS: [(&str, &str); 3] = [
    ("grep", "for word in ioctl socket inode flags; do grep -rc $word include; done"),
    ("wc", "for what in -l -w -lw -L; do wc $what include/linux/*.h; done"),
    (
        "compile",
        "for level in 0 1 2; do for file in *.c; do gcc -O$level -Iinclude -c $file -o /run/object; done; done",
    ),
];
/// Each is a C file that includes these headers.
const SOURCES: [&[&str]; 4] = [
    &["stdio.h", "stdlib.h", "string.h"],
    &["stdio.h", "unistd.h", "fcntl.h", "sys/stat.h"],
    &["stdlib.h", "pthread.h", "signal.h"],
    &["string.h", "sys/socket.h", "netinet/in.h", "linux/netlink.h"],
];

pub fn make(folder: &Path) -> Result<Vec<PathBuf>> {
    progress("recording grep, wc and a compile");
    let image = ext4_image("sim-sources", DISK_BYTES, |files| {
        fs::create_dir(files.join("include"))?;
        forerun_guest::run(
            Command::new("cp").args(["-rL", "/usr/include/linux"]).arg(files.join("include")),
        )?;
        for (index, headers) in SOURCES.iter().enumerate() {
            let includes: String = headers.iter().map(|header| format!("#include <{header}>\n")).collect();
            fs::write(
                files.join(format!("part{index}.c")),
                format!("{includes}int part{index}(int x) {{ return x * x; }}\n"),
            )?;
        }
        Ok(())
    })?;
    let vm = Vm::new()
        .disk(Disk::new(Profile::Nvme, DISK_BYTES).image(image))
        .share(folder)
        .timeout(Duration::from_secs(1800));
    guest::run_named::<()>(SUITE, &vm, &Job::Record(folder.into()), Ok)?;
    Ok(SCRIPTS.iter().map(|(name, _)| folder.join(name)).collect())
}

pub fn in_guest(folder: &Path) -> Result<()> {
    let files = mount(&disks()[0], FileSystem::Ext4)?;
    for (name, script) in SCRIPTS {
        let recording = Path::new("/run").join(name);
        let mut command = Command::new("forerun");
        forerun_guest::run(
            command
                .args(["record", "-o"])
                .arg(&recording)
                .args(["--", "sh", "-c", script])
                .current_dir(&files),
        )?;
        fs::write(folder.join(name), fs::read(recording)?)?;
    }
    Ok(())
}
