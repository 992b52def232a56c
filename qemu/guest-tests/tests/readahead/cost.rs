//! The figures that the module measures are those of the disk.

use std::fs::File;
use std::time::Instant;

use anyhow::{Context, Result};
use forerun_guest::{FileSystem, KIB, MIB, Module, Profile, test};

use crate::{PAGE, cold_file, format, guest, read, read_pages, sparse_file};

/// The latency in microseconds and the bandwidth in KiB/s, once they are measured.
fn figures(module: &Module) -> Result<Option<[u64; 2]>> {
    let rows = module.rows("devices")?;
    let row = rows.iter().find(|row| row["device"].starts_with("259:")).context("the disk is not listed")?;
    let figures = [row["latency_us"].parse()?, row["bandwidth_kib"].parse()?];
    Ok((row["cost"] == "measured").then_some(figures))
}

#[test]
fn latency_and_bandwidth_are_measured_within_a_fifth_and_holes_do_not_count() {
    // Within 32 MiB, a read takes a short seek and half a rotation.
    for (profile, latency_us) in [(Profile::Hdd, 5300), (Profile::Cloud, 1000), (Profile::Nvme, 125)] {
        test(guest(profile), || {
            let folder = format(FileSystem::Ext4)?;
            let file = File::open(cold_file(&folder, "data", 64 * MIB)?)?;
            let holes = sparse_file(&folder, "holes", 16 * MIB)?;
            let module = Module::load()?;
            read_pages(&holes, 0..16 * MIB / PAGE)?;
            assert_eq!(figures(&module)?, None);

            read_pages(
                &file,
                (1..20).map(|step| (32 * MIB + step * step * 7919 * PAGE % (32 * MIB)) / PAGE),
            )?;
            let start = Instant::now();
            (0..512).try_for_each(|step| read(&file, step * 64 * KIB, 64 * KIB))?;
            let achieved_kib = (32.0 * 1024.0 / start.elapsed().as_secs_f64()) as u64;
            let [measured_us, measured_kib] = figures(&module)?.context("the cost is still assumed")?;
            let said = format!(
                "{profile:?}: {measured_us} us and {measured_kib} KiB/s; the reader had {achieved_kib}"
            );
            assert!(measured_us.abs_diff(latency_us) <= latency_us / 5, "{said}");
            // The guest's CPU cannot fill the page cache as fast as nvme reads.
            assert!(
                (achieved_kib * 4 / 5..=profile.bytes_per_second() / KIB * 6 / 5).contains(&measured_kib),
                "{said}"
            );
            Ok(())
        });
    }
}
