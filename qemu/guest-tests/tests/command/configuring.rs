//! Settings, file types, the configuration and learned statistics reach the module, atomically.

use std::fs;

use forerun_guest::{Cgroup, Disk, FileSystem, MIB, Profile, Vm, checkout, drop_caches, run, sh, test};
use serde_json::json;

use crate::{MAKE_ARRAY, complains, is_loaded, json, refused, shell, sysfs};

#[test]
fn status_shows_what_was_set_and_learned() {
    test(Vm::new().disk(Disk::new(Profile::Nvme, 64 * MIB)), || {
        sh("forerun load; forerun set readahead=rate max_window_kb=4096")?;
        refused("forerun set readahead=stock max_window_kb=1", &["max_window_kb takes 16 to 65536"]);
        let settings = &json("forerun status --json")?["settings"];
        assert_eq!((&settings["readahead"], &settings["max_window_kb"]), (&json!("rate"), &json!(4096)));

        sh("forerun set readahead=auto; forerun types set .MXF=media pdf=none")?;
        let types = json("forerun types --json")?;
        assert!(types["media"].as_array().unwrap().contains(&json!("mxf")));
        assert!(!types["document"].as_array().unwrap().contains(&json!("pdf")));
        let too_many: String = (0..200).map(|number| format!(" e{number}=media")).collect();
        refused(&format!("forerun types set mp4=archive{too_many}"), &["full"]);
        assert_eq!(json("forerun types --json")?, types);

        let unlearned = sysfs("learned");
        let film = FileSystem::Ext4.make_and_mount("/dev/nvme0")?.join("film.mxf");
        fs::write(&film, vec![1; 8 * MIB as usize])?;
        drop_caches()?;
        let cgroup = Cgroup::with_memory("viewer", 64 * MIB)?;
        run(cgroup.command("cksum")?.arg(&film))?;
        println!("{}", sh("forerun status --streams; forerun types")?);
        let status = json("forerun status --json --streams")?;
        let has = |table: &str, key: &str, value: &str| {
            status[table].as_array().unwrap().iter().any(|row| row[key] == value)
        };
        assert!(status["counters"]["forward_streams"].as_u64() >= Some(1), "{status}");
        assert!(has("devices", "name", "nvme0") && has("cgroups", "path", "/viewer"), "{status}");

        // Nothing more is learned under stock, so the table holds still.
        sh("forerun set readahead=stock; forerun types save /run/saved")?;
        let learned = sysfs("learned");
        assert_ne!(learned, unlearned);
        sh("forerun unload; forerun load; forerun set readahead=stock; forerun types load /run/saved")?;
        assert_eq!(sysfs("learned"), learned);

        let sample = fs::read_to_string(checkout().join("userspace/control/samples/learned-1.toml"))?;
        fs::write("/run/damaged", format!("{sample}[kinds.weights]\nfrom_start = 'x'\n"))?;
        refused("forerun types load damaged", &["cannot load damaged"]);
        assert_eq!(sysfs("learned"), learned);
        fs::write("/run/sample", sample)?;
        sh("forerun types load /run/sample")?;
        assert_ne!(sysfs("learned"), learned);
        Ok(())
    });
}

#[test]
fn the_configuration_is_applied_at_load() {
    let disk = || Disk::new(Profile::Nvme, 16 * MIB);
    let samples = checkout().join("userspace/control/samples");
    test(Vm::new().disk(disk()).disk(disk()).env("FORERUN_CONFIG", samples.join("config-1.toml")), || {
        fs::write("/run/wrong.toml", "[settings]\nreadahead = 'fast'")?;
        refused("forerun load --config wrong.toml", &["wrong.toml", "stock|rate|auto"]);
        refused("forerun load --config absent.toml", &["absent.toml"]);
        assert!(!is_loaded());

        fs::copy(samples.join("learned-1.toml"), "/run/learned.toml")?;
        complains(&mut shell("forerun load"), 3, &["the module is loaded, but", "/dev/md0"]);
        assert_eq!([sysfs("readahead"), sysfs("max_window_kb"), sysfs("patterns")], ["rate", "4096", "off"]);
        assert!(sysfs("file_types").contains("extension=mxf kind=media"));
        assert!(!sysfs("file_types").contains("extension=db "));
        assert!(sysfs("learned").contains("kind=media from_start=1010"));

        sh(MAKE_ARRAY)?;
        complains(&mut shell("forerun load"), 0, &["loaded already"]);
        let array = &json("forerun status --json")?["arrays"][0];
        let shown = [&array["policy"], &array["cache_bytes"], &array["tunables"]["window"]];
        assert_eq!(shown, [&json!("lsp"), &json!(32 * MIB), &json!(100)]);

        sh("rm /run/learned.toml; forerun unload")?;
        assert!(!is_loaded() && fs::read_to_string("/run/learned.toml")?.contains("from_start = \"1010"));

        // A damaged file stops neither loading nor unloading, and is kept.
        fs::write("/run/learned.toml", "torn")?;
        complains(&mut shell("forerun load"), 3, &["learned.toml", "line 1"]);
        complains(&mut shell("forerun unload"), 3, &["unloaded, but", "remove it"]);
        assert!(!is_loaded() && fs::read_to_string("/run/learned.toml")? == "torn");
        Ok(())
    });
}
