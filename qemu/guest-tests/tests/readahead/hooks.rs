//! The hooks act where they should, and nowhere else.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use forerun_guest::{
    FileSystem, KIB, MIB, Mapping, Module, Order, Profile, Way, disks, evict, random_bytes, set_queue, test,
    verify, write_setting,
};
use rustix::fs::{Advice, OFlags, fadvise};
use rustix::mm::{self, MapFlags, ProtFlags};

use crate::{PAGE, cold_file, format, guest, read, read_pages, traffic};

#[test]
fn every_hook_fires_and_stock_leaves_the_decision_to_linux() {
    test(guest(Profile::Hdd), || {
        let file = File::open(cold_file(&format(FileSystem::Ext4)?, "data", 8 * MIB)?)?;
        let work = || {
            evict(&file)?;
            Mapping::new(&file)?.touch(7 * MIB);
            (0..48).chain((48..96).rev()).try_for_each(|step| read(&file, step * 64 * KIB, 64 * KIB))
        };
        traffic(work)?;
        let unloaded = traffic(work)?;
        for policy in ["stock", "rate", "auto"] {
            let module = Module::load()?;
            module.set("readahead", policy)?;
            let loaded = traffic(work)?;
            for calls in ["sync_calls", "async_calls", "fault_calls"] {
                assert!(module.counter(calls)? > 0, "no {calls} under {policy}");
            }
            if policy == "stock" {
                assert_eq!((loaded, module.counter("pages_read")?), (unloaded, 0));
            } else {
                assert!(module.counter("pages_prefetched")? * PAGE > 2 * MIB, "{policy}");
                assert!(loaded.0 < unloaded.0, "{policy}: {loaded:?} against {unloaded:?}");
            }
        }
        Ok(())
    });
}

#[test]
fn advice_and_a_zero_read_ahead_are_obeyed() {
    const PAGES: u64 = 100;
    test(guest(Profile::Nvme), || {
        let path = cold_file(&format(FileSystem::Ext4)?, "film.mp4", 4 * MIB)?;
        let module = Module::load()?;
        let pages_read = |work: &dyn Fn(&File) -> Result<()>| {
            let file = File::open(&path)?;
            evict(&file)?;
            anyhow::Ok(traffic(|| work(&file))?.1 / PAGE)
        };
        let touch_all = |mapping: Mapping| (0..PAGES).for_each(|page| _ = mapping.touch(page * PAGE));
        let by_reads = |file: &File| read_pages(file, 0..PAGES);
        let by_faults = |file: &File| Mapping::new(file).map(touch_all);
        for policy in ["rate", "auto"] {
            module.set("readahead", policy)?;
            set_queue(&disks()[0], "read_ahead_kb", 128)?;
            assert!(pages_read(&by_reads)? > PAGES && pages_read(&by_faults)? > PAGES, "{policy}");

            let advised_reads = pages_read(&|file| {
                fadvise(file, 0, None, Advice::Random)?;
                by_reads(file)?;
                read_pages(file, (PAGES..2 * PAGES).rev())
            });
            assert_eq!(advised_reads?, 2 * PAGES, "POSIX_FADV_RANDOM under {policy}");
            let advised_faults = pages_read(&|file| {
                let mapping = Mapping::new(file)?;
                mapping.advise_random().map(|()| touch_all(mapping))
            });
            assert_eq!(advised_faults?, PAGES, "MADV_RANDOM under {policy}");

            set_queue(&disks()[0], "read_ahead_kb", 0)?;
            assert_eq!([pages_read(&by_reads)?, pages_read(&by_faults)?], [PAGES; 2], "0 KiB under {policy}");
        }
        Ok(())
    });
}

#[test]
fn with_verify_a_sequential_scan_is_prefetched_despite_random_advice() {
    const PAGES: u64 = 1024;
    test(guest(Profile::Cloud), || {
        let file = File::open(cold_file(&format(FileSystem::Ext4)?, "table.sst", PAGES * PAGE)?)?;
        let (module, contents) = (Module::load()?, random_bytes((PAGES * PAGE) as usize, 1));
        module.set("advice", "verify")?;
        fadvise(&file, 0, None, Advice::Random)?;
        for order in [Order::Forward, Order::Backward] {
            evict(&file)?;
            let (requests, _) = traffic(|| verify(&file, &contents, order, Way::Read, PAGE as usize))?;
            assert!(requests < PAGES / 8, "{order:?} took {requests} requests");
        }
        evict(&file)?;
        let (requests, _) = traffic(|| {
            let mapping = Mapping::new(&file)?;
            mapping.advise_random()?;
            (0..PAGES)
                .for_each(|page| assert_eq!(mapping.touch(page * PAGE), contents[(page * PAGE) as usize]));
            Ok(())
        })?;
        assert!(requests < PAGES / 8, "the mapping took {requests} requests");

        evict(&file)?;
        let scattered = traffic(|| read_pages(&file, [900, 17, 400, 650, 131]))?;
        assert_eq!(scattered, (5, 5 * PAGE));
        Ok(())
    });
}

