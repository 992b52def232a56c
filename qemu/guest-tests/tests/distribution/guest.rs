//! What the machine's administrator does, and checks.

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::TcpStream,
    path::Path,
    process::Command,
    thread::sleep,
    time::Duration,
};

use anyhow::{Result, ensure};
use forerun_guest::{
    KIB, MIB, Order, Way, drop_caches, evict, random_bytes, sh, verify, wait_until, write_random,
};
use serde_json::Value;

const UNITS: &str = "forerun forerun-metrics forerun-predict";
const ARRAY: &str = "[[arrays]]\ndevice = '/dev/md/data'\npolicy = 'lsp'\ncache = '16M'\n";

/// Runs a script with its output in the log.
fn user(script: &str) -> Result<()> {
    println!("$ {script}");
    let status =
        Command::new("sh").args(["-ec", script]).env("DEBIAN_FRONTEND", "noninteractive").status()?;
    ensure!(status.success(), "`{script}` ended with {status}");
    Ok(())
}

fn is_loaded() -> bool {
    Path::new("/sys/module/forerun").exists()
}

fn status() -> Result<Value> {
    Ok(serde_json::from_str(&sh("forerun status --json")?)?)
}

pub fn install() -> Result<()> {
    assert_eq!(fs::read_to_string("/proc/1/comm")?, "systemd\n");
    assert_eq!(sh("find /usr/bin /usr/src /var/lib/dkms /lib/modules/ -name '*forerun*'")?, "");
    user("uname -r; apt install -y -q -o Dpkg::Use-Pty=0 ./forerun.deb")?;
    check_that_dkms_built_it()?;
    assert!(!is_loaded(), "installing loads nothing");
    user("forerun doctor; forerun load")?;
    read_verified_bytes()?;
    user("forerun unload")?;

    File::options().append(true).open("/etc/forerun.toml")?.write_all(ARRAY.as_bytes())?;
    user(&format!("systemctl enable --now {UNITS}"))?;
    check_the_units()?;
    start_arrays_late()
}

pub fn use_the_new_kernel_and_purge() -> Result<()> {
    assert!(sh("uname -r")?.contains("cloud"));
    check_that_dkms_built_it()?;
    assert!(is_loaded(), "forerun.service loads it at boot");
    read_verified_bytes()?;
    check_the_units()?;

    // As under Secure Boot, before DKMS's key is enrolled.
    user("systemctl stop forerun; echo 1 >/sys/module/module/parameters/sig_enforce")?;
    let said = sh("! forerun load 2>&1")?;
    assert!(said.contains("mokutil --import /var/lib/dkms/mok.pub"), "{said}");
    user("test -f /var/lib/dkms/mok.pub; apt purge -y -q -o Dpkg::Use-Pty=0 forerun")?;
    assert_eq!(sh("find /etc /usr/src /lib/modules/ /var/lib /usr/lib/systemd -name '*forerun*'")?, "");
    assert_eq!(sh("systemctl list-units --no-legend --state=active,failed 'forerun*'")?, "");
    Ok(())
}

fn check_that_dkms_built_it() -> Result<()> {
    user(
        "dkms status -k $(uname -r) forerun | grep installed; ls /lib/modules/$(uname -r)/updates/dkms/forerun.ko*",
    )
}

fn read_verified_bytes() -> Result<()> {
    let pages_read = || Ok::<_, anyhow::Error>(status()?["counters"]["pages_read"].as_u64());
    write_random("data", 8 * MIB, 1)?;
    let (file, bytes, before) = (File::open("data")?, random_bytes(8 * MIB as usize, 1), pages_read()?);
    file.sync_all()?;
    for order in [Order::Forward, Order::Backward, Order::Random] {
        for way in [Way::Read, Way::Map] {
            evict(&file)?;
            verify(&file, &bytes, order, way, 16 * KIB as usize)?;
        }
    }
    assert!(pages_read()? > before, "the module read none of it");
    Ok(())
}

fn metrics() -> Result<String> {
    let (mut server, mut page) = (TcpStream::connect("127.0.0.1:9466")?, String::new());
    server.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    server.read_to_string(&mut page)?;
    Ok(page)
}

fn check_the_units() -> Result<()> {
    let series =
        ["module_loaded", "probe_attached", "predict_running"].map(|name| format!("\nforerun_{name} 1\n"));
    wait_until("the metrics show the module, the probes and the predictor", || {
        sleep(Duration::from_secs(1));
        Ok(metrics().is_ok_and(|page| series.iter().all(|line| page.contains(line))))
    })?;

    for index in 0..8 {
        write_random(format!("file{index}"), 16 * KIB, index)?;
    }
    wait_until("the predictor has fetched a file", || {
        drop_caches()?;
        sh("for file in file?; do read -r _ <$file || true; sleep 0.2; done; sleep 3")?;
        Ok(status()?["predictors"][0]["fetched_bytes"].as_u64() > Some(0))
    })?;

    for unit in ["forerun-metrics", "forerun-predict"] {
        let show = |property| format!("$(systemctl show --value --property {property} {unit})");
        user(&format!(
            "grep -x 'Seccomp:.2' /proc/{}/status; test {} = 0",
            show("MainPID"),
            show("NRestarts")
        ))?;
    }
    user(&format!(
        "for unit in {UNITS}; do systemctl is-active $unit; done; journalctl -b --no-pager -u 'forerun*'"
    ))
}

/// Only udev and systemd can attach these.
fn start_arrays_late() -> Result<()> {
    let create = "mdadm --create --run --assume-clean --chunk 64";
    user(&format!(
        "modprobe loop
        for n in 0 1 2 3 4; do truncate -s 16M disk$n; losetup /dev/loop$n disk$n; done
        {create} /dev/md/other --level 0 --raid-devices 2 /dev/loop3 /dev/loop4
        {create} /dev/md/data --level 5 --raid-devices 3 /dev/loop0 /dev/loop1 /dev/loop2"
    ))?;
    let wait_for_one_array = || {
        wait_until("the array is attached", || {
            sleep(Duration::from_secs(1));
            Ok(status()?["arrays"][0]["level"] == "raid5")
        })?;
        let arrays = &status()?["arrays"];
        ensure!(
            arrays[0]["policy"] == "lsp" && arrays[0]["cache_bytes"] == 16 * MIB && arrays[1].is_null(),
            "{arrays}"
        );
        Ok(())
    };
    wait_for_one_array()?;
    user("dd if=data of=/dev/md/data bs=1M conv=fsync; udevadm settle; mdadm --stop /dev/md/data")?;
    wait_until("the array is detached", || Ok(status()?["arrays"][0].is_null()))?;

    user("udevadm settle; mdadm --assemble --run /dev/md/data /dev/loop0 /dev/loop1")?;
    wait_for_one_array()?;
    verify(&File::open("/dev/md/data")?, &fs::read("data")?, Order::Forward, Way::Read, 16 * KIB as usize)?;
    assert_eq!(sh("systemctl list-units --no-legend --state=failed 'forerun*'")?, "");
    Ok(())
}
