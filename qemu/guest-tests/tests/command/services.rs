//! The package's units, started and stopped by systemd.
//!
//! The guest has its own init, and the probes refuse another pid namespace, so root's user manager runs the
//! units. It applies the same capabilities and mounts. Their seccomp filters and the udev rule are left to
//! the `distribution` test.

use std::{env, fs, path::Path, process::Command};

use anyhow::Result;
use forerun_guest::{Disk, MIB, Profile, Vm, checkout, run, sh, test, wait_until};

use crate::{MAKE_ARRAY, is_loaded, json, refused, sysfs};

const UNITS: [&str; 3] = ["forerun", "forerun-metrics", "forerun-predict"];

const ENVIRONMENT: [(&str, &str); 6] = [
    ("SYSTEMD_UNIT_PATH", "/run/units"),
    ("SYSTEMD_GENERATOR_PATH", "/run/none"),
    ("SYSTEMD_ENVIRONMENT_GENERATOR_PATH", "/run/none"),
    ("XDG_RUNTIME_DIR", "/run/user/0"),
    // Where a user manager puts a StateDirectory, which depends on its version.
    ("XDG_CONFIG_HOME", "/var/lib"),
    ("XDG_STATE_HOME", "/var/lib"),
];

/// The guest shows the host's files, and so looks like a container if the host is one. It has no journal.
const DROP_IN: &str = "[Unit]
ConditionVirtualization=
[Service]
StandardOutput=append:/run/said
StandardError=inherit
";

/// Makes what the package and the system manager would have.
fn install() -> Result<()> {
    env::set_current_dir(checkout())?;
    sh("mkdir -p /run/units/service.d /run/user/0 /run/systemd/system /run/systemd/inaccessible/dir
        cp packaging/systemd/*.service /run/units
        for name in basic default shutdown; do printf '[Unit]\\nDefaultDependencies=no\\n' >/run/units/$name.target; done
        mkdir /mnt/upper /mnt/work
        mount -t overlay -o lowerdir=/usr/bin,upperdir=/mnt/upper,workdir=/mnt/work none /usr/bin
        cp /run/forerun/bin/forerun /usr/bin
        mount -t tmpfs none /var/lib")?;
    Ok(fs::write("/run/units/service.d/guest.conf", DROP_IN)?)
}

fn systemctl(arguments: &str) -> Result<String> {
    run(Command::new("systemctl").arg("--user").args(arguments.split(' ')).args(UNITS).envs(ENVIRONMENT))
}

fn of_each(property: &str) -> Result<Vec<String>> {
    let shown = systemctl(&format!("show --value --property {property}"))?;
    Ok(shown.split_whitespace().map(str::to_owned).collect())
}

fn start_an_array_late() -> Result<()> {
    let mut as_udev_would = Command::new("systemctl");
    as_udev_would.args(["--user", "start", "forerun-array@md0"]).envs(ENVIRONMENT);
    refused("forerun raid apply /dev/md0", &["/dev/md0", "No such file"]);
    sh(MAKE_ARRAY)?;
    run(&mut as_udev_would)?;
    assert!(json("forerun status --json")?["arrays"][0].is_null(), "it is not the one that is listed");
    sh("ln -s md0 /dev/data")?;
    run(&mut as_udev_would)?;
    assert_eq!(sysfs("raid/md0/policy"), "sp");
    Ok(())
}

#[test]
fn the_units_start_work_and_stop() {
    let disk = || Disk::new(Profile::Nvme, 16 * MIB);
    test(Vm::new().disk(disk()).disk(disk()).env("FORERUN_CONFIG", "/run/config"), || {
        install()?;
        fs::write("/run/config", "[[arrays]]\ndevice = '/dev/data'\npolicy = 'sp'")?;
        let mut manager = Command::new("/lib/systemd/systemd").arg("--user").envs(ENVIRONMENT).spawn()?;
        wait_until("systemd listens", || Ok(Path::new("/run/user/0/systemd/private").exists()))?;
        systemctl("start")?;
        assert!(is_loaded());

        let mut page = String::new();
        wait_until("the metrics show the predictor", || {
            let said = fs::read_to_string("/run/said")?;
            assert_eq!(of_each("ActiveState")?, ["active"; 3], "{said}");
            page = sh("/run/forerun/busybox wget -qO- 127.0.0.1:9466/metrics").unwrap_or_default();
            Ok(page.contains("\nforerun_predict_running 1\n"))
        })?;
        for series in ["\nforerun_module_loaded 1\n", "\nforerun_probe_attached 1\n"] {
            assert!(page.contains(series), "no {series:?} in {page}");
        }

        start_an_array_late()?;

        systemctl("stop")?;
        assert_eq!(of_each("Result")?, ["success"; 3]);
        assert!(!is_loaded());
        assert!(Path::new("/var/lib/forerun/epcm.model").exists());
        manager.kill()?;
        Ok(manager.wait().map(drop)?)
    });
}