#[test]
fn a_direct_reader_of_the_same_disk_stops_prefetching_until_it_has_gone() {
    test(guest(Profile::Hdd), || {
        let folder = format(FileSystem::Ext4)?;
        let (file, other) =
            (File::open(cold_file(&folder, "data", 2 * MIB)?)?, cold_file(&folder, "other", PAGE)?);
        let (module, stop) = (Module::load()?, AtomicBool::new(false));
        let direct = File::options().read(true).custom_flags(OFlags::DIRECT.bits() as i32).open(other)?;
        thread::scope(|scope| {
            let neighbour = scope.spawn(|| {
                #[repr(align(4096))]
                struct Block([u8; PAGE as usize]);
                let mut block = Block([0; PAGE as usize]);
                while !stop.load(Relaxed) {
                    direct.read_exact_at(&mut block.0, 0)?;
                    thread::sleep(Duration::from_millis(20));
                }
                anyhow::Ok(())
            });
            let read = read_pages(&file, (448..512).rev());
            stop.store(true, Relaxed);
            neighbour.join().ok().context("the neighbour panicked")?.and(read)
        })?;
        assert_eq!(module.counter("pages_prefetched")?, 0);
        assert!(module.counter("stock_neighbour")? > 50);

        thread::sleep(Duration::from_secs(1));
        read_pages(&file, (1..448).rev())?;
        assert!(module.counter("pages_prefetched")? > 400);
        Ok(())
    });
}

#[test]
fn locked_and_sequential_mappings_are_read_just_as_without_the_module() {
    const LENGTH: usize = 4 * MIB as usize;
    test(guest(Profile::Nvme), || {
        let file = File::open(cold_file(&format(FileSystem::Ext4)?, "data", LENGTH as u64)?)?;
        for (flags, advice) in
            [(MapFlags::LOCKED, mm::Advice::Normal), (MapFlags::empty(), mm::Advice::Sequential)]
        {
            let work = || {
                evict(&file)?;
                // Opened again, for a fresh readahead state.
                let file = File::open(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
                // SAFETY: The kernel chooses the address, and the mapping is used only within its length and life.
                unsafe {
                    let start =
                        mm::mmap(null_mut(), LENGTH, ProtFlags::READ, MapFlags::SHARED | flags, &file, 0)?;
                    mm::madvise(start, LENGTH, advice)?;
                    (0..LENGTH)
                        .step_by(PAGE as usize)
                        .for_each(|at| _ = start.cast::<u8>().add(at).read_volatile());
                    Ok(mm::munmap(start, LENGTH)?)
                }
            };
            traffic(work)?;
            let unloaded = traffic(work)?;
            let module = Module::load()?;
            assert_eq!(
                (traffic(work)?, module.counter("pages_read")?),
                (unloaded, 0),
                "{flags:?}, {advice:?}"
            );
            assert!(module.counter("async_calls")? > 10, "stock Linux did not read ahead");
        }
        Ok(())
    });
}

/// Of the pages that `work` brings into the cache, the percentage in folios of 16 KiB or more.
fn percent_in_large_folios(work: impl FnOnce() -> Result<()>) -> Result<u64> {
    let switch = "/sys/kernel/tracing/events/filemap/mm_filemap_add_to_page_cache/enable";
    write_setting("/sys/kernel/tracing/trace", "")?;
    write_setting(switch, 1)?;
    work()?;
    write_setting(switch, 0)?;
    let trace = fs::read_to_string("/sys/kernel/tracing/trace")?;
    let orders = trace.lines().filter_map(|line| line.rsplit_once("order=")?.1.parse::<u32>().ok());
    let pages: Vec<u64> = orders.map(|order| 1 << order).collect();
    let large: u64 = pages.iter().filter(|&&pages| pages >= 4).sum();
    (large * 100).checked_div(pages.iter().sum()).context("nothing entered the cache")
}

#[test]
fn xfs_keeps_its_large_folios() {
    test(guest(Profile::Nvme), || {
        let file = File::open(cold_file(&format(FileSystem::Xfs)?, "data", 16 * MIB)?)?;
        let module = Module::load()?;
        let by_reads = || (0..256).try_for_each(|step| read(&file, step * 64 * KIB, 64 * KIB));
        let by_faults = || {
            let mapping = Mapping::new(&file)?;
            (0..16 * MIB).step_by(PAGE as usize).for_each(|offset| _ = mapping.touch(offset));
            Ok(())
        };
        for policy in ["stock", "rate", "auto"] {
            module.set("readahead", policy)?;
            for (way, work) in [("reads", &by_reads as &dyn Fn() -> _), ("faults", &by_faults)] {
                evict(&file)?;
                let percent = percent_in_large_folios(work)?;
                assert!(percent >= 90, "{way} under {policy}: only {percent}% of pages in large folios");
            }
        }
        Ok(())
    });
}
