//! QEMU's command line.

use std::fs::{self, File, OpenOptions};
use std::os::unix::process::CommandExt;
use std::process::Command;

use forerun_disk_profiles::{Profile, Timing};
use rustix::process::{Signal, set_parent_process_death_signal};

use crate::disk::{Attached, Bus, first_address};
use crate::emulator::Emulator;
use crate::host::path_of;
use crate::plan::Plan;
use crate::stacks::{self, Monitor};

/// A fault stops the guest at once. The watchdogs are patient, because a busy host starves an emulated CPU.
/// With memory hot-plug, the kernel would take the model disks' storage for RAM.
pub(crate) const KERNEL_ARGUMENTS: &str = "console=ttyS0 loglevel=5 panic=-1 oops=panic panic_on_warn=1 softlockup_panic=1 \
    sysctl.kernel.hung_task_panic=1 sysctl.kernel.panic_on_rcu_stall=1 watchdog_thresh=30 \
    rcupdate.rcu_cpu_stall_timeout=90 mitigations=off no_timer_check tsc=reliable i8042.nokbd i8042.noaux \
    null_blk.nr_devices=0 raid=noautodetect acpi_no_memhotplug cryptomgr.notests hostname=guest";

/// The clock leaps while the guest waits for the host, which would pass for a hung task.
const VIRTUAL_TIME_ARGUMENTS: &str = "tsc_early_khz=1000000 sysctl.kernel.hung_task_timeout_secs=0 nokaslr";

/// While one emulated CPU sizes PCI devices, and so changes the memory map, QEMU can send another's write to the wrong
/// device. It then fails an assertion, or loses the end of an interrupt, after which that CPU's timer never fires.
/// So the other CPUs stay off until `run.sh` starts them.
const PARALLEL_EMULATION_ARGUMENTS: &str = "maxcpus=1 noreplace-smp";

/// Nameless files that QEMU writes. It never has to wait for a file, as it might for a pipe.
pub(crate) struct Outputs {
    pub console: File,
    pub stdout: File,
    pub stderr: File,
    pub status: File,
}

/// QEMU's own standard input must be the terminal if there is one, and otherwise a socket for the guest's input.
pub(crate) fn command(
    plan: &Plan,
    initramfs: &File,
    outputs: &Outputs,
    monitor: &Monitor,
    terminal: bool,
) -> Command {
    let mut qemu = bare(&plan.emulator, plan.cpus, plan.virtual_time);
    add_disks(&mut qemu, plan);

    let timing = match plan.virtual_time {
        true => VIRTUAL_TIME_ARGUMENTS,
        false if has_kvm() => "",
        false => PARALLEL_EMULATION_ARGUMENTS,
    };
    // Interpreting ACPI's routing table takes minutes under KASAN, and virtio needs none of it.
    let routing = if plan.kernel.id.starts_with("debug-") { "acpi=noirq" } else { "" };
    qemu.arg("-kernel").arg(&plan.kernel.image).args(["-initrd", &path_of(initramfs), "-append"]);
    let chosen = plan.kernel_arguments.join(" ");
    qemu.arg([KERNEL_ARGUMENTS, stacks::KERNEL_ARGUMENTS, timing, routing, &chosen].join(" "));

    let export = "local,security_model=none,multidevs=remap";
    qemu.args(["-virtfs", &format!("{export},mount_tag=host,path=/,readonly=on")]);
    if let Some(share) = &plan.share {
        let path = share.to_string_lossy().replace(',', ",,");
        qemu.args(["-virtfs", &format!("{export},mount_tag=share,path={path}")]);
    }
    add_streams(&mut qemu, outputs, terminal);
    let commands = format!("file,id=monitor,path=/dev/null,input-path={}", path_of(&monitor.theirs));
    qemu.args(["-chardev", &commands, "-mon", "monitor"]);
    qemu
}

/// A machine with processors and no devices, which ends when this process does.
pub(crate) fn bare(emulator: &Emulator, cpus: u32, virtual_time: bool) -> Command {
    let mut qemu = emulator.command();
    qemu.args(["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-machine", "pc"]);
    add_processor(&mut qemu, cpus, virtual_time);
    // SAFETY: the closure makes two system calls, and neither allocates nor takes a lock.
    unsafe {
        qemu.pre_exec(|| {
            // With huge pages, each small write to a blank disk would cost the host 2 MiB.
            let _ = rustix::thread::disable_transparent_huge_pages(true);
            Ok(set_parent_process_death_signal(Some(Signal::TERM))?)
        });
    }
    qemu
}

