//! The program behind `scripts/vm`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use forerun_text::{parse_duration, parse_size};
use forerun_vm::{Disk, Kernel, Outcome, Vm, lint_modules};

/// The status that `timeout` and `env` use for a failure of their own.
const RUNNER_FAILURE: u8 = 125;
/// 128 plus SIGPIPE, as a shell reports it.
const CLOSED_PIPE: u8 = 141;
const COMMAND_TIMEOUT: Duration = Duration::from_secs(3600);

/// Build what is stale, boot a guest that sees the host's files read-only, and run a command in it as root.
#[derive(Parser)]
#[command(
    name = "scripts/vm",
    bin_name = "scripts/vm",
    after_help = "The exit status is the command's own; 124 is a timeout, and 125 a runner failure or any \
                  kernel oops, warning or lockup."
)]
struct Options {
    /// test, debug, latest, debian-6.1, debian-6.12, debian-latest, or the path of a build tree
    /// [default: $FORERUN_KERNEL, $KDIR or test]
    #[arg(long, value_name = "NAME")]
    kernel: Option<Kernel>,
    /// Count instructions as nanoseconds and skip idle time
    #[arg(long)]
    virtual_time: bool,
    /// [default: 2, or 1 in virtual time]
    #[arg(long, value_name = "N")]
    cpus: Option<u32>,
    /// [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
    /// Add a disk, /dev/PROFILE0 and so on: hdd, cloud, ssd or nvme. `:virtio` or `:image=FILE` may follow
    #[arg(long, value_name = "PROFILE:SIZE")]
    disk: Vec<Disk>,
    /// Make a host folder writable
    #[arg(long, value_name = "DIR")]
    share: Option<PathBuf>,
    /// In real time, not counting builds; 0 for none [default: 3600, or none for a shell]
    #[arg(long, value_name = "SECONDS", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Run from a root in guest memory that has these programs, files and folders; the host's is at /host
    #[arg(long, value_name = "PROGRAM,...", value_delimiter = ',')]
    in_memory: Vec<PathBuf>,
    /// Add a word to the kernel's command line
    #[arg(long, value_name = "WORD")]
    kernel_argument: Vec<String>,
    /// Build the kernel, the modules and forerun, and do not boot
    #[arg(long, conflicts_with = "command")]
    build_only: bool,
    /// Run clippy on the kernel modules, and do not boot
    #[arg(long, conflicts_with_all = ["command", "build_only"])]
    lint_modules: bool,
    /// What to run [default: a shell]
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Options {
    fn vm(&self, kernel: Kernel) -> Vm {
        let mut vm = Vm::new().kernel(kernel);
        vm = self.cpus.into_iter().fold(vm, Vm::cpus);
        vm = self.memory.into_iter().fold(vm, Vm::memory);
        vm = self.disk.iter().cloned().fold(vm, Vm::disk);
        vm = self.share.iter().fold(vm, Vm::share);
        vm = self.kernel_argument.iter().fold(vm, Vm::kernel_argument);
        let timeout = self.timeout.or((!self.command.is_empty()).then_some(COMMAND_TIMEOUT));
        vm = timeout.into_iter().filter(|limit| !limit.is_zero()).fold(vm, Vm::timeout);
        if !self.in_memory.is_empty() {
            vm = vm.in_memory(&self.in_memory);
        }
        if self.virtual_time { vm.virtual_time() } else { vm }
    }
}

fn run(options: &Options) -> Result<u8> {
    let kernel = options.kernel.clone().map_or_else(Kernel::from_environment, Ok)?;
    if options.lint_modules {
        return lint_modules(&kernel).map(|()| 0);
    }
    if options.build_only {
        return options.vm(kernel).build().map(|()| 0);
    }
    let outcome = options.vm(kernel).run(&options.command)?;
    if let Outcome::TimedOut(report) | Outcome::Crashed(report) = &outcome {
        let _ = writeln!(io::stderr(), "vm: {report}");
    }
    Ok(outcome.exit_code())
}

fn main() -> ExitCode {
    let code = match Options::try_parse().map(|options| run(&options)) {
        Ok(Ok(code)) => code,
        Ok(Err(error)) if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) => {
            CLOSED_PIPE
        }
        Ok(Err(error)) => {
            let _ = writeln!(io::stderr(), "vm: {error:#}");
            RUNNER_FAILURE
        }
        Err(usage) => {
            let _ = usage.print();
            if usage.use_stderr() { RUNNER_FAILURE } else { 0 }
        }
    };
    ExitCode::from(code)
}
