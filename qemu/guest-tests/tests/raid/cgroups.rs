//! Which cgroup a fetch is charged to, and arrays whose write completions Debian 12's kernel does not report.

use std::{fs, thread};

use anyhow::Result;
use forerun_guest::{Cgroup, KIB, Kernel, MIB, Profile, sh, test, wait_until, write_setting};

use crate::{
    array::{MD0, attach, create, create_lopsided, file_of, guest, load, number, stop},
    direct::Direct,
};

fn read_in(cgroup: &Cgroup, device: &str, offset: u64) -> Result<()> {
    let procs = cgroup.path().join("cgroup.procs");
    let block = offset / (4 * KIB);
    sh(format!(
        "echo $$ >{}; dd if={device} of=/dev/null bs=4K skip={block} count=1 iflag=direct",
        procs.display()
    ))
    .map(drop)
}

/// The bytes that a cgroup has read from the members of /dev/md0.
fn read_from_members(cgroup: &Cgroup) -> Result<u64> {
    let stat = fs::read_to_string(cgroup.path().join("io.stat"))?;
    let fields = stat.lines().filter(|line| line.starts_with("259:")).flat_map(str::split_whitespace);
    Ok(fields.filter_map(|field| field.strip_prefix("rbytes=")?.parse::<u64>().ok()).sum())
}

#[test]
fn a_fetch_is_charged_to_its_readers_cgroup_and_blocks_no_other() {
    test(guest(Profile::Nvme, 3).kernel(Kernel::Debian6_12), || {
        load()?;
        create(0, 3, 64)?;
        attach("--policy sp")?;
        let (limited, free) = (Cgroup::new("limited")?, Cgroup::new("free")?);

        // dm-delay submits the read from a thread of its own, in the root cgroup.
        sh(
            "modprobe dm-delay; echo '0 16384 delay /dev/md0 0 10' | dmsetup create --noudevsync late; dmsetup mknodes",
        )?;
        read_in(&free, "/dev/mapper/late", MIB)?;
        assert_eq!((number("fetches")?, read_from_members(&free)?), (1, 64 * KIB));
        sh("dmsetup remove --noudevsync late")?;

        limited.set("io.max", "9:0 rbps=1048576")?;
        read_in(&limited, MD0, 2 * MIB)?;
        assert_eq!((number("fetches")?, number("bypassed")?, read_from_members(&limited)?), (1, 1, 4 * KIB));
        limited.set("io.max", "9:0 rbps=max")?;
        stop()?;

        create_lopsided()?;
        attach("--policy sp")?;
        let device = Direct::open(MD0)?;
        thread::scope(|scope| {
            let first = scope.spawn(|| read_in(&limited, MD0, MIB));
            wait_until("the fetch has begun", || Ok(number("fetches")? == 1))?;
            device.read(MIB + 8 * KIB, 4096)?;
            first.join().expect("the reader panicked")
        })?;
        assert_eq!(number("waited")?, 0);
        Ok(())
    });
}

#[test]
fn without_io_statistics_linux_6_1_serves_no_stale_strip() {
    const STATISTICS: &str = "/sys/block/md0/queue/iostats";
    test(guest(Profile::Nvme, 3).kernel(Kernel::Debian6_1), || {
        load()?;
        create(0, 3, 64)?;
        attach("--policy sp")?;
        let device = Direct::open(MD0)?;
        device.expect(MIB, 4096, 0)?;
        write_setting(STATISTICS, 0)?;
        device.fill(MIB, 4096, 1)?;
        write_setting(STATISTICS, 1)?;
        device.expect(MIB, 4096, 1)?;
        wait_until("the array is detached", || Ok(!file_of("").exists()))?;

        write_setting(STATISTICS, 0)?;
        let said = sh(format!("forerun raid attach {MD0} 2>&1 && exit 1; true"))?;
        assert!(said.contains("iostats"), "{said}");
        Ok(())
    });
}
