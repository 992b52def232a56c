//! `forerun compare --live` on running readers. Its statistics are tested on the host.

use std::process::{Child, Stdio};

use anyhow::Result;
use forerun_guest::{Cgroup, Disk, MIB, Profile, Vm, set_queue, sh, test, wait_until};
use rustix::process::{Pid, Signal, kill_process};

use crate::{json, refused, shell, sysfs};

/// Reads the disk over and over, in less memory than that takes. Left to the guest's end.
fn reader(cgroup: &Cgroup, flags: &str) -> Result<Child> {
    let script = format!("while dd if=/dev/cloud0 of=/dev/null {flags} 2>/dev/null; do :; done");
    Ok(cgroup.command("sh")?.args(["-c", &script]).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?)
}

#[test]
fn a_gain_and_a_loss_are_told_and_nothing_is_left_changed() {
    let vm = Vm::new().virtual_time().in_memory(["cksum"]).disk(Disk::new(Profile::Cloud, 256 * MIB));
    test(vm, || {
        // Small windows on both sides, because every byte read costs the emulator time.
        set_queue("/dev/cloud0", "read_ahead_kb", 4)?;
        sh("forerun load; forerun set readahead=stock; forerun set --cgroup /db rate_max_kb=64")?;
        let (service, neighbour) = (Cgroup::with_memory("db", 32 * MIB)?, Cgroup::new("neighbour")?);
        let _readers = [reader(&service, "bs=16k")?, reader(&neighbour, "bs=4k iflag=direct")?];
        let compare = "forerun compare --live --policy rate --cgroup /db --slice 100ms";

        let metric = "--metric 'cut -d\" \" -f1 /proc/uptime'";
        let gain = json(&format!("{compare} --duration 2s --json {metric}"))?;
        println!("{gain}");
        assert!(gain["interval"][0].as_f64() > Some(1.5) && gain["metric"]["kind"] == "total");
        assert!(gain["verdict"] == "gain" || gain["verdict"] == "mixed");
        let figure = |group: &str, name: &str| gain[group][name]["stock"].as_f64().unwrap();
        // One thread that does nothing but read, and whose every byte comes from the disk.
        assert!((0.8..1.05).contains(&figure("service", "waited")));
        assert!((0.8..1.25).contains(&(figure("service", "disk_bytes") / figure("service", "throughput"))));
        assert!((0.0002..0.01).contains(&figure("service", "median_latency")));
        assert!(figure("others", "disk_bytes") > 0.0);

        // A reader keeps the window that its file was opened with.
        set_queue("/dev/cloud0", "read_ahead_kb", 128)?;
        sh("echo 1 >/sys/fs/cgroup/db/cgroup.kill; forerun set --cgroup /db rate_max_kb=16")?;
        let _reader = reader(&service, "bs=16k")?;
        let loss = sh(format!("FORERUN_SKIP_HOOKS=filemap_read {compare} --duration 1min 2>&1"))?;
        println!("{loss}");
        assert!(["is worse", "stopped early", "no probes"].iter().all(|words| loss.contains(words)));
        assert_eq!([sysfs("readahead"), sysfs("trial")], ["stock", ""]);

        let mut running =
            shell(&format!("FORERUN_SKIP_HOOKS=filemap_read exec {compare} 2>/dev/null")).spawn()?;
        wait_until("forerun has its turn", || Ok(sysfs("trial").starts_with("cgroup=/db readahead=rate")))?;
        refused("forerun compare -- true", &["another `forerun compare`"]);
        kill_process(Pid::from_child(&running), Signal::KILL)?;
        assert_eq!(sysfs("trial"), "");
        running.wait()?;
        let pages_read = sysfs("counters/pages_read");
        sh("sleep 0.2")?;
        assert_eq!(sysfs("counters/pages_read"), pages_read);
        refused("forerun compare --live --cgroup /absent", &["there is no cgroup /absent"]);
        Ok(())
    });
}
