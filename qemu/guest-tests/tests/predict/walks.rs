//! Walks on first sight, and whom they are fetched for. One daemon serves all the checks of a boot.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use forerun_guest::{
    Cgroup, FileSystem, KIB, MIB, Profile, cached_pages, disks, drop_caches, run, sh, test, wait_until,
    write_random,
};
use rustix::fs::inotify;

use crate::{counters, vm};

const FOLDERS: usize = 6;
const FILES: usize = 10;
const FILE_BYTES: u64 = 32 * KIB;
/// Reads the first four folders, and leaves the predictor time to go on.
const BEGIN: &str = "sleep 0.5 | cat [0-3]/* - >/dev/null";

/// `NAME/0/0` to `NAME/5/9`. Each check has its own, so that the model knows none.
fn make_tree(name: &str) -> Result<()> {
    for folder in 0..FOLDERS {
        fs::create_dir_all(format!("{name}/{folder}"))?;
        (0..FILES).try_for_each(|file| write_random(format!("{name}/{folder}/{file}"), FILE_BYTES, 1))?;
    }
    Ok(())
}

/// How many pages of each file of a folder are cached.
fn cached(folder: &str) -> Vec<usize> {
    (0..FILES).map(|file| cached_pages(format!("{folder}/{file}")).map_or(0, |pages| pages.len())).collect()
}

fn run_cold(cgroup: &Cgroup, script: &str) -> Result<()> {
    drop_caches()?;
    // The next command is then a new job.
    sleep(Duration::from_secs(3));
    run(cgroup.command("sh")?.args(["-ec", script])).map(drop)
}

#[test]
fn a_tree_is_fetched_on_first_sight_as_its_reader_would() {
    test(vm(Profile::Cloud).in_memory(["setpriv", "unshare"]), || {
        let folder = FileSystem::Ext4.make_and_mount(&disks()[0])?;
        sh(format!("mount -o remount,strictatime {}", folder.display()))?;
        std::env::set_current_dir(folder)?;
        let mut daemon = Command::new("forerun").args(["predict", "--exclude", "plain/5"]).spawn()?;
        wait_until("the daemon ran", || Ok(counters()?["running"] == true))?;

        nothing_shows_but_the_cache()?;
        a_container_is_served_in_its_own_namespace_cgroup_and_credentials()?;
        a_reader_of_heads_in_a_chroot_gets_heads()?;
        a_full_cgroup_is_left_alone()?;

        let said = sh("forerun predict -- sh -c 'exit 7' 2>&1 || echo $?")?;
        assert!(said.contains(&format!("daemon (pid {})", daemon.id())) && said.ends_with("\n7\n"), "{said}");
        sh("forerun unload --predict")?;
        assert!(daemon.wait()?.success());
        assert!(counters()?["wasted_bytes"].as_u64() >= Some(FILES as u64 * FILE_BYTES));

        sh("forerun load --predict")?;
        assert_eq!(counters()?["running"], true);
        sh("forerun unload --predict")?;
        assert_eq!(counters()?["running"], false);
        Ok(())
    });
}

fn nothing_shows_but_the_cache() -> Result<()> {
    make_tree("plain")?;
    write_random("outside", FILE_BYTES, 1)?;
    sh("mkfifo plain/4/fifo; mknod plain/4/device c 1 3")?;
    symlink("../../outside", "plain/4/link")?;
    let watcher = inotify::init(inotify::CreateFlags::NONBLOCK)?;
    for path in ["plain/4/fifo", "plain/4/device", "outside"] {
        inotify::add_watch(&watcher, path, inotify::WatchFlags::OPEN)?;
    }
    let access_times = || sh("stat -c %x plain/4 plain/4/0");
    let before = access_times()?;

    run_cold(&Cgroup::new("plain")?, &format!("cd plain; {BEGIN}"))?;
    assert_eq!(access_times()?, before);
    assert_eq!(rustix::io::read(&watcher, &mut [0; 256]), Err(rustix::io::Errno::AGAIN));
    assert_eq!([cached("plain/4"), cached("plain/5")], [[8; FILES], [0; FILES]]);
    Ok(())
}

fn a_container_is_served_in_its_own_namespace_cgroup_and_credentials() -> Result<()> {
    make_tree("image")?;
    sh(
        "mkdir upper work merged; chmod 600 image/4/3; chown 0:77 image/4/5; chmod 640 image/4/5; chmod 700 image/5",
    )?;
    let cgroup = Cgroup::with_memory("container", 64 * MIB)?;
    let inside = format!(
        "mount -t overlay -o lowerdir=image,upperdir=upper,workdir=work overlay merged; cd merged
         /usr/bin/setpriv --reuid 1000 --regid 1000 --groups 77 sh -c \"{BEGIN}\""
    );
    run_cold(&cgroup, &format!("/usr/bin/unshare --mount sh -ec '{inside}'"))?;
    assert_eq!([cached("image/4"), cached("image/5")], [[8, 8, 8, 0, 8, 8, 8, 8, 8, 8], [0; FILES]]);

    let all_bytes = (5 * FILES as u64 - 1) * FILE_BYTES;
    assert!(cgroup.memory_stat("file")? >= all_bytes);
    let io = fs::read_to_string(cgroup.path().join("io.stat"))?;
    let read = io.split_whitespace().find_map(|word| word.strip_prefix("rbytes=")?.parse::<u64>().ok());
    assert!(read >= Some(all_bytes), "{io}");
    sleep(Duration::from_millis(20));
    assert_eq!(
        fs::read_to_string(cgroup.path().join("cgroup.procs"))?,
        "",
        "the worker left with the reader"
    );
    Ok(())
}

fn a_reader_of_heads_in_a_chroot_gets_heads() -> Result<()> {
    make_tree("heads")?;
    let inside =
        "cd $0/heads; for file in [0-3]/*; do dd if=$file of=/dev/null bs=4k count=1; done; sleep 0.5";
    let script = format!(
        "mkdir /run/jail; mount -o rbind / /run/jail; chroot /run/jail sh -c \"{}\" $PWD",
        inside.replace('$', "\\$")
    );
    run_cold(&Cgroup::new("heads")?, &format!("/usr/bin/unshare --mount sh -ec '{script}'"))?;
    assert_eq!(cached("heads/4"), [1; FILES]);
    Ok(())
}

fn a_full_cgroup_is_left_alone() -> Result<()> {
    make_tree("full")?;
    let cgroup = Cgroup::with_memory("full", 8 * MIB)?;
    run_cold(&cgroup, &format!("cd full; {BEGIN}"))?;
    assert_eq!((cached("full/4"), cgroup.memory_event("oom_kill")?), (vec![0; FILES], 0));
    Ok(())
}
