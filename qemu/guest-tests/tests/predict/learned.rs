//! What is fetched from a model, or from a recording.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use forerun_guest::{
    Cgroup, DiskStats, FileSystem, KIB, MIB, Profile, cached_pages, disks, drop_caches, run, sh, test,
    write_random,
};
use rustix::fs::inotify;

use crate::{counters, vm};

const FILES: usize = 24;
const PREDICT: &str = "forerun predict --state /run/model";
/// Starts the trained sequence and then leaves the predictor time to finish it.
const BEGIN: &str = "sh -c 'cat d0/f d1/f d2/f >/dev/null; sleep 1'";

/// Makes `d0/f`, `d1/f` and so on in a new working folder, and returns a script that reads them.
fn make_files(kind: FileSystem) -> Result<String> {
    std::env::set_current_dir(kind.make_and_mount(&disks()[0])?)?;
    let mut script = "cat".to_owned();
    for index in 0..FILES {
        fs::create_dir(format!("d{index}"))?;
        write_random(format!("d{index}/f"), 16 * KIB, index as u64)?;
        script += &format!(" d{index}/f");
    }
    sleep(Duration::from_millis(50));
    Ok(script + " >/dev/null")
}

fn train(flags: &str, script: &str) -> Result<()> {
    (0..2).try_for_each(|_| sh(format!("{PREDICT} {flags} -- sh -c '{script}'")).map(drop))
}

fn cold_files() -> Vec<usize> {
    (0..FILES).filter(|index| cached_pages(format!("d{index}/f")).unwrap().is_empty()).collect()
}

#[test]
fn it_fetches_what_was_used_and_leaves_no_trace() {
    for kind in FileSystem::ALL {
        test(vm(Profile::Hdd), || {
            let script = make_files(kind)?;
            write_random("large", 16 * MIB, 1)?;
            sleep(Duration::from_millis(50));
            train("", &format!("{script}; dd if=large of=/dev/null bs=4k skip=1000 count=2"))?;
            assert_eq!(fs::metadata("/run/model")?.mode() & 0o777, 0o600);

            // An editor replaces one file by a longer one, and the file system is mounted anew.
            write_random("d9/new", 32 * KIB, 9)?;
            fs::rename("d9/new", "d9/f")?;
            let folder = std::env::current_dir()?;
            std::env::set_current_dir("/")?;
            sh(format!("umount {0}; mount -o strictatime {1} {0}", folder.display(), disks()[0].display()))?;
            std::env::set_current_dir(folder)?;
            let access_times = || sh("stat -c %x d9 d9/f large");
            let before = access_times()?;

            drop_caches()?;
            sh(format!("{PREDICT} --exclude d20 --exclude 'd2[23]' -- {BEGIN}"))?;
            let reads = DiskStats::of(&disks()[0])?;
            sh("stat d15/f")?;
            assert_eq!(DiskStats::of(&disks()[0])?.since(&reads).reads, 0, "its folder and inode are warm");
            assert_eq!(access_times()?, before);
            assert_eq!(cold_files(), [20, 22, 23]);
            assert_eq!(cached_pages("d9/f")?.len(), 8);
            assert_eq!(cached_pages("large")?, [1000, 1001]);
            Ok(())
        });
    }
}

#[test]
fn it_opens_nothing_that_took_the_place_of_a_file() {
    test(vm(Profile::Nvme), || {
        train("", &make_files(FileSystem::Ext4)?)?;
        fs::create_dir("other")?;
        write_random("other/f", 16 * KIB, 1)?;
        sh("rm -r d5/f d6/f d7/f d8 d9/f; mkfifo d5/f; mknod d6/f c 1 3")?;
        symlink("../other/f", "d7/f")?;
        symlink("other", "d8")?;
        sh("mount -t tmpfs none d10; echo text >d10/f")?;
        drop_caches()?;

        let watcher = inotify::init(inotify::CreateFlags::NONBLOCK)?;
        for path in ["d5/f", "d6/f", "other/f", "d10/f"] {
            inotify::add_watch(&watcher, path, inotify::WatchFlags::OPEN)?;
        }
        sh(format!("{PREDICT} -- {BEGIN}"))?;
        assert_eq!(rustix::io::read(&watcher, &mut [0; 256]), Err(rustix::io::Errno::AGAIN));
        assert_eq!(cached_pages("d23/f")?.len(), 4, "it went on to the files after them");
        Ok(())
    });
}

