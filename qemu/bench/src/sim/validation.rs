//! Records each workload under stock Linux, predicts from that what `linux` and `auto` will do, and runs both to see.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::Result;
use forerun_guest::{
    Cgroup, Disk, DiskStats, FileSystem, Profile, Vm, disks, drop_caches, ext4_image, mount, sh, write_random,
};
use forerun_text::format_nanos;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    command,
    job::{Job, SUITE},
};
use crate::{
    guest,
    report::{Report, Table},
    suite::progress,
    target::Target,
};

const DISK_BYTES: u64 = 1 << 30;
const AMPLE: u64 = 512 << 20;
const POLICIES: [(&str, &str); 2] = [("linux", "stock"), ("auto", "auto")];

struct Workload {
    name: &'static str,
    script: &'static str,
    memory: u64,
}

const WORKLOADS: [Workload; 6] = [
    Workload { name: "one-stream", script: "dd if=large of=/dev/null bs=64k", memory: AMPLE },
    Workload {
        name: "eight-streams",
        script: "for file in part*; do dd if=$file of=/dev/null bs=64k & done; wait",
        memory: AMPLE,
    },
    Workload {
        name: "eight-streams-tight",
        script: "for file in part*; do dd if=$file of=/dev/null bs=64k & done; wait",
        memory: 32 << 20,
    },
    Workload {
        name: "random-reads",
        script: "fio $job --rw=randread --bs=16k --number_ios=500",
        memory: AMPLE,
    },
    Workload {
        name: "strided-reads",
        script: "fio $job --rw=read:192k --bs=64k --number_ios=400",
        memory: AMPLE,
    },
    Workload {
        name: "random-faults",
        script: "fio $job --rw=randread --bs=4k --number_ios=300 --ioengine=mmap",
        memory: AMPLE,
    },
];
/// fio's own advice would turn readahead off.
const FIO_JOB: &str = "--name=job --filename=large --readonly --thread --fadvise_hint=0 --invalidate=0";

#[derive(Serialize, Deserialize)]
struct Measured {
    workload: String,
    policy: String,
    memory: u64,
    elapsed: u64,
    disk_requests: u64,
}

pub fn run(folder: &Path, report: &mut Report) -> Result<()> {
    let image = ext4_image("sim-validation", DISK_BYTES, |files| {
        write_random(files.join("large"), 128 << 20, 0)?;
        (1..=8).try_for_each(|part| write_random(files.join(format!("part{part}")), 12 << 20, part))
    })?;
    let vm = Vm::new()
        .virtual_time()
        .in_memory(["dd", "fio"])
        .disk(Disk::new(Profile::Hdd, DISK_BYTES).image(image));
    let header = ["workload", "policy", "requests", "predicted", "error %", "time", "predicted", "error %"];
    let mut table =
        Table::new("Measured in a guest on hdd, and predicted from a recording under stock Linux", header)
            .text_columns(2);
    let (mut cells, mut worst) = (Vec::new(), [(0f64, String::new()), (0f64, String::new())]);
    let vm = vm.share(folder).timeout(Duration::from_secs(1800));
    guest::run_named::<Measured>(SUITE, &vm, &Job::Validate(folder.into()), |measured| {
        let Measured { workload, policy, memory, elapsed, disk_requests } = &measured;
        progress(format_args!(
            "{workload} under {policy}: {disk_requests} requests in {}",
            format_nanos(*elapsed)
        ));
        let predicted =
            command::on_file(&folder.join(workload), &format!("--policy {policy} --cache {memory}B"))?
                .rows
                .remove(0);
        let errors =
            [(predicted.disk_requests, measured.disk_requests), (predicted.elapsed, measured.elapsed)]
                .map(|(predicted, measured)| (predicted as f64 / measured as f64 - 1.0) * 100.0);
        for (worst, error) in worst.iter_mut().zip(errors).filter(|(worst, error)| error.abs() > worst.0) {
            *worst = (error.abs(), format!("the worst row: {workload}, {policy}"));
        }
        table.row([
            workload.clone(),
            policy.clone(),
            measured.disk_requests.to_string(),
            predicted.disk_requests.to_string(),
            format!("{:+.1}", errors[0]),
            format_nanos(measured.elapsed),
            format_nanos(predicted.elapsed),
            format!("{:+.1}", errors[1]),
        ]);
        cells.push(json!({"measured": measured, "predicted": predicted}));
        Ok(())
    })?;
    report.table(table);
    for (name, (error, row)) in ["error in disk requests, %", "error in time, %"].into_iter().zip(worst) {
        report.target(Target::at_most(name, error, 15.0).detail(row));
    }
    report.data("guest", cells)
}

pub fn in_guest(folder: &Path) -> Result<()> {
    let disk = &disks()[0];
    let files = mount(disk, FileSystem::Ext4)?;
    for Workload { name, script, memory } in WORKLOADS {
        // Gives the time and the disk's requests.
        let run_cold = |recording: Option<&str>| -> Result<(u64, u64)> {
            drop_caches()?;
            // A recording has no metadata reads, so the simulator cannot have them either.
            sh(format!("ls -l {}", files.display()))?;
            let cgroup = Cgroup::with_memory(name, memory)?;
            // The recorder stays outside the cgroup, whose memory is the workload's.
            let script = format!("echo $$ >{}/cgroup.procs; {script}", cgroup.path().display());
            let mut command = Command::new(if recording.is_some() { "forerun" } else { "sh" });
            if let Some(recording) = recording {
                command.args(["record", "-o", recording, "--", "sh"]);
            }
            let (before, start) = (DiskStats::of(disk)?, Instant::now());
            forerun_guest::run(
                command.args(["-c", &script]).env("job", FIO_JOB).current_dir(&files).stdin(Stdio::null()),
            )?;
            Ok((start.elapsed().as_nanos() as u64, DiskStats::of(disk)?.since(&before).reads))
        };
        run_cold(Some("/run/recording"))?;
        fs::write(folder.join(name), fs::read("/run/recording")?)?;
        fs::remove_file("/run/recording")?;
        for (policy, setting) in POLICIES {
            // Loaded again each time, as the simulator starts with nothing learned.
            sh(format!("forerun load && forerun set readahead={setting}"))?;
            let (elapsed, disk_requests) = run_cold(None)?;
            sh("forerun unload")?;
            guest::reply(&Measured {
                workload: name.into(),
                policy: policy.into(),
                memory,
                elapsed,
                disk_requests,
            })?;
        }
    }
    Ok(())
}
