//! Checks each model disk's timing with fio, and that it returns the data written to it.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::thread;

use anyhow::{Context, Result};
use forerun_guest::{
    Disk, DiskStats, Failing, FileSystem, GIB, Kernel, MIB, Profile, Vm, disks, drop_caches, evict,
    ext4_image, fail_disk, mount, random_bytes, remove_disk, sh, test, wait_until, write_random,
};
use serde_json::Value;

struct Measured {
    iops: f64,
    megabytes_per_second: f64,
    latency_us: f64,
}

fn fio(device: &str, job: &str) -> Result<Measured> {
    let common = "--name=job --direct=1 --ioengine=libaio --output-format=json --clocksource=clock_gettime";
    let report: Value = serde_json::from_str(&sh(format!("fio {common} --filename=/dev/{device} {job}"))?)?;
    let number = |path| report["jobs"][0]["read"].pointer(path).and_then(Value::as_f64).context(path);
    Ok(Measured {
        iops: number("/iops")?,
        megabytes_per_second: number("/bw_bytes")? / 1e6,
        latency_us: number("/lat_ns/mean")? / 1e3,
    })
}

#[track_caller]
fn assert_within(percent: f64, what: &str, measured: f64, expected: f64) {
    println!("{what}: {measured:.1}, expected {expected:.1}");
    assert!((measured / expected - 1.0).abs() * 100.0 <= percent, "{what} is off by more than {percent}%");
}

#[test]
fn each_profile_has_its_specified_timing() {
    // The debug kernel's own slowness would be measured too.
    let kernel = Some(Kernel::from_environment().unwrap()).filter(|kernel| *kernel != Kernel::Debug);
    let vm = Vm::new().kernel(kernel.unwrap_or(Kernel::Test)).virtual_time().in_memory(["fio"]);
    test(Profile::ALL.into_iter().fold(vm, |vm, profile| vm.disk(Disk::new(profile, 4 * GIB))), || {
        let random = "--rw=randread --bs=4k --number_ios=1000";
        let stream = "--rw=read --bs=256k --iodepth=8 --size=128M";
        let deep = "--rw=randread --bs=4k --number_ios=2000 --iodepth=32";

        let alone = fio("hdd0", random)?;
        assert_within(3.0, "hdd random us", alone.latency_us, 14_220.0);
        assert_within(12.5, "hdd gain at depth 32", fio("hdd0", deep)?.iops / alone.iops, 1.6);
        let near = fio("hdd0", &format!("{random} --size=128M"))?.latency_us;
        assert_within(5.0, "hdd random within 128 MiB, us", near, 5280.0);
        assert_within(3.0, "hdd MB/s", fio("hdd0", stream)?.megabytes_per_second, 150.0);
        let continued = fio("hdd0", "--rw=read --bs=128k --offset=128M --size=32M")?.megabytes_per_second;
        assert_within(5.0, "hdd MB/s, one request at a time", continued, 150.0);
        let skipping = fio("hdd0", "--rw=read:64k --bs=64k --offset=1G --size=64M --io_size=32M")?;
        assert_within(5.0, "hdd MB/s, skipping half", skipping.megabytes_per_second, 75.0);

        assert_within(3.0, "cloud us", fio("cloud0", random)?.latency_us, 1000.0 + 4096.0 / 125.0);
        assert_within(3.0, "cloud IOPS", fio("cloud0", deep)?.iops, 3000.0);
        assert_within(3.0, "cloud MB/s", fio("cloud0", stream)?.megabytes_per_second, 125.0);
        let merged = fio("cloud0", "--rw=read --bs=16k --iodepth=32 --size=16M")?.megabytes_per_second;
        assert_within(3.0, "cloud MB/s, contiguous 16 KiB", merged, 125.0);

        // The kernel's own path takes several microseconds at an instruction a nanosecond.
        assert_within(20.0, "ssd us", fio("ssd0", random)?.latency_us, 70.0 + 4096.0 / 570.0);
        assert_within(3.0, "ssd MB/s", fio("ssd0", stream)?.megabytes_per_second, 570.0);
        assert_within(15.0, "nvme us", fio("nvme0", random)?.latency_us, 115.0 + 4096.0 / 2200.0);
        assert_within(5.0, "nvme MB/s", fio("nvme0", stream)?.megabytes_per_second, 2200.0);

        for (device, rotational, scheduler) in
            [("hdd0", "1", "[mq-deadline]"), ("ssd0", "0", "[mq-deadline]"), ("nvme0", "0", "[none]")]
        {
            assert_eq!(sh(format!("cat /sys/block/{device}/queue/rotational"))?.trim(), rotational);
            assert!(sh(format!("cat /sys/block/{device}/queue/scheduler"))?.contains(scheduler));
        }
        Ok(())
    });
}

