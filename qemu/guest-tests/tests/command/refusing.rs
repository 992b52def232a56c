//! Each missing requirement gives a one-line error with its cause and its fix.

use std::{env, fs, os::unix::process::CommandExt, path::PathBuf, process::Command};

use anyhow::Result;
use forerun_guest::{Kernel, Vm, inside, run, sh, target_dir, test};

use crate::{NOBODY, complains, is_loaded, json, refused, shell, sysfs};

/// A copy of the module with one string replaced by another of the same length.
fn altered_module(path: &str, old: &str, new: &str) -> Result<()> {
    let mut image = fs::read(env::var("FORERUN_MODULE")?)?;
    for at in 0..image.len() {
        if image[at..].starts_with(old.as_bytes()) {
            image[at..at + old.len()].copy_from_slice(new.as_bytes());
        }
    }
    Ok(fs::write(path, image)?)
}

fn rival_module() -> Result<PathBuf> {
    let folder = target_dir().join("rival-module");
    if !inside() {
        fs::create_dir_all(&folder)?;
        fs::write(folder.join("Kbuild"), "obj-m := rival.o\n")?;
        fs::write(folder.join("rival.c"), include_str!("rival.c"))?;
        let mut make = Command::new("make");
        run(make
            .arg("-C")
            .arg(Kernel::Test.build_tree()?)
            .arg("modules")
            .arg(format!("M={}", folder.display())))?;
    }
    Ok(folder.join("rival.ko"))
}

#[track_caller]
fn doctor_misses(words: &str) {
    let output = shell("forerun doctor").output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.lines().any(|line| line.starts_with("  missing") && line.contains(words)), "{said}");
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn without_root_or_the_module() {
    test(Vm::new(), || {
        println!("{}", sh("forerun doctor")?);
        assert!(run(shell("forerun doctor").uid(NOBODY))?.contains("sudo"));
        assert!(run(shell("forerun status").uid(NOBODY))?.contains("run `forerun load`"));
        assert_eq!(json("forerun status --json")?["loaded"], false);
        for command in ["set readahead=rate", "compare -- true", "types", "types save x", "status --streams"]
        {
            refused(&format!("forerun {command}"), &["not loaded", "`forerun load`"]);
        }
        complains(&mut shell("forerun unload"), 0, &["not loaded"]);
        complains(shell("forerun load").uid(NOBODY), 1, &["root", "sudo"]);

        sh("forerun load")?;
        for command in
            ["unload", "set readahead=rate", "types set a=media", "compare -- true", "status --streams"]
        {
            complains(shell(&format!("forerun {command}")).uid(NOBODY), 1, &["root", "sudo"]);
        }
        assert!(run(shell("forerun status").uid(NOBODY))?.contains("readahead=auto"));
        assert_eq!(sysfs("readahead"), "auto");

        sh("mount -t tmpfs none /sys/kernel/btf")?;
        doctor_misses("CONFIG_DEBUG_INFO_BTF=y");
        Ok(())
    });
}

#[test]
fn a_module_that_cannot_load() {
    test(Vm::new().kernel(Kernel::Test).env("RIVAL", rival_module().unwrap()), || {
        refused("unset FORERUN_MODULE; forerun load", &["there is no module", "`forerun module build`"]);
        refused("forerun load --module /run/absent.ko", &["/run/absent.ko", "No such file"]);
        refused("forerun load --module /bin/sh", &["not a kernel module"]);
        refused("forerun load --module /dev/zero", &["not a file"]);
        refused(
            "head -c 9999 $FORERUN_MODULE >cut.ko; forerun load --module cut.ko",
            &["not a kernel module"],
        );

        let series = &sh("uname -r")?[..2];
        altered_module("/run/old.ko", &format!("vermagic={series}"), "vermagic=5.")?;
        refused("forerun load --module old.ko", &["is for Linux 5.", "`forerun module build`"]);
        altered_module("/run/other.ko", " mod_unload ", " mod_UNLOAD ")?;
        refused("forerun load --module other.ko", &["version magic", "`forerun module build`"]);

        refused("forerun load --module $RIVAL", &["the module `rival`"]);
        sh("insmod $RIVAL")?;
        refused("forerun load", &["page_cache_sync_ra", "live patch", "remove"]);
        doctor_misses("page_cache_sync_ra");
        assert!(!is_loaded());
        sh("rmmod rival; echo 0 >/proc/sys/kernel/ftrace_enabled")?;
        refused("forerun load", &["ftrace is off", "kernel.ftrace_enabled=1"]);
        doctor_misses("kernel.ftrace_enabled=1");

        sh("echo 1 >/proc/sys/kernel/ftrace_enabled; gzip -1n <$FORERUN_MODULE >/run/forerun.ko.gz")?;
        sh("forerun load --module /run/forerun.ko.gz")?;
        assert!(is_loaded());
        sh("forerun unload; echo 1 >/proc/sys/kernel/modules_disabled")?;
        refused("forerun load", &["kernel.modules_disabled"]);
        Ok(())
    });
}

#[test]
fn a_stock_kernel_needs_only_a_trusted_signature() {
    test(Vm::new().kernel(Kernel::Debian6_1), || {
        let report = json("forerun doctor --json")?;
        assert!(report["probes"]["ready"] == true && report["module"]["ready"] == true, "{report}");
        let without_module = sh("unset FORERUN_MODULE KDIR; ! forerun doctor")?;
        assert!(without_module.contains(&format!("install linux-headers-{}", sh("uname -r")?.trim())));

        sh("echo 1 >/sys/module/module/parameters/sig_enforce")?;
        refused("forerun load", &["Secure Boot", "is not signed", "DKMS"]);
        assert!(sh("forerun doctor")?.contains("mokutil --import"));
        Ok(())
    });
}
