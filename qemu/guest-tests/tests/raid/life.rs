//! Rebuilds, reshapes, stops, detaches and unloads while an array is attached.

use std::fs;

use anyhow::{Result, ensure};
use forerun_guest::{Failing, KIB, MIB, Profile, fail_disk, sh, test, wait_until, write_setting};

use crate::{
    array::{MD0, attach, create, create_lopsided, file_of, guest, load, number, stop},
    checker::Checker,
    direct::Direct,
};

fn md_says(file: &str, value: &str) -> Result<()> {
    let says = || Ok(fs::read_to_string(format!("/sys/block/md0/md/{file}"))?.trim() == value);
    wait_until(&format!("{file} is {value}"), says)
}

fn limit_speed(kb_per_second: u32) -> Result<()> {
    // On Debian's kernels the files come with md's module.
    sh("test -d /proc/sys/dev/raid || modprobe md_mod")?;
    write_setting("/proc/sys/dev/raid/speed_limit_min", kb_per_second)?;
    write_setting("/proc/sys/dev/raid/speed_limit_max", kb_per_second)
}

/// Returns the count of fetches.
fn expect_no_caching() -> Result<u64> {
    let (device, fetches) = (Direct::open(MD0)?, number("fetches")?);
    device.read(7 * MIB, 4096)?;
    ensure!(number("fetches")? == fetches && number("cached")? == 0, "a reshape's data was cached");
    Ok(fetches)
}

#[test]
fn an_array_is_degraded_and_rebuilt_under_load_and_then_reshaped() {
    test(guest(Profile::Nvme, 5), || {
        load()?;
        limit_speed(200_000)?;
        sh(
            "mdadm --create /dev/md0 --run --assume-clean --level 5 --chunk 64 --size 4M --raid-devices 3 /dev/nvme[0-2]",
        )?;
        attach("--policy sp --cache 2M")?;
        let checker = Checker::new(MD0, false)?;
        checker.run(|| {
            checker.await_reads(200)?;
            fail_disk("/dev/nvme1", Failing::Everything)?;
            md_says("degraded", "1")?;
            checker.await_reads(200)?;
            sh("mdadm /dev/md0 --add /dev/nvme3 /dev/nvme4")?;
            md_says("degraded", "0")?;
            md_says("sync_action", "idle")
        })?;
        // Under this load, md by itself returns wrong data during a reshape (docs/raid.md), so the load is
        // paused for each reshape. The cache stays attached.
        for (change, shape) in [("--raid-devices 4", (4, 64 * KIB)), ("--chunk 16", (4, 16 * KIB))] {
            limit_speed(1)?;
            sh(format!("mdadm --grow /dev/md0 {change}"))?;
            wait_until("the reshape is noticed", || Ok((number("disks")?, number("strip_bytes")?) == shape))?;
            let fetches = expect_no_caching()?;
            limit_speed(200_000)?;
            md_says("reshape_position", "none")?;
            md_says("sync_action", "idle")?;
            checker.run(|| {
                wait_until("it caches again", || Ok(number("fetches")? > fetches))?;
                checker.await_reads(200)
            })?;
        }
        // The space that growing added is cached too.
        let (device, fetches) = (Direct::open(MD0)?, number("fetches")?);
        wait_until("the new size is known", || {
            Ok(device.read(11 * MIB, 4096).is_ok() && number("fetches")? > fetches)
        })
    });
}

#[test]
fn a_raid0_is_not_cached_while_it_grows_by_way_of_raid4() {
    test(guest(Profile::Nvme, 3), || {
        load()?;
        create(0, 2, 64)?;
        attach("--policy sp")?;
        Direct::open(MD0)?.fill(7 * MIB, 4096, 5)?;
        limit_speed(1)?;
        sh("mdadm --grow /dev/md0 --raid-devices 3 --add /dev/nvme2")?;
        wait_until("the reshape is noticed", || Ok(number("disks")? == 4))?;
        let fetches = expect_no_caching()?;
        limit_speed(200_000)?;
        md_says("level", "raid0")?;
        wait_until("it caches again", || {
            Direct::open(MD0)?.expect(7 * MIB, 4096, 5)?;
            Ok(number("fetches")? > fetches)
        })
    });
}

