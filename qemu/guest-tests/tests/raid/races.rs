//! No read returns data older than a write that has finished.

use std::{fs, thread};

use anyhow::ensure;
use forerun_guest::{
    DiskStats, FileSystem, KIB, Profile, drop_caches, sh, test, unmount, wait_until, write_setting,
};

use crate::{
    array::{MD0, attach, create, create_lopsided, file_of, guest, load, number, stop},
    checker::Checker,
    direct::Direct,
};

/// Level, disks and chunk in KiB: one chunk is no power of two, and one is larger than a strip can be.
const SHAPES: [(u32, usize, u32); 4] = [(0, 3, 12), (5, 5, 64), (6, 5, 512), (10, 4, 1024)];

#[test]
fn overlapping_readers_and_writers_on_every_level() {
    test(guest(Profile::Nvme, 5), || {
        load()?;
        for (level, disks, chunk_kb) in SHAPES {
            create(level, disks, chunk_kb)?;
            // The cache is small enough to evict, and the request size limit small enough that the block
            // layer splits fetches.
            let cache_kb = (chunk_kb.min(512) * 8).max(1024);
            let limit = if level == 0 { 8 } else { 32 };
            write_setting("/sys/block/md0/queue/max_sectors_kb", limit)?;
            let checker = Checker::new(MD0, matches!(level, 0 | 10))?;
            checker.run(|| {
                // Writes are in flight as it is attached.
                checker.await_reads(20)?;
                attach(&format!("--cache {cache_kb}K"))?;
                ["none", "sp", "seqp", "lsp", "auto"].into_iter().try_for_each(|policy| {
                    write_setting(file_of("policy"), policy)?;
                    checker.await_reads(400)
                })
            })?;
            for name in ["hits", "prefetched", "used", "invalidated"] {
                ensure!(number(name)? > 0, "RAID {level} counted no {name}");
            }
            drop(checker);
            stop()?;
        }
        Ok(())
    });
}

#[test]
fn fio_verifies_a_mounted_array_of_every_level() {
    test(guest(Profile::Nvme, 5), || {
        load()?;
        for (level, disks, chunk_kb) in SHAPES {
            create(level, disks, chunk_kb)?;
            let folder = FileSystem::Ext4.make_and_mount(MD0)?;
            attach("--policy sp --cache 8M")?;
            sh(format!(
                "fio --thread --filename={}/data --size=4M --bsrange=4k-64k --ioengine=libaio --iodepth=8 --verify_fatal=1 \
                   --verify_state_save=0 --name=fill --rw=write --bs=256k --direct=1 \
                   --name=direct --stonewall --size=2M --rw=randwrite --direct=1 --loops=2 --verify=crc32c --verify_backlog=8 \
                   --name=buffered --offset=2M --size=2M --rw=randwrite --fsync=8 --loops=2 --verify=crc32c \
                   --name=readers --rw=randread --direct=1 --numjobs=2 --loops=2",
                folder.display()
            ))?;
            drop_caches()?;
            let through_cache = fs::read(folder.join("data"))?;
            unmount(&folder)?;
            sh(format!("e2fsck -fn {MD0}"))?;
            ensure!(number("hits")? > 0 && number("invalidated")? > 0, "RAID {level} did not use its cache");

            sh(format!("forerun raid detach {MD0}; mount {MD0} {}", folder.display()))?;
            ensure!(
                fs::read(folder.join("data"))? == through_cache,
                "RAID {level} holds other data than were read"
            );
            unmount(&folder)?;
            stop()?;
        }
        Ok(())
    });
}

#[test]
fn a_write_that_overtakes_a_prefetch_invalidates_it() {
    const STRIP: u64 = 64 * KIB;
    const BLOCK: usize = 4096;
    type Change = fn(&Direct, u64) -> std::io::Result<()>;
    let changes: [(Change, u8); 3] = [
        (|device, at| device.fill(at, BLOCK, 2), 2),
        (|device, at| device.discard(at, BLOCK as u64), 0),
        (|device, at| device.write_zeroes(at, BLOCK as u64), 0),
    ];
    test(guest(Profile::Nvme, 1), || {
        load()?;
        create_lopsided()?;
        attach("--policy sp")?;
        let device = Direct::open(MD0)?;
        for (strip, (change, byte)) in (1..).zip(changes) {
            let (start, victim) = (strip * STRIP, strip * STRIP + 8 * KIB);
            device.fill(victim, BLOCK, 1)?;
            let fast_reads = || Ok::<_, anyhow::Error>(DiskStats::of("/dev/nvme0")?.reads);
            let before = fast_reads()?;
            thread::scope(|scope| {
                let reader = scope.spawn(|| device.expect(start, BLOCK, 0));
                wait_until("the fetch has read the old data", || Ok(fast_reads()? > before))?;
                change(&device, victim)?;
                ensure!(!reader.is_finished(), "the fetch ended before the write, so there was no race");
                reader.join().expect("the reader panicked")
            })?;
            device.expect(victim, BLOCK, byte)?;
            ensure!(number("invalidated")? == strip, "the block in flight was not counted");
        }
        Ok(())
    });
}
