//! Disks that fail, and memory that runs out.

use anyhow::ensure;
use forerun_guest::{
    Disk, Failing, KIB, Kernel, MIB, Profile, Vm, check_for_leaks, fail_disk, sh, test, write_setting,
};

use crate::{
    array::{MD0, attach, create, guest, load, number, stop},
    checker::Checker,
    direct::Direct,
};

#[test]
fn a_failed_prefetch_is_invisible_and_a_failed_read_gives_mds_error() {
    test(guest(Profile::Nvme, 2), || {
        load()?;
        // The second half of each strip is on the second disk.
        sh("mdadm --build /dev/md1 --level 0 --chunk 32 --raid-devices 2 /dev/nvme0 /dev/nvme1
            mdadm --build /dev/md0 --level 0 --chunk 64 --raid-devices 1 --force /dev/md1")?;
        let device = Direct::open(MD0)?;
        device.fill(MIB, 65_536, 7)?;
        fail_disk("/dev/nvme1", Failing::Reads)?;
        let error_at = |offset| device.read(offset, 4096).err().and_then(|error| error.raw_os_error());
        let stock = error_at(MIB + 32 * KIB);
        assert_eq!(stock, Some(libc::EIO));

        attach("--policy sp")?;
        device.expect(MIB, 4096, 7)?;
        device.expect(MIB + 4 * KIB, 4096, 7)?;
        assert_eq!((number("failed")?, number("cached")?), (1, 0), "a bad strip is tried once");
        assert_eq!((error_at(MIB + 32 * KIB), error_at(2 * MIB + 32 * KIB)), (stock, stock));
        fail_disk("/dev/nvme1", Failing::Nothing)?;
        device.expect(MIB, 65_536, 7)
    });
}

#[test]
fn the_cache_gives_memory_back() {
    let disk = Disk::new(Profile::Nvme, 64 * MIB);
    test(Vm::new().memory(384 * MIB).disk(disk.clone()).disk(disk), || {
        load()?;
        create(0, 2, 512)?;
        attach("--policy sp --cache 128M")?;
        let device = Direct::open(MD0)?;
        (0..200).try_for_each(|strip| device.read(strip * 512 * KIB, 4096).map(drop))?;
        let cached = number("cached")? * 4096;
        assert_eq!(cached, 100 * MIB);

        // More than is free, and there is no swap.
        let wanted = rustix::system::sysinfo().freeram + cached / 4;
        let mut memory = vec![0u8; wanted as usize];
        memory.iter_mut().step_by(4096).for_each(|byte| *byte = 1);
        std::hint::black_box(&memory);
        ensure!(
            number("reclaimed")? * 4096 >= cached / 8,
            "only {} pages were reclaimed",
            number("reclaimed")?
        );
        Ok(())
    });
}

#[test]
#[ignore = "needs scripts/test --debug-kernel"]
fn on_the_debug_kernel_failing_allocations_lose_no_data_and_no_memory() {
    test(guest(Profile::Nvme, 4).kernel(Kernel::Debug).cpus(2), || {
        load()?;
        create(5, 4, 64)?;
        // Only allocations with the module on the stack fail.
        let module = sh("grep '^forerun ' /proc/modules")?;
        let fields: Vec<_> = module.split_whitespace().collect();
        let start = u64::from_str_radix(fields[5].trim_start_matches("0x"), 16)?;
        let set = |file: &str, value: u64| {
            ["failslab", "fail_page_alloc"]
                .iter()
                .try_for_each(|kind| write_setting(format!("/sys/kernel/debug/{kind}/{file}"), value))
        };
        let end = start + fields[1].parse::<u64>()?;
        for (file, value) in
            [("require-start", start), ("require-end", end), ("verbose", 0), ("ignore-gfp-wait", 0)]
        {
            set(file, value)?;
        }
        sh(
            "cd /sys/kernel/debug; echo -1 | tee failslab/times fail_page_alloc/times; echo 0 > fail_page_alloc/min-order",
        )?;

        // Fail every third allocation of an attach in turn, until the attach succeeds.
        let mut refusals = 0;
        for nth in (1..).step_by(3) {
            ensure!(nth < 3000, "attaching never succeeds");
            write_setting("/proc/thread-self/fail-nth", nth)?;
            let outcome =
                std::fs::write("/sys/kernel/forerun/raid/attach", "9:0 policy=sp cache_bytes=1048576");
            write_setting("/proc/thread-self/fail-nth", 0)?;
            match outcome {
                Ok(()) if nth > 40 => break,
                Ok(()) => write_setting("/sys/kernel/forerun/raid/detach", "md0")?,
                Err(_) => refusals += 1,
            }
        }
        ensure!(refusals > 0, "attaching never failed");

        let checker = Checker::new(MD0, false)?;
        set("probability", 5)?;
        checker.run(|| checker.await_reads(1000))?;
        set("probability", 0)?;
        ensure!(number("failed")? > 0 && number("hits")? > 0, "no allocation failed, or all did");
        drop(checker);
        stop()?;
        sh("rmmod forerun")?;
        check_for_leaks()
    });
}
