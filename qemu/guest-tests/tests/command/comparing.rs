//! `forerun compare` measures cold runs, and leaves the machine as it found it.

use std::{fs, process::Stdio};

use forerun_guest::{Disk, FileSystem, MIB, Profile, Vm, sh, test, wait_until};
use rustix::process::{Pid, Signal, kill_process};

use crate::{MAKE_ARRAY, json, refused, shell, sysfs};

/// Dropping caches would otherwise have every run fetch its programs from the host again.
fn guest() -> Vm {
    let disk = || Disk::new(Profile::Nvme, 32 * MIB);
    Vm::new().disk(disk()).disk(disk()).in_memory(["cksum"])
}

#[test]
fn the_sides_take_turns_and_every_run_is_cold() {
    test(guest(), || {
        sh(MAKE_ARRAY)?;
        fs::write(FileSystem::Ext4.make_and_mount("/dev/md0")?.join("data"), vec![1; 8 * MIB as usize])?;
        sh("forerun load; forerun set readahead=rate; forerun raid attach /dev/md0 --policy sp --cache 32M")?;
        let work = "cksum; cat /sys/kernel/forerun/raid/md0/fetches >>/run/turns";
        let prepare =
            "--prepare 'cat /sys/kernel/forerun/readahead >>/run/turns; cat /mnt/md0/data >/dev/null'";
        let results = json(&format!(
            "forerun compare -n 1 --warm-ups 1 {prepare} --json -- sh -c '{work}' </mnt/md0/data"
        ))?;
        let turns = fs::read_to_string("/run/turns")?;
        let ["stock", _, "rate", fetches, "stock", fetches_after_stock, "rate", _] =
            Vec::from_iter(turns.lines())[..]
        else {
            panic!("{turns}");
        };
        assert!(fetches != "0" && fetches == fetches_after_stock, "stock has no strip cache: {turns}");
        crate::alerting::assert_feeds_every_alert(&sh("forerun metrics --no-probes")?);
        for side in ["stock", "forerun"] {
            assert_eq!(results[side]["runs"].as_array().unwrap().len(), 1);
            // Twice as much would mean that the array was counted as well as its disks.
            let [least, most] =
                ["min", "max"].map(|end| results[side]["bytes"][end].as_f64().unwrap() as u64);
            assert!(least >= 8 * MIB && most < 12 * MIB, "{results}");
            assert!(results[side]["requests"]["min"].as_f64() >= Some(2.0), "{results}");
        }
        assert_eq!(results["same_output"], true);

        sh("forerun set readahead=stock")?;
        let text = sh("forerun compare -n 1 -- cat /sys/kernel/forerun/readahead 2>&1")?;
        println!("{text}");
        assert!(["drops", "forerun (auto)", "different output"].iter().all(|words| text.contains(words)));
        assert_eq!([sysfs("readahead"), sysfs("raid/md0/cache_bytes")], ["stock", "33554432"]);
        Ok(())
    });
}

#[test]
fn the_settings_come_back_however_it_ends() {
    test(guest(), || {
        sh(format!(
            "{MAKE_ARRAY}; forerun load; forerun set readahead=rate; forerun raid attach /dev/md0 --set window=77"
        ))?;
        let assert_restored = || assert_eq!([sysfs("readahead"), sysfs("raid/md0/window")], ["rate", "77"]);
        for (arguments, status, prints) in [
            ("-- sh -c 'exit 7'", 7, false),
            ("-n 1 --ignore-failure -- sh -c 'exit 7'", 7, true),
            ("-- absent", 127, false),
            ("--prepare 'exit 9' -- true", 9, false),
        ] {
            let output = shell(&format!("forerun compare {arguments}")).output()?;
            assert_eq!(
                (output.status.code(), !output.stdout.is_empty()),
                (Some(status), prints),
                "{arguments}"
            );
            assert_restored();
        }

        for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::KILL] {
            // The output stays open, and so the run lasts, unless the signal reaches the command's children too.
            let script = "exec forerun compare -- sh -c '(: >started; exec sleep 9999) | cat'";
            let mut compare = shell(script).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
            wait_until("the command has started", || {
                assert_eq!(compare.try_wait()?, None);
                Ok(fs::remove_file("/run/started").is_ok())
            })?;
            assert_eq!(sysfs("readahead"), "stock");
            refused("forerun compare -- true", &["another `forerun compare`"]);
            kill_process(Pid::from_child(&compare), signal)?;
            assert_eq!(compare.wait()?.code(), (signal != Signal::KILL).then(|| 128 + signal.as_raw()));
            assert_restored();
        }
        Ok(())
    });
}
