//! Makes the machine's disk, boots it, gives it a new kernel, and boots that.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use forerun_guest::{GIB, checkout, run, target_dir};
use forerun_vm::{Machine, cache, debian_mirror};

use crate::boots::{BOOT, FIRST_BOOT, SECOND_BOOT, VERDICT};

const MAKE_DISK: &str = include_str!("make-disk.sh");
const TIME_LIMIT: Duration = Duration::from_secs(3 * 3600);

/// Runs the copy of this program once the machine has booted, and then turns it off.
fn unit(test: &str) -> String {
    format!(
        "[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Environment=FORERUN_GUEST=1
PassEnvironment={BOOT}
WorkingDirectory=/root
ExecStart=/root/test {test} --exact --ignored --nocapture
StandardOutput=tty
TTYPath=/dev/ttyS1
"
    )
}

/// On a machine with no compiler and no headers, the package must pull in all its build dependencies. They
/// stay installed, because the guest would take 15 minutes to unpack them. The guest then installs the
/// package and builds.
const DEPENDENCIES: &str = r#"
export DEBIAN_FRONTEND=noninteractive
test -z "$(find /usr/bin /lib/modules/* -maxdepth 1 -name rustc -o -name 'gcc*' -o -name build)"
apt-get install -y /root/forerun.deb
ls /lib/modules/*/updates/dkms/forerun.ko*
dpkg --purge forerun
"#;

/// apt, the kernel's hooks and DKMS are the machine's own. Only the CPU is the host's, which saves a second
/// emulated build. A kernel that the module cannot be built for must pass the same hooks.
const UPGRADE: &str = r#"
export DEBIAN_FRONTEND=noninteractive
apt-get install -y linux-image-cloud-amd64 linux-headers-cloud-amd64

mkdir /lib/modules/0-unsupported
cp -a "$(realpath /lib/modules/*-cloud-amd64/build)" /lib/modules/0-unsupported/build
sed -i /DYNAMIC_FTRACE_WITH_ARGS/d /lib/modules/0-unsupported/build/.config
run-parts --exit-on-error --arg=0-unsupported /etc/kernel/header_postinst.d 2>/tmp/said
grep 'lacks CONFIG_DYNAMIC_FTRACE_WITH_ARGS' /tmp/said
rm -r /lib/modules/0-unsupported
"#;

pub fn run_on(suite: &str) -> Result<()> {
    ensure!(rustix::process::geteuid().is_root(), "debootstrap and mount need root");
    let folder = target_dir().join("distribution-test").join(suite);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(folder.join("root"))?;
    let package =
        run(Command::new(checkout().join("scripts/package")).arg(&folder).env("FORERUN_NO_BUILD", "1"))?;
    let package = Path::new(package.trim());
    run(Command::new("cp").arg("--sparse=always").arg(new_disk(suite, package)?).arg(folder.join("disk")))?;

    fs::rename(package, folder.join("forerun.deb"))?;
    fs::copy(env::current_exe()?, folder.join("test"))?;
    fs::write(folder.join("test.service"), unit(thread::current().name().context("this is no test")?))?;
    with_disk_mounted(&folder, "cp forerun.deb test root/root; cp test.service root/etc/systemd/system")?;
    in_chroot(&folder, DEPENDENCIES)?;
    boot(&folder, FIRST_BOOT, "*[0-9]-amd64")?;

    in_chroot(&folder, UPGRADE)?;
    boot(&folder, SECOND_BOOT, "*-cloud-amd64")?;
    Ok(fs::remove_file(folder.join("disk"))?)
}

/// It is made again when the script or the package's dependencies change.
fn new_disk(suite: &str, package: &Path) -> Result<PathBuf> {
    let folder = cache().join("machines");
    let (disk, stamp) = (folder.join(format!("{suite}.img")), folder.join(format!("{suite}.made-from")));
    let depends = run(Command::new("dpkg-deb").arg("--field").arg(package).arg("Depends"))?;
    let recipe = format!("{depends}{MAKE_DISK}");
    if !(disk.exists() && fs::read_to_string(&stamp).is_ok_and(|old| old == recipe)) {
        println!("making {} (about 5 minutes, once)", disk.display());
        fs::create_dir_all(&folder)?;
        let mut script = Command::new("unshare");
        script.args([
            "--mount",
            "bash",
            "-c",
            MAKE_DISK,
            "make-disk.sh",
            suite,
            &debian_mirror()?,
            depends.trim(),
        ]);
        run(script.arg(&disk))?;
        fs::write(stamp, recipe)?;
    }
    Ok(disk)
}

/// Runs a script with the disk as its root. What it leaves running ends with its PID namespace.
fn in_chroot(folder: &Path, script: &str) -> Result<()> {
    fs::write(folder.join("script"), script)?;
    let chroot = "unshare --pid --fork --mount-proc --root=root env -i PATH=/usr/sbin:/usr/bin sh -ec \"$(cat script)\"";
    with_disk_mounted(folder, chroot).map(|said| println!("{said}"))
}

/// Runs a script in `folder` with the disk at `root`. The mounts end with the script.
fn with_disk_mounted(folder: &Path, script: &str) -> Result<String> {
    let script = format!("exec 2>&1; mount -o loop disk root; {script}; umount -R root");
    run(Command::new("unshare").args(["--mount", "sh", "-ec", &script]).current_dir(folder))
}

/// Boots the kernel on the disk whose release matches the pattern.
fn boot(folder: &Path, name: &str, release: &str) -> Result<()> {
    with_disk_mounted(
        folder,
        &format!("cp root/boot/vmlinuz-{release} kernel; cp root/boot/initrd.img-{release} initramfs"),
    )?;
    let output = folder.join(format!("{name}.log"));
    println!("booting; the guest writes {}", output.display());
    let machine = Machine {
        kernel: &folder.join("kernel"),
        initramfs: &folder.join("initramfs"),
        kernel_arguments: &format!("systemd.unit=test.service {BOOT}={name}"),
        disk: &folder.join("disk"),
        memory: 3 * GIB,
        output: &output,
    };
    let ended = machine.run(TIME_LIMIT);
    let said = String::from_utf8_lossy(&fs::read(output).unwrap_or_default()).into_owned();
    said.lines().for_each(|line| println!("guest: {}", line.replace("test result:", "result:")));
    ended?;
    ensure!(said.lines().any(|line| line == VERDICT), "the guest gave no verdict");
    Ok(())
}
