//! What is read from the disks, and what the user is told.

use std::thread;

use anyhow::{Result, ensure};
use forerun_guest::{DiskStats, KIB, MIB, Profile, disks, sh, test, wait_until, write_setting};

use crate::{
    array::{MD0, attach, create, create_lopsided, file_of, guest, load, number, stop},
    direct::Direct,
};

fn reads_of_each_disk() -> Result<Vec<DiskStats>> {
    disks().iter().map(DiskStats::of).collect()
}

#[test]
fn a_prefetch_is_one_strip_on_one_disk_and_is_read_once() {
    test(guest(Profile::Nvme, 5), || {
        load()?;
        create(5, 5, 64)?;
        attach("--policy sp")?;
        let (device, before) = (Direct::open(MD0)?, reads_of_each_disk()?);
        for block in [5, 0, 15] {
            device.expect(MIB + block * 4 * KIB, 4096, 0)?;
        }
        let read = reads_of_each_disk()?.into_iter().zip(&before).map(|(after, before)| after.since(before));
        let read: Vec<_> =
            read.filter(|read| read.reads > 0).map(|read| (read.reads, read.read_bytes)).collect();
        assert_eq!(read, [(1, 64 * KIB)]);
        assert_eq!(["misses", "hits", "prefetched", "used"].map(|name| number(name).unwrap()), [1, 2, 15, 2]);

        // With the defaults, reads of different strips cost the disks what they would without the module.
        sh(format!("forerun raid detach {MD0}"))?;
        attach("")?;
        let before = reads_of_each_disk()?;
        (0..200).try_for_each(|index| device.expect(index * 384 * KIB, 4096, 0))?;
        let read = reads_of_each_disk()?.into_iter().zip(&before).map(|(after, before)| after.since(before));
        assert_eq!((read.map(|read| read.read_bytes).sum::<u64>(), number("prefetched")?), (800 * KIB, 0));
        drop(device);
        stop()?;

        create_lopsided()?;
        attach("--policy sp")?;
        let (device, before) = (Direct::open(MD0)?, DiskStats::of("/dev/nvme0")?);
        thread::scope(|scope| {
            let first = scope.spawn(|| device.read(MIB, 4096));
            wait_until("the fetch has begun", || Ok(number("fetches")? == 1))?;
            device.read(MIB + 8 * KIB, 4096)?;
            first.join().expect("the reader panicked").map_err(anyhow::Error::from)
        })?;
        assert_eq!((number("waited")?, DiskStats::of("/dev/nvme0")?.since(&before).reads), (1, 1));
        Ok(())
    });
}

#[test]
fn partitions_share_the_cache_and_hot_areas_are_listed() {
    test(guest(Profile::Nvme, 3), || {
        load()?;
        create(0, 3, 64)?;
        // One partition of 8 MiB, from sector 2,051: not even on a page boundary.
        let mut table = [0; 512];
        table[450] = 0x83;
        table[454..458].copy_from_slice(&2051u32.to_le_bytes());
        table[458..462].copy_from_slice(&16_384u32.to_le_bytes());
        table[510..].copy_from_slice(&[0x55, 0xaa]);
        std::fs::write(MD0, table)?;
        sh(format!("blockdev --rereadpt {MD0}"))?;
        attach("--policy lsp --set window=4")?;

        let (whole, part) = (Direct::open(MD0)?, Direct::open("/dev/md0p1")?);
        for byte in 1..=4 {
            part.fill(0, 4096, byte)?;
            whole.expect(2051 * 512, 4096, byte)?;
            whole.fill(2051 * 512, 4096, !byte)?;
            part.expect(0, 4096, !byte)?;
        }
        let area: serde_json::Value = serde_json::from_str(&sh(format!("forerun raid areas {MD0} --json"))?)?;
        assert!((area["start"].as_u64().unwrap()..area["end"].as_u64().unwrap()).contains(&MIB), "{area}");

        // More areas than one page of sysfs would hold.
        for index in 0..100 {
            (0..4).try_for_each(|_| whole.read(4 * MIB + index * 512 * KIB + 16 * KIB, 512).map(drop))?;
        }
        let listed = sh(format!("forerun raid areas {MD0} --json"))?.lines().count() as u64;
        assert!(listed > 64 && listed == number("areas")?, "{listed}");
        refused("forerun raid attach /dev/md0p1", "attach /dev/md0")
    });
}

fn refused(command: &str, reason: &str) -> Result<()> {
    // A panic ends with 101.
    let said = sh(format!("{command} 2>&1 && exit 1; test $? -le 2"))?;
    ensure!(said.contains(reason), "`{command}` said {said:?}, and not {reason:?}");
    Ok(())
}

#[test]
fn what_cannot_be_attached_is_refused_with_the_reason() {
    test(guest(Profile::Nvme, 3), || {
        const ATTACH: &str = "/sys/kernel/forerun/raid/attach";
        create(5, 3, 64)?;
        refused("forerun raid attach /dev/md0", "forerun load")?;
        load()?;
        refused("forerun raid attach /dev/nvme0", "not an md array")?;
        refused("forerun raid attach /dev/null", "not a block device")?;
        refused("forerun raid attach /dev/md0 --cache 64K", "at least 512.0 KiB")?;
        refused("forerun raid detach /dev/md0", "not attached")?;
        for order in
            ["", "9", "1:3", "4095:0", "9:0 policy=fast", "9:0 window=1", "9:0 cache_bytes=1", "9:0 x"]
        {
            ensure!(write_setting(ATTACH, format_args!("{order}\n")).is_err(), "the module took {order:?}");
        }

        attach("")?;
        let memory = rustix::system::sysinfo().totalram;
        assert_eq!(number("cache_bytes")?, memory / 10 / 4096 * 4096);
        refused("forerun raid set /dev/md0 gap_strips=1 window=0", "window takes 2 to 1024")?;
        assert!(write_setting(file_of("window"), 0).is_err());
        assert_eq!((number("gap_strips")?, number("window")?), (2, 50));
        sh("forerun raid set md0 gap_strips=1")?;
        assert_eq!(number("gap_strips")?, 1);
        stop()?;

        create(1, 2, 0)?;
        refused("forerun raid attach /dev/md0", "it is raid1, and only RAID 0, 5, 6 and 10")?;
        assert!(write_setting(ATTACH, "9:0").is_err());
        Ok(())
    });
}
