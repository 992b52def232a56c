//! The description of a guest.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::disk::{self, Disk};
use crate::emulator::Emulator;
use crate::kernel::Kernel;
use crate::plan::Plan;
use crate::products;
use crate::session::{self, Input, Outcome};

/// A guest to boot. It has 1 GiB of memory and no disks unless told otherwise.
#[derive(Clone, Debug, Default)]
pub struct Vm {
    kernel: Option<Kernel>,
    virtual_time: bool,
    cpus: Option<u32>,
    memory: Option<u64>,
    disks: Vec<Disk>,
    share: Option<PathBuf>,
    timeout: Option<Duration>,
    environment: Vec<(OsString, OsString)>,
    kernel_arguments: Vec<String>,
    programs: Vec<PathBuf>,
    in_memory: Option<Vec<PathBuf>>,
}

impl Vm {
    /// The default guest.
    pub fn new() -> Self {
        Self::default()
    }

    /// Overrides [`Kernel::from_environment`].
    pub fn kernel(mut self, kernel: Kernel) -> Self {
        self.kernel = Some(kernel);
        self
    }

    /// Makes the guest's clock count instructions, one a nanosecond, and skip idle time. The clock jumps while
    /// the guest waits for the host's files, so timed work needs [`Self::in_memory`] too.
    pub fn virtual_time(mut self) -> Self {
        self.virtual_time = true;
        self
    }

    /// The default is 2, or 1 in virtual time.
    pub fn cpus(mut self, count: u32) -> Self {
        self.cpus = Some(count);
        self
    }

    /// The guest's RAM. Disks take none of it.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// Adds a disk. `FORERUN_DISKS` in the guest lists their devices in this order.
    pub fn disk(mut self, disk: Disk) -> Self {
        self.disks.push(disk);
        self
    }

    /// Makes one host folder writable, at its own path.
    pub fn share(mut self, folder: impl Into<PathBuf>) -> Self {
        self.share = Some(folder.into());
        self
    }

    /// Limits the guest's life in real time, not counting builds. There is no limit by default.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = Some(limit);
        self
    }

    /// Like [`Self::timeout`], but leaves a limit that is already set.
    pub fn default_timeout(mut self, limit: Duration) -> Self {
        self.timeout.get_or_insert(limit);
        self
    }

    /// Sets a variable for the command.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// Adds a word to the kernel's command line, after the runner's own.
    pub fn kernel_argument(mut self, argument: impl Into<String>) -> Self {
        self.kernel_arguments.push(argument.into());
        self
    }

    /// Copies a program into guest memory, in `/run/forerun/bin`, which is first on `PATH`.
    pub fn program(mut self, path: impl Into<PathBuf>) -> Self {
        self.programs.push(path.into());
        self
    }

    /// Gives the guest a writable root in its own memory, so that nothing waits for the host.
    ///
    /// That root has these programs, files and folders at their usual paths, with their libraries, and always
    /// `sh`, `mkfs.ext4`, `mkfs.xfs`, `mdadm` and, last on `PATH`, busybox. The host's files are under `/host`.
    pub fn in_memory(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.in_memory.get_or_insert_default().extend(paths.into_iter().map(Into::into));
        self
    }

    /// Builds the kernel, the modules and `forerun`, where they are stale.
    pub fn build(&self) -> Result<()> {
        self.plan().map(drop)
    }

    /// Runs a command on this process's standard streams. With no command, it runs a shell.
    pub fn run(&self, command: &[impl AsRef<OsStr>]) -> Result<Outcome> {
        let command: Vec<_> = command.iter().map(AsRef::as_ref).collect();
        session::run(&self.plan()?, &command, Input::Inherited, &mut io::stdout(), &mut io::stderr())
    }

    /// Runs a command with no input, and passes on its output as it comes.
    pub fn run_into(
        &self,
        command: &[impl AsRef<OsStr>],
        stdout: &mut dyn Write,
        stderr: &mut dyn Write,
    ) -> Result<Outcome> {
        let command: Vec<_> = command.iter().map(AsRef::as_ref).collect();
        session::run(&self.plan()?, &command, Input::Empty, stdout, stderr)
    }

    fn plan(&self) -> Result<Plan<'_>> {
        let cpus = self.cpus.unwrap_or(if self.virtual_time { 1 } else { 2 });
        ensure!((1..=8).contains(&cpus), "a guest can have 1 to 8 CPUs, not {cpus}");
        let memory = self.memory.unwrap_or(1 << 30);
        ensure!((128 << 20..=1 << 40).contains(&memory), "a guest's memory must be from 128M to 1T");
        let memory = memory.next_multiple_of(2 << 20);
        let share = self.share.as_ref().map(|folder| {
            let real = folder.canonicalize().ok().filter(|real| real.is_dir());
            real.with_context(|| format!("cannot share {}: it is not a folder", folder.display()))
        });
        let share = share.transpose()?;

        let kernel = self.kernel.clone().map_or_else(Kernel::from_environment, Ok)?.prepare()?;
        let [forerun_module, disk_module] = products::build_modules(&kernel)?;
        Ok(Plan {
            emulator: Emulator::find()?,
            disks: disk::attach(&self.disks, memory)?,
            programs: [products::build_command()?].into_iter().chain(self.programs.iter().cloned()).collect(),
            forerun_module,
            disk_module,
            kernel,
            kernel_arguments: &self.kernel_arguments,
            virtual_time: self.virtual_time,
            cpus,
            memory,
            share,
            timeout: self.timeout,
            environment: &self.environment,
            in_memory: self.in_memory.as_deref(),
        })
    }
}