#[test]
fn writes_and_erasures_match_a_model() {
    const SECTORS: u64 = 2048;
    test(Vm::new().disk(Disk::new(Profile::Nvme, 4 * GIB)), || {
        // The range crosses from one mapping to the next.
        let (base, mut model) = (GIB - MIB / 2, vec![0; MIB as usize]);
        let disk = File::options().read(true).write(true).open("/dev/nvme0")?;
        let mut random = fastrand::Rng::with_seed(1);
        for step in 0..24 {
            let first = random.u64(..SECTORS);
            let (start, length) = (first * 512, random.u64(1..=SECTORS - first).min(600) * 512);
            let range = &mut model[start as usize..][..length as usize];
            if step % 2 == 0 {
                range.copy_from_slice(&random_bytes(range.len(), step));
                fs::write("/run/data", &range)?;
                let flags = "oflag=direct,seek_bytes conv=notrunc";
                sh(format!("dd if=/run/data of=/dev/nvme0 bs={length} seek={} {flags}", base + start))?;
            } else {
                range.fill(0);
                sh(format!("blkdiscard -f --zeroout -o {} -l {length} /dev/nvme0", base + start))?;
            }
            evict(&disk)?;
            let mut stored = vec![1; model.len()];
            disk.read_exact_at(&mut stored, base)?;
            assert!(stored == model, "after step {step}");
        }
        sh("blkdiscard -f /dev/nvme0")?;
        disk.read_exact_at(&mut model, base)?;
        assert!(model.iter().all(|&byte| byte == 0));
        Ok(())
    });
}

#[test]
fn an_image_is_read_and_never_changed() {
    let fill = |folder: &std::path::Path| write_random(folder.join("data"), MIB, 3);
    let image = ext4_image("model-disks", 16 * MIB, fill).unwrap();
    let before = (!forerun_guest::inside()).then(|| fs::read(&image).unwrap());
    let disk = |bytes| Disk::new(Profile::Cloud, bytes).image(&image);
    test(Vm::new().disk(disk(16 * MIB)).disk(disk(20 * MIB)).disk(disk(16 * MIB).virtio()), || {
        assert_eq!(disks().len(), 3);
        for disk in disks() {
            let file = mount(&disk, FileSystem::Ext4)?.join("data");
            assert!(fs::read(&file)? == random_bytes(MIB as usize, 3));
            write_random(&file, MIB, 4)?;
            drop_caches()?;
            let earlier = DiskStats::of(&disk)?;
            assert!(fs::read(&file)? == random_bytes(MIB as usize, 4));
            assert!(DiskStats::of(&disk)?.since(&earlier).read_bytes >= MIB);
        }
        Ok(())
    });
    assert!(before == Some(fs::read(&image).unwrap()));
}

#[test]
fn a_disk_can_fail_and_be_removed() {
    test(Vm::new().cpus(2).disk(Disk::new(Profile::Hdd, 512 * MIB)), || {
        let read = || sh("dd if=/dev/hdd0 of=/dev/null bs=4k count=1 iflag=direct").is_ok();
        let write = || sh("dd if=/dev/zero of=/dev/hdd0 bs=4k count=1 oflag=direct").is_ok();
        for (failing, works) in [
            (Failing::Reads, (false, true)),
            (Failing::Writes, (true, false)),
            (Failing::Everything, (false, false)),
            (Failing::Nothing, (true, true)),
        ] {
            fail_disk("/dev/hdd0", failing)?;
            assert_eq!((read(), write()), works, "{failing:?}");
        }

        let file = FileSystem::Xfs.make_and_mount("/dev/hdd0")?.join("data");
        write_random(&file, MIB, 1)?;
        drop_caches()?;
        // More readers than the drive's queue holds. A lost completion would hang one of them, and the removal.
        let disk = File::open("/dev/hdd0")?;
        let read_until_removed = |reader: u64| {
            let mut random = fastrand::Rng::with_seed(reader);
            while disk.read_exact_at(&mut [0], random.u64(..512 * MIB)).is_ok() {}
        };
        let earlier = DiskStats::of("/dev/hdd0")?;
        thread::scope(|scope| {
            for reader in 0..48 {
                scope.spawn(move || read_until_removed(reader));
            }
            wait_until(
                "200 reads are done",
                || Ok(DiskStats::of("/dev/hdd0")?.since(&earlier).reads >= 200),
            )?;
            remove_disk("/dev/hdd0")
        })?;
        assert!(fs::read(&file).is_err() && !fs::exists("/dev/hdd0")?);
        Ok(())
    });
}
