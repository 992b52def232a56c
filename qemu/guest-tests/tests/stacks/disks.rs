//! Disks with unusual queue limits.

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};
use forerun_guest::{
    FileSystem, KIB, Module, Mounted, Stack, cached_pages, set_queue, sh, unmount, wait_until, write_setting,
};

use crate::checks::{Cost, Plausible, cold, is_read_and_measured, measure};
use crate::{data, fill, read};

pub fn is_measured_without_iostats(mounted: &Mounted) -> Result<()> {
    set_queue(&mounted.disks[0], "iostats", 0)?;
    is_read_and_measured(mounted, &Plausible::CLOUD)
}

/// The cost of a SCSI disk that answers in 0.9 ms, and whose `io_opt` is `ratio` times its `io_min` of 64 KiB, and the
/// pages that are fetched from it for a reader of 128 KiB.
fn try_scsi_disk(ratio: u64) -> Result<(Cost, usize)> {
    const DISK: &str = "/dev/sda";
    const IO_MIN: u64 = 64 * KIB;
    let (exponent, blocks) = ((IO_MIN / 512).ilog2(), ratio * IO_MIN / 512);
    sh(format!(
        "modprobe sd_mod
         modprobe scsi_debug dev_size_mb=32 ndelay=900000 opt_xferlen_exp={exponent} opt_blks={blocks}"
    ))?;
    wait_until("the SCSI disk appears", || Ok(Path::new(DISK).exists()))?;
    for (file, bytes) in [("minimum_io_size", IO_MIN), ("optimal_io_size", ratio * IO_MIN)] {
        let reported = fs::read_to_string(format!("/sys/block/sda/queue/{file}"))?;
        ensure!(reported.trim() == bytes.to_string(), "its {file} is {reported}");
    }
    let mounted = Stack::Plain(FileSystem::Ext4).make(&[DISK.into()], fill)?;
    // The kernel derives both from `io_opt`, which would make the two disks really differ. Setting the first
    // resets the second.
    set_queue(DISK, "max_sectors_kb", IO_MIN / KIB)?;
    set_queue(DISK, "read_ahead_kb", 128)?;
    // With one request at a time, the disk has a transfer rate: 64 KiB in 0.9 ms.
    write_setting("/sys/block/sda/device/queue_depth", 1)?;
    let module = Module::load()?;
    let cost = measure(&module, &mounted, true)?;
    cold(&mounted, |file| (0..8).try_for_each(|step| read(file, step * 16 * KIB..(step + 1) * 16 * KIB)))?;
    // Pages count as cached only once they have arrived.
    sleep(Duration::from_secs(1));
    let fetched = cached_pages(data(&mounted))?.len();
    unmount(&mounted.folder)?;
    sh("modprobe -r scsi_debug")?;
    Ok((cost, fetched))
}

/// RBD, hardware RAID and SAN disks report such ratios. Their measured bandwidth already covers the whole
/// device.
pub fn is_not_scaled_by_its_optimal_size() -> Result<()> {
    let ((plain, usual), (striped, fetched)) = (try_scsi_disk(1)?, try_scsi_disk(64)?);
    ensure!(
        fetched <= 2 * usual,
        "{fetched} pages were fetched, and {usual} from a disk that is just as fast"
    );
    let near = |figure: u64| figure / 2..=figure * 2;
    Plausible { latency_us: near(plain.latency_us), mib_per_second: near(plain.mib_per_second) }
        .admits(striped)
}
