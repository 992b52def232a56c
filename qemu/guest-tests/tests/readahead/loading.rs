//! Loading and unloading.

use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result};
use forerun_guest::{
    Disk, FileSystem, GIB, MIB, Mapping, Module, Order, Profile, Vm, Way, evict, random_bytes, test, verify,
    wait_until,
};

use crate::{PAGE, cold_file, format, guest, read_pages, traffic};

#[test]
fn loading_and_unloading_survive_concurrent_readers() {
    const BYTES: u64 = 2 * MIB;
    // A slow disk keeps readers asleep inside the hooks.
    test(Vm::new().cpus(4).disk(Disk::new(Profile::Hdd, GIB)), || {
        let folder = format(FileSystem::Xfs)?;
        let paths = [cold_file(&folder, "a", BYTES)?, cold_file(&folder, "b.mp4", BYTES)?];
        let (expected, stop) = (random_bytes(BYTES as usize, 1), AtomicBool::new(false));
        let keep_reading = |number: usize| {
            let file = File::open(&paths[number % paths.len()])?;
            for &order in Order::ALL.iter().cycle().skip(number).take_while(|_| !stop.load(Relaxed)) {
                evict(&file)?;
                verify(&file, &expected, order, Way::ALL[number % Way::ALL.len()], 32_768)?;
            }
            anyhow::Ok(())
        };
        thread::scope(|scope| {
            let readers: Vec<_> = (0..6).map(|number| scope.spawn(move || keep_reading(number))).collect();
            let cycled = (0..20).try_for_each(|cycle| {
                let module = Module::load()?;
                // With several neighbours, `auto` only passes their calls on and times them.
                let (policy, sign) = [("rate", "windows"), ("auto", "stock_random")][cycle % 2];
                module.set("readahead", policy)?;
                wait_until("it is at work", || {
                    Ok(module.counter(sign)? > 0 || readers.iter().any(|reader| reader.is_finished()))
                })
            });
            stop.store(true, Relaxed);
            readers.into_iter().try_for_each(|reader| reader.join().ok().context("a reader panicked")?)?;
            cycled
        })
    });
}

#[test]
fn open_files_behave_as_stock_after_unloading() {
    test(guest(Profile::Hdd), || {
        let path = cold_file(&format(FileSystem::Ext4)?, "film.mp4", 32 * MIB)?;
        // A fault, a stream and a backward run, each from a cold cache.
        let behaviour = |file: &File| {
            let cold = |work: &dyn Fn() -> Result<()>| evict(file).and_then(|()| traffic(work));
            let fault = cold(&|| Mapping::new(file).map(|mapping| _ = mapping.touch(20 * MIB)))?;
            anyhow::Ok([
                fault,
                cold(&|| read_pages(file, 0..500))?,
                cold(&|| read_pages(file, (900..950).rev()))?,
            ])
        };
        let stock = behaviour(&File::open(&path)?)?;
        for policy in ["rate", "auto"] {
            let file = File::open(&path)?;
            let module = Module::load()?;
            module.set("readahead", policy)?;
            assert_ne!(behaviour(&file)?, stock, "{policy} did nothing to undo");
            evict(&file)?;
            let (_, fetched) = traffic(|| read_pages(&file, 0..1024))?;
            drop(module);

            // The stream goes on through the pages that the module fetched and marked, and beyond them.
            let end = fetched + 2 * MIB;
            let (_, more) = traffic(|| read_pages(&file, 1024..end / PAGE))?;
            assert!(fetched + more <= end + MIB / 4, "after {policy}, {more} bytes followed {fetched}");
            assert_eq!(behaviour(&file)?, stock, "after {policy}");
        }
        Ok(())
    });
}
