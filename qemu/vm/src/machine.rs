//! Boots a whole installed system, with its own kernel, initramfs and first process.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::console;
use crate::emulator::Emulator;
use crate::qemu::{self, KERNEL_ARGUMENTS};
use crate::session::Running;

/// How often to check whether QEMU has exited. These guests run for minutes.
const POLL: Duration = Duration::from_millis(500);

/// A guest with one CPU that, unlike a [`crate::Vm`], sees nothing of the host.
pub struct Machine<'a> {
    /// The kernel's image.
    pub kernel: &'a Path,
    /// The initramfs that goes with it.
    pub initramfs: &'a Path,
    /// Words for the kernel's command line, after the runner's own.
    pub kernel_arguments: &'a str,
    /// A raw image of the root file system, which is `/dev/vda`. It keeps what the guest writes.
    pub disk: &'a Path,
    /// The guest's RAM, in bytes.
    pub memory: u64,
    /// The file that takes what the guest writes to `/dev/ttyS1`, as it comes.
    pub output: &'a Path,
}

impl Machine<'_> {
    /// Fails unless the guest turns itself off within `limit`, with a kernel that reported no fault.
    pub fn run(&self, limit: Duration) -> Result<()> {
        let serial = tempfile::NamedTempFile::new()?;
        let mut qemu = qemu::bare(&Emulator::find()?, 1, false);
        qemu.args(["-m", &format!("{}M", self.memory >> 20)]);
        qemu.arg("-kernel").arg(self.kernel).arg("-initrd").arg(self.initramfs);
        qemu.args(["-append", &format!("{KERNEL_ARGUMENTS} root=/dev/vda {}", self.kernel_arguments)]);
        let disk = self.disk.to_string_lossy().replace(',', ",,");
        qemu.args(["-drive", &format!("file={disk},if=virtio,format=raw,cache=unsafe")]);
        for file in [serial.path(), self.output] {
            qemu.arg("-serial").arg([OsStr::new("file:"), file.as_os_str()].join(OsStr::new("")));
        }

        let mut running = Running(qemu.stdin(Stdio::null()).spawn().context("cannot start QEMU")?);
        let start = Instant::now();
        while running.0.try_wait()?.is_none() && start.elapsed() < limit {
            thread::sleep(POLL);
        }
        let text = String::from_utf8_lossy(&fs::read(&serial)?).into_owned();
        let excerpt = format!("--- the guest's console ---\n{}", console::excerpt(&text));
        if let Some(fault) = console::first_fault(&text) {
            bail!("the guest's kernel reported: {fault}\n{excerpt}");
        }
        let status = running.0.try_wait()?.with_context(|| format!("the guest timed out\n{excerpt}"))?;
        ensure!(status.success(), "QEMU ended with {status}");
        ensure!(text.contains("reboot: Power down"), "the guest did not turn itself off\n{excerpt}");
        Ok(())
    }
}
