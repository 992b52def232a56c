//! Device-mapper devices. Each function returns the new device, which is named after its first disk.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::disks::name_of;
use crate::sh;

/// A guest has no udev, dmeventd or `thin_check`, and may have the host's /etc.
const LVM_CONFIGURATION: &str = r#"
    activation { udev_sync = 0 udev_rules = 0 monitoring = 0 reserved_memory = 0 }
    backup { backup = 0 archive = 0 }
    devices { obtain_device_list_from_udev = 0 }
    global { thin_check_executable = "" }"#;

/// Makes a volume group, `$group`, in which `script` makes a volume named `volume`.
fn volume(disks: &[PathBuf], script: &str) -> Result<PathBuf> {
    let group = format!("on_{}", name_of(&disks[0])?.replace('-', "_"));
    let disks: Vec<_> = disks.iter().map(|disk| disk.display().to_string()).collect();
    let (listed, spaced) = (disks.join(","), disks.join(" "));
    sh(format!(
        "modprobe dm_mod
         export LVM_SYSTEM_DIR=/run/lvm-configuration
         mkdir -p $LVM_SYSTEM_DIR; echo '{LVM_CONFIGURATION}' >$LVM_SYSTEM_DIR/lvm.conf
         group={group}
         lvcreate() {{ lvm lvcreate --yes --devices {listed} \"$@\"; }}
         lvm vgcreate --yes --devices {listed} $group {spaced}
         {script}"
    ))?;
    Ok(format!("/dev/mapper/{group}-volume").into())
}

pub(super) fn linear(disks: &[PathBuf]) -> Result<PathBuf> {
    volume(disks, "lvcreate --extents 100%FREE --name volume $group")
}

pub(super) fn thin(disks: &[PathBuf]) -> Result<PathBuf> {
    let script = format!(
        "modprobe dm_thin_pool
         lvcreate --type thin-pool --extents 100%FREE --poolmetadataspare n --zero n --name pool $group
         lvcreate --thinpool pool --virtualsize $(busybox blockdev --getsize64 {})b --name volume $group",
        disks[0].display()
    );
    volume(disks, &script)
}

/// Blank disks have the right parity already, and a first sync would run beside whatever is measured.
pub(super) fn raid(disks: &[PathBuf]) -> Result<PathBuf> {
    let script = format!(
        "modprobe dm_raid
         lvcreate --type raid5 --stripes {} --nosync --extents 100%FREE --name volume $group",
        disks.len() - 1
    );
    volume(disks, &script)
}

pub(super) fn crypt(disk: &Path) -> Result<PathBuf> {
    let name = format!("crypt_{}", name_of(disk)?);
    let (disk, key) = (disk.display(), (0..64).map(|byte| format!("{byte:02x}")).collect::<String>());
    sh(format!(
        "modprobe dm_crypt
         table=\"0 $(busybox blockdev --getsz {disk}) crypt aes-xts-plain64 {key} 0 {disk} 0\"
         DM_DISABLE_UDEV=1 dmsetup create {name} --table \"$table\""
    ))?;
    Ok(Path::new("/dev/mapper").join(name))
}
