//! Runs all of forerun under faults, and checks every byte that is read. docs/soak.md lists the faults.
//!
//! This program boots a guest and runs itself there. The runner fails on any oops, warning or lockup.

mod background;
mod faults;
mod images;
mod rounds;
mod scene;
mod schedule;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use clap::builder::PossibleValuesParser;
use forerun_guest::{Kernel, MIB, Vm, inside, rerun};
use forerun_text::parse_duration;

/// For setting up, for the last round and for the search for leaks, on a slow and busy host.
const GRACE: Duration = Duration::from_secs(45 * 60);
/// Under emulation the debug kernel takes up to four times the duration to meet the quotas, and a busy host
/// doubles that.
const LONGEST_OVERRUN: u32 = 8;

/// Runs readahead, raid, record and predict under faults, and fails on a wrong byte, an oops, a warning, a lock
/// inversion or a leak.
#[derive(Parser)]
#[command(name = "scripts/soak", bin_name = "scripts/soak")]
struct Arguments {
    /// How long the rounds of faults run. It then finishes its quotas: 1,000 loads and 2,000 cgroups for 30
    /// minutes
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "30m")]
    duration: Duration,
    /// Stop after this long even if quotas are unmet. The final checks still run, and each unmet quota is
    /// reported
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    time_limit: Option<Duration>,
    /// Only these faults
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(faults::ALL.iter().map(|fault| fault.name)))]
    fault: Vec<String>,
    /// Only the debug kernel can fail allocations and find leaks and lock inversions
    #[arg(long, value_name = "NAME", default_value = "debug")]
    kernel: Kernel,
    /// The guest's CPUs
    #[arg(long, value_name = "N", default_value_t = usual_cpus())]
    cpus: u32,
    /// For a host so busy that the debug kernel's timer ticks take all its time. It finds fewer races
    #[arg(long)]
    virtual_time: bool,
}

/// With more CPUs than the host has, the guest's spend their time spinning for those that are not running.
fn usual_cpus() -> u32 {
    std::thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 4) as u32)
}

fn boot(arguments: Arguments) -> Result<()> {
    let vm = Vm::new().kernel(arguments.kernel).cpus(arguments.cpus).memory(768 * MIB);
    // Short grace periods expose use-after-free sooner, and make unloading quick.
    let vm = vm.kernel_argument("rcupdate.rcu_expedited=1");
    let vm = if arguments.virtual_time { vm.virtual_time() } else { vm };
    let vm = vm.timeout(arguments.duration.saturating_mul(LONGEST_OVERRUN).saturating_add(GRACE));
    let vm = scene::with_disks(vm, &images::small()?).in_memory(["stress-ng"]);
    let passed_on: Vec<_> = std::env::args_os().skip(1).collect();
    rerun(&vm, &passed_on, &mut io::stdout(), &mut io::stderr())?.success()
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let result = if inside() {
        schedule::run(arguments.duration, arguments.time_limit.unwrap_or(Duration::MAX), &arguments.fault)
    } else {
        boot(arguments)
    };
    result.map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "soak: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