#[test]
fn the_daemon_counts_saves_and_never_learns_from_itself() {
    test(vm(Profile::Cloud), || {
        let script = make_files(FileSystem::Ext4)?;
        let mut daemon = Command::new("forerun").args(["predict", "--state", "/run/model"]).spawn()?;
        let cold = |script: &str| {
            sleep(Duration::from_secs(5));
            drop_caches()?;
            sh(script)?;
            sleep(Duration::from_secs(5));
            counters()
        };
        cold(&script)?;
        cold(&script)?;
        let (before, after) = (cold(&script)?, cold(BEGIN)?);
        let rise = |key| after[key].as_u64().unwrap() - before[key].as_u64().unwrap();
        // Were its own reads seen, they would have counted as uses.
        assert_eq!([rise("made"), rise("used") + rise("late"), rise("wasted")], [23, 2, 21]);
        assert_eq!(after["known_files"], FILES);
        let metrics = sh(
            "forerun metrics --no-probes --listen 127.0.0.1:9466 & sleep 3; wget -qO- http://127.0.0.1:9466/metrics; kill $!",
        )?;
        assert!(metrics.contains("forerun_predict_wasted"), "{metrics}");

        sh(format!("kill -TERM {}", daemon.id()))?;
        assert!(daemon.wait()?.success());
        drop_caches()?;
        sh(format!("{PREDICT} -- {BEGIN}"))?;
        assert_eq!(cold_files(), [0; 0]);
        Ok(())
    });
}

#[test]
fn it_is_quiet_when_memory_is_short() {
    test(vm(Profile::Nvme), || {
        train("", &make_files(FileSystem::Ext4)?)?;
        let cgroup = Cgroup::with_memory("full", 64 * MIB)?;
        run(cgroup.command("dd")?.args(["if=/dev/zero", "of=/run/ballast", "bs=64k", "count=980"]))?;
        drop_caches()?;
        let path = cgroup.path().display();
        sh(format!("{PREDICT} --cgroup {path} -- sh -c \"echo \\$\\$ >{path}/cgroup.procs; {BEGIN}\""))?;
        assert_eq!(cold_files(), Vec::from_iter(3..FILES));
        assert!(counters()?["held_back"].as_u64() > Some(0));
        Ok(())
    });
}

#[test]
fn with_a_cgroup_it_helps_processes_that_the_command_did_not_start() {
    test(vm(Profile::Nvme), || {
        train("", &make_files(FileSystem::Ext4)?)?;
        let cgroup = Cgroup::with_memory("service", 256 * MIB)?;
        sh("mkfifo /run/begin /run/end")?;
        let script = format!("read word </run/begin; {BEGIN}; echo >/run/end");
        let mut service = cgroup.command("sh")?.args(["-c", &script]).spawn()?;
        drop_caches()?;
        let path = cgroup.path().display();
        sh(format!("{PREDICT} --cgroup {path} -- sh -c 'echo >/run/begin; read word </run/end'"))?;
        assert!(service.wait()?.success());
        assert_eq!(cold_files(), [0; 0]);
        Ok(())
    });
}

#[test]
fn the_command_keeps_its_status_and_a_damaged_model_is_kept() {
    test(vm(Profile::Nvme), || {
        fs::write("/run/model", "not a model")?;
        let output = sh(format!("{PREDICT} -- sh -c 'exit 7' 2>&1 || echo status $?"))?;
        assert!(
            output.contains("set aside as /run/model.damaged") && output.ends_with("status 7\n"),
            "{output}"
        );
        assert_eq!(fs::read("/run/model.damaged")?, b"not a model");
        Ok(())
    });
}