#[test]
fn a_new_array_under_the_same_name_gets_none_of_the_old_data() {
    test(guest(Profile::Nvme, 4), || {
        load()?;
        for (level, byte) in [(5, 1), (0, 2), (10, 3)] {
            create(level, 4, 64)?;
            Direct::open(MD0)?.expect(0, 65_536, 0)?;
            attach("--policy sp")?;
            let device = Direct::open(MD0)?;
            device.expect(0, 65_536, 0)?;
            device.fill(0, 65_536, byte)?;
            device.expect(0, 65_536, byte)?;
            drop(device);
            stop()?;
        }
        wait_until("it is detached", || Ok(!file_of("").exists()))?;

        // An array stopped through sysfs keeps its gendisk and its members, whose data can then change.
        sh("mdadm --build /dev/md0 --level 0 --chunk 64 --raid-devices 2 /dev/nvme0 /dev/nvme1")?;
        attach("--policy sp")?;
        let device = Direct::open(MD0)?;
        ensure!(write_setting("/sys/block/md0/md/array_state", "inactive").is_err(), "it stopped while open");
        device.read(0, 4096)?;
        ensure!(number("cached")? > 0, "a stop that md refused left the cache paused");
        drop(device);
        write_setting("/sys/block/md0/md/array_state", "inactive")?;
        Direct::open("/dev/nvme0")?.fill(0, 4096, 9)?;
        write_setting("/sys/block/md0/md/array_state", "active")?;
        Direct::open(MD0)?.expect(0, 4096, 9)
    });
}

/// Both reads are on the fast disk of a lopsided array, and start a prefetch from the slow one.
fn start_a_slow_prefetch(device: &Direct, offset: u64) -> Result<()> {
    device.read(offset, 16_384)?;
    device.read(offset + 16_384, 16_384)?;
    ensure!(number("prefetched")? > 0, "nothing was prefetched");
    Ok(())
}

fn slow_disk_is_idle() -> Result<bool> {
    Ok(fs::read_to_string("/sys/block/slow/inflight")?.split_whitespace().all(|count| count == "0"))
}

#[test]
fn stopping_detaching_and_unloading_wait_for_a_prefetch() {
    test(guest(Profile::Nvme, 1), || {
        load()?;
        create_lopsided()?;
        let stop_and_restart =
            "echo inactive > /sys/block/md0/md/array_state; echo active > /sys/block/md0/md/array_state";
        for (round, end) in (1..).zip(["forerun raid detach /dev/md0", stop_and_restart, "rmmod forerun"]) {
            attach("--policy seqp")?;
            let device = Direct::open(MD0)?;
            start_a_slow_prefetch(&device, round * MIB)?;
            // Closing may wait for prefetches too, so where it can be, the device is kept open.
            let _kept = (end != stop_and_restart).then_some(device);
            sh(end)?;
            ensure!(slow_disk_is_idle()?, "`{end}` left a read in flight");
        }
        Ok(())
    });
}

/// Linux 7.3 does not sync it first, as 6.12 does: use `FORERUN_KERNEL=latest`.
#[test]
fn stopping_a_read_only_array_waits_for_a_prefetch() {
    test(guest(Profile::Nvme, 1).kernel_argument("init_on_free=1"), || {
        load()?;
        create_lopsided()?;
        for (round, state) in (1..).zip(["inactive", "clear"]) {
            write_setting("/sys/block/md0/md/array_state", "readonly")?;
            attach("--policy seqp")?;
            start_a_slow_prefetch(&Direct::open(MD0)?, round * MIB)?;
            write_setting("/sys/block/md0/md/array_state", state)?;
            ensure!(slow_disk_is_idle()?, "`{state}` left a read in flight");
            wait_until("it is detached", || Ok(!file_of("").exists()))?;
        }
        sh("rmmod forerun; mdadm --build /dev/md0 --level 0 --raid-devices 1 --force /dev/md1").map(drop)
    });
}

#[test]
fn stopping_waits_for_a_prefetch_though_the_size_is_already_zero() {
    test(guest(Profile::Nvme, 1).kernel_argument("init_on_free=1"), || {
        load()?;
        create_lopsided()?;
        attach("--policy seqp")?;
        start_a_slow_prefetch(&Direct::open(MD0)?, MIB)?;
        write_setting("/sys/block/md0/md/array_size", 0)?;
        write_setting("/sys/block/md0/md/array_state", "clear")?;
        ensure!(slow_disk_is_idle()?, "it left a read in flight");
        sh("rmmod forerun").map(drop)
    });
}

#[test]
fn detaching_and_unloading_under_load() {
    test(guest(Profile::Cloud, 4), || {
        create(10, 4, 64)?;
        let checker = Checker::new(MD0, true)?;
        checker.run(|| {
            for policy in ["auto", "seqp", "sp"] {
                load()?;
                for cache in ["1M", "2M"] {
                    attach(&format!("--policy {policy} --cache {cache}"))?;
                    checker.await_reads(100)?;
                }
                sh("forerun raid detach /dev/md0")?;
                attach(&format!("--policy {policy}"))?;
                checker.await_reads(100)?;
                sh("rmmod forerun")?;
            }
            Ok(())
        })
    });
}
