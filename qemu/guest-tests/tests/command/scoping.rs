//! Rules give one cgroup or one device its own settings.

use std::{fs, path::Path};

use anyhow::Result;
use forerun_guest::{Cgroup, Disk, FileSystem, MIB, Profile, Vm, drop_caches, run, sh, test};
use serde_json::json;

use crate::{MAKE_ARRAY, complains, json, refused, shell, sysfs};

/// A quarter of each file, since a stream that reaches the end is forgotten.
const PAGES_READ: u64 = 256;

/// Reads a cold file in a cgroup. Returns whether forerun read it, and not stock Linux.
fn is_read_by_forerun(cgroup: &Cgroup, file: &str) -> Result<bool> {
    let pages_read = || sysfs("counters/pages_read").parse::<u64>();
    drop_caches()?;
    let before = pages_read()?;
    run(cgroup.command("dd")?.args([
        &format!("if={file}"),
        "of=/dev/null",
        "bs=16k",
        &format!("count={}", PAGES_READ / 4),
    ]))?;
    Ok(pages_read()? - before >= PAGES_READ / 2)
}

#[test]
fn a_rule_applies_to_its_cgroup_or_device_and_to_nothing_else() {
    let disk = || Disk::new(Profile::Nvme, 32 * MIB);
    test(Vm::new().virtual_time().disk(disk()).disk(disk()).disk(disk()).in_memory(["cksum"]), || {
        sh(MAKE_ARRAY)?;
        let (on_array, on_disk) = ("/mnt/md0/a b", "/mnt/nvme2/data");
        for (device, file) in [("/dev/md0", on_array), ("/dev/nvme2", on_disk)] {
            FileSystem::Ext4.make_and_mount(device)?;
            fs::write(file, vec![1; 4 * PAGES_READ as usize * 4096])?;
        }

        // A canary, set before its cgroup exists.
        sh("forerun load; forerun set readahead=stock")?;
        complains(
            &mut shell(r"forerun set --cgroup '/my db\x2d1' readahead=rate"),
            0,
            &["does not exist yet"],
        );
        let other = Cgroup::new("other")?;
        for _restart in 0..2 {
            let _service = Cgroup::new(r"my db\x2d1")?;
            let worker = Cgroup::new(r"my db\x2d1/worker")?;
            assert!(is_read_by_forerun(&worker, on_array)? && !is_read_by_forerun(&other, on_array)?);
        }
        let status = json("forerun status --json --streams")?;
        let rule = &status["rules"][0];
        assert_eq!(
            (&rule["cgroup"], &rule["settings"]),
            (&json!(r"/my db\x2d1"), &json!({ "readahead": "rate" }))
        );
        assert_eq!(rule["counters"]["pages_read"], status["counters"]["pages_read"], "{status}");
        assert!(status["streams"].as_array().unwrap().iter().any(|row| row["path"] == on_array), "{status}");
        assert!(
            sh("forerun metrics --no-probes")?
                .contains(r#"forerun_rule_calls_total{cgroup="/my db\\x2d1"} "#)
        );
        complains(&mut shell("forerun set readahead=stock"), 0, &["keeps readahead=rate"]);
        sh(r"forerun set --cgroup '/sys/fs/cgroup/my db\x2d1/' --remove")?;
        refused("forerun set --cgroup /typo --remove", &["no rule for cgroup /typo"]);

        sh("forerun set --device md0 readahead=rate")?;
        assert!(is_read_by_forerun(&other, on_array)? && !is_read_by_forerun(&other, on_disk)?);
        sh(
            "forerun set --device /mnt/nvme2 readahead=rate; forerun set --device /mnt/md0 readahead=inherit",
        )?;
        assert!(!is_read_by_forerun(&other, on_array)? && is_read_by_forerun(&other, on_disk)?);
        refused("forerun set --device /dev/nvme0 readahead=rate", &["part of md0"]);
        refused("forerun set --device /mnt/md0/lost+found readahead=rate", &["mount point"]);
        refused("forerun set --cgroup other readahead=rate max_window_kb=1", &["max_window_kb takes"]);

        let config =
            "[[rules]]\nunit = 'db'\nreadahead = 'rate'\nrate_max_kb = 16\n[[rules]]\ndevice = 'nvme2'";
        fs::write("/run/rules.toml", config)?;
        sh("forerun load --config /run/rules.toml")?;
        let (_slice, service) = (Cgroup::new("system.slice")?, Cgroup::new("system.slice/db.service")?);
        let windows = || sysfs("counters/windows").parse::<u64>();
        let before = windows()?;
        assert!(is_read_by_forerun(&service, on_disk)?);
        assert!(windows()? - before >= PAGES_READ / 8, "the rule's largest window is 4 pages");
        assert_eq!(json("forerun status --json")?["rules"].as_array().unwrap().len(), 1);
        println!("{}", sh("forerun status --streams")?);
        sh("forerun unload")?;
        assert!(!Path::new("/sys/kernel/forerun").exists());
        Ok(())
    });
}