#[test]
fn prefetch_keeps_what_a_loop_needs_and_finds_its_place_again() {
    test(vm(Profile::Cloud), || {
        std::env::set_current_dir(FileSystem::Ext4.make_and_mount(&disks()[0])?)?;
        write_random("data", 24 * MIB, 1)?;
        let scans = "sh -c 'for pass in 1 2 3 4; do dd if=data of=/dev/null bs=64k; done'";
        sh(format!("forerun record -o /run/scans -- {scans}"))?;
        for strategy in ["aggressive", "conservative"] {
            drop_caches()?;
            let before = DiskStats::of(&disks()[0])?;
            sh(format!("forerun prefetch --strategy {strategy} --memory 16M /run/scans -- {scans}"))?;
            // The least possible is 24 MiB and then 8 for each further pass; LRU would read 96.
            let read = DiskStats::of(&disks()[0])?.since(&before).read_bytes / MIB;
            assert!((40..60).contains(&read), "{strategy} read {read} MiB");
            assert!(cached_pages("data")?.len() <= 17 * 256, "{strategy}");
        }

        drop_caches()?;
        let leap = "sh -c 'dd if=data of=/dev/null bs=1M skip=16 count=1; sleep 1; exit 3'";
        assert_eq!(sh(format!("forerun prefetch --memory 4M /run/scans -- {leap} || echo $?"))?, "3\n");
        let cached = cached_pages("data")?;
        assert!((17 * 256..20 * 256).all(|page| cached.contains(&page)) && !cached.contains(&0));
        Ok(())
    });
}

#[test]
fn a_job_that_was_muted_while_warm_is_helped_from_its_first_wait() {
    test(vm(Profile::Cloud), || {
        train("", &make_files(FileSystem::Ext4)?)?;
        drop_caches()?;
        sh("cat d?/f >/dev/null")?;
        sh(format!("{PREDICT} -- sh -c 'for f in d?/f; do cat $f; sleep 0.1; done >/dev/null'"))?;
        assert_eq!((cold_files(), &counters()?["made"]), (Vec::from_iter(10..FILES), &0.into()));

        sh(format!("{PREDICT} -- sh -c 'for f in d?/f d10/f; do cat $f; sleep 0.1; done >/dev/null'"))?;
        assert_eq!(cold_files(), [0; 0]);
        Ok(())
    });
}

#[test]
fn it_takes_turns_with_another_reader_of_the_disk() {
    // What the first files earn pays for about this many.
    const MANY: u64 = 100;
    test(vm(Profile::Hdd), || {
        let script = make_files(FileSystem::Ext4)?;
        // Every second file is skipped, so that each one costs a seek.
        (0..2 * MANY).try_for_each(|index| write_random(format!("d0/{index:03}"), 16 * KIB, index))?;
        sh("sync; sleep 1")?;
        train("", &format!("{script}; cat d0/??[02468] >/dev/null"))?;
        drop_caches()?;

        let command = format!("{PREDICT} -- sh -c '{script}; touch /run/begun; sleep 20'");
        let mut predictor = Command::new("sh").args(["-c", &command]).spawn()?;
        while !fs::exists("/run/begun")? {
            sleep(Duration::from_millis(1));
        }
        let (disk, before) = (File::open(&disks()[0])?, DiskStats::of(&disks()[0])?);
        let mut demand = 0;
        while DiskStats::of(&disks()[0])?.since(&before).reads < demand + MANY / 2 {
            disk.read_exact_at(&mut [0], 511 * MIB - demand * 256 * KIB)?;
            demand += 1;
        }
        assert!(demand >= MANY / 5, "{demand} demand reads were served during {} prefetches", MANY / 2);
        assert!(predictor.wait()?.success());
        Ok(())
    });
}

#[test]
fn the_capabilities_of_the_service_suffice_for_private_files() {
    let unit = include_str!("../../../../packaging/systemd/forerun-predict.service");
    let allowed = unit.lines().find_map(|line| line.strip_prefix("CapabilityBoundingSet=")).unwrap();
    let allowed = allowed.replace("CAP_", ",+").replace(' ', "").to_lowercase();
    test(vm(Profile::Nvme).in_memory(["setpriv"]), || {
        let script = make_files(FileSystem::Ext4)?;
        sh("chown -R 1000 d*; chmod -R go= d*; sleep 1")?;
        let confined = format!("setpriv --no-new-privs --bounding-set -all{allowed} {PREDICT}");
        (0..2).try_for_each(|_| sh(format!("{confined} -- sh -c '{script}'")).map(drop))?;
        drop_caches()?;
        sh(format!("{confined} -- {BEGIN}"))?;
        assert_eq!(cold_files(), [0; 0]);
        Ok(())
    });
}