fn add_processor(qemu: &mut Command, cpus: u32, virtual_time: bool) {
    qemu.args(["-smp", &cpus.to_string()]);
    if !virtual_time && has_kvm() {
        qemu.args(["-accel", "kvm", "-cpu", "host"]);
        return;
    }
    // Later models have ERMS, with which a copy takes an emulated instruction for each byte and not for eight.
    qemu.args(["-cpu", "Nehalem,phys-bits=46,pdpe1gb=on"]);
    qemu.args(["-accel", if virtual_time { "tcg,thread=single" } else { "tcg,thread=multi" }]);
    if virtual_time {
        qemu.args(["-icount", "shift=0,sleep=off", "-rtc", "clock=vm"]);
    }
}

/// /dev/kvm can exist where the CPU cannot run a guest.
fn has_kvm() -> bool {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    cpus.split_whitespace().any(|flag| flag == "vmx" || flag == "svm")
        && OpenOptions::new().read(true).write(true).open("/dev/kvm").is_ok()
}

fn add_disks(qemu: &mut Command, plan: &Plan) {
    let mut end = None;
    for Attached { name, profile, bytes, bus, contents } in &plan.disks {
        let file = contents.as_ref().map(path_of);
        match bus {
            Bus::Model { address } => {
                let backend = file.map_or("ram".into(), |file| format!("file,mem-path={file}"));
                let options = "share=off,reserve=off,dump=off";
                qemu.args(["-object", &format!("memory-backend-{backend},id={name},size={bytes},{options}")]);
                qemu.args(["-device", &format!("pc-dimm,memdev={name},addr={address}")]);
                end = Some(address + bytes.next_multiple_of(1 << 30));
            }
            Bus::Virtio { .. } => {
                let (file, limits) = (file.unwrap_or_default(), throttle(*profile));
                let options = "if=none,format=raw,cache=unsafe,discard=unmap,file.locking=off";
                qemu.args(["-drive", &format!("id={name},file={file},{options},{limits}")]);
                qemu.args(["-device", &format!("virtio-blk-pci,drive={name}")]);
            }
        }
    }
    // QEMU's room for such memory starts at or below `first_address`, and is as large as `maxmem` less the RAM.
    let room = end.map(|end| end - first_address(0) + plan.memory);
    let slots = room.map(|bytes| format!(",slots={},maxmem={}M", plan.disks.len(), bytes >> 20));
    qemu.args(["-m", &format!("{}M{}", plan.memory >> 20, slots.unwrap_or_default())]);
}

/// A throttle knows no distances, so each request is charged like one of a scattered series of small reads.
fn throttle(profile: Profile) -> String {
    const REQUESTS: u64 = 10_000;
    const CAPACITY: u64 = 1 << 32;
    let mut disk = Timing::new(profile, CAPACITY);
    let mut random = fastrand::Rng::with_seed(0);
    let elapsed = (0..REQUESTS).fold(1, |end, _| disk.submit(0, random.u64(..CAPACITY), 4096).max(end));
    let (iops, rate) = (REQUESTS * 1_000_000_000 / elapsed, profile.bytes_per_second());
    format!("throttling.iops-total={iops},throttling.bps-total={rate}")
}

fn add_streams(qemu: &mut Command, outputs: &Outputs, terminal: bool) {
    qemu.args(["-serial", &format!("file:{}", path_of(&outputs.console))]);
    // Without ioeventfd, a write is in the file before the guest goes on: the status comes after all output.
    qemu.args(["-device", "virtio-serial-pci,ioeventfd=off,max_ports=5"]);
    for (name, file) in
        [("stdout", &outputs.stdout), ("stderr", &outputs.stderr), ("status", &outputs.status)]
    {
        qemu.args(["-chardev", &format!("file,id={name},path={}", path_of(file))]);
        qemu.args(["-device", &format!("virtserialport,chardev={name},name={name}")]);
    }
    if terminal {
        qemu.args(["-chardev", "stdio,id=stdin,signal=off", "-device", "virtconsole,chardev=stdin"]);
    } else {
        qemu.args(["-chardev", "socket,id=stdin,fd=0", "-device", "virtserialport,chardev=stdin,name=stdin"]);
    }
}
