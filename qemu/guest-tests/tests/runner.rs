//! The harness itself, and what each kernel is there for.

use std::fs;
use std::panic::{UnwindSafe, catch_unwind};

use anyhow::{Result, bail};
use forerun_guest::{
    Cgroup, Disk, FileSystem, Kernel, MIB, Profile, Vm, check_for_leaks, disks, drop_caches, inside,
    random_bytes, sh, test, unmount, write_random,
};

/// Runs a guest test that must fail, and checks what the host says about it.
fn assert_fails(complaint: &str, body: impl FnOnce() -> Result<()> + UnwindSafe) {
    if inside() {
        return test(Vm::new(), body);
    }
    let panic = catch_unwind(|| test(Vm::new(), body)).expect_err("the test passed");
    let message = panic.downcast_ref::<String>().unwrap();
    assert!(message.contains(complaint), "{message}");
}

#[test]
fn only_a_body_that_returns_ok_passes() {
    assert_fails("status 101", || bail!("planted"));
    assert_fails("no verdict", || std::process::exit(0));
}

#[test]
fn file_systems_and_cgroups_work_on_debians_kernels() {
    for (kernel, series) in [(Kernel::Debian6_1, "6.1."), (Kernel::Debian6_12, "6.12.")] {
        test(Vm::new().kernel(kernel).disk(Disk::new(Profile::Nvme, 320 * MIB)), || {
            assert!(sh("uname -r")?.starts_with(series));
            assert!(fs::exists("/sys/kernel/btf/vmlinux")?);
            for kind in FileSystem::ALL {
                let folder = kind.make_and_mount(&disks()[0])?;
                write_random(folder.join("data"), MIB, 1)?;
                drop_caches()?;
                let cgroup = Cgroup::with_memory(kind.name(), 64 * MIB)?;
                assert!(
                    cgroup.within(|| Ok(fs::read(folder.join("data"))?))? == random_bytes(MIB as usize, 1)
                );
                assert!(cgroup.memory_stat("file")? >= MIB / 2);
                unmount(folder)?;
            }
            Ok(())
        });
    }
}

#[test]
#[ignore = "needs scripts/test --debug-kernel"]
fn the_debug_kernel_has_its_checks_on() {
    test(Vm::new().kernel(Kernel::Debug).disk(Disk::new(Profile::Nvme, 64 * MIB)), || {
        assert!(sh("dmesg")?.contains("KernelAddressSanitizer initialized"));
        assert_eq!(sh("grep debug_locks: /proc/lockdep_stats")?.split_whitespace().last(), Some("1"));
        sh("cd /sys/kernel/debug; test -d failslab -a -d fail_page_alloc -a -d fail_make_request")?;
        write_random(FileSystem::Ext4.make_and_mount("/dev/nvme0")?.join("data"), MIB, 1)?;
        drop_caches()?;
        check_for_leaks()
    });
}
