//! Fills a header from `/proc` and `/sys`.

use std::{
    fs,
    path::{Path, PathBuf},
    str::FromStr,
    thread,
    time::UNIX_EPOCH,
};

use crate::{Array, Device, DeviceId, Header, Machine};

impl Header {
    /// Describes this machine, its devices and the module, now. What cannot be read is left empty.
    pub fn of_this_machine() -> Self {
        Self {
            forerun_version: env!("CARGO_PKG_VERSION").to_owned(),
            started_unix_ns: UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as u64),
            machine: Machine {
                host: value("/proc/sys/kernel/hostname").unwrap_or_default(),
                kernel: value("/proc/sys/kernel/osrelease").unwrap_or_default(),
                architecture: std::env::consts::ARCH.to_owned(),
                cpus: thread::available_parallelism().map_or(0, |count| count.get() as u32),
                memory_bytes: memory_bytes().unwrap_or_default(),
            },
            devices: devices(Path::new("/sys")),
            readahead_policy: value("/sys/kernel/forerun/readahead"),
            advice_policy: value("/sys/kernel/forerun/advice"),
            ..Self::default()
        }
    }
}

fn value<T: FromStr>(path: impl AsRef<Path>) -> Option<T> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

fn memory_bytes() -> Option<u64> {
    let meminfo = fs::read_to_string("/proc/meminfo").ok()?;
    let total = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    Some(total.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

fn devices(sys: &Path) -> Vec<Device> {
    let mut devices: Vec<_> =
        numbered(&sys.join("dev/block")).filter_map(|(id, folder)| block_device(id, &folder)).collect();
    let diskless = numbered(&sys.join("class/bdi")).filter(|(id, _)| id.major == 0);
    devices.extend(diskless.map(|(id, folder)| Device {
        id,
        name: id.to_string(),
        read_ahead_kb: value(folder.join("read_ahead_kb")),
        ..Device::default()
    }));
    devices.sort_by_key(|device| device.id);
    devices
}

/// The entries of a folder that are named `MAJOR:MINOR`, with their links resolved.
fn numbered(folder: &Path) -> impl Iterator<Item = (DeviceId, PathBuf)> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|entry| {
        let name = entry.file_name();
        let (major, minor) = name.to_str()?.split_once(':')?;
        let id = DeviceId { major: major.parse().ok()?, minor: minor.parse().ok()? };
        Some((id, entry.path().canonicalize().ok()?))
    })
}

fn block_device(id: DeviceId, folder: &Path) -> Option<Device> {
    let name_of = |folder: &Path| Some(folder.file_name()?.to_string_lossy().into_owned());
    let sectors = value::<u64>(folder.join("size")).filter(|&sectors| sectors > 0)?;
    let partition = folder.join("partition").exists();
    let disk = if partition { folder.parent()? } else { folder };
    Some(Device {
        id,
        name: name_of(folder)?,
        disk: name_of(disk).filter(|_| partition),
        size_bytes: Some(sectors * 512),
        read_ahead_kb: value(disk.join("queue/read_ahead_kb")),
        max_sectors_kb: value(disk.join("queue/max_sectors_kb")),
        rotational: value::<u8>(disk.join("queue/rotational")).map(|flag| flag != 0),
        scheduler: value::<String>(disk.join("queue/scheduler"))
            .and_then(|names| Some(names.split_once('[')?.1.split_once(']')?.0.to_owned())),
        array: value(folder.join("md/level")).map(|level| Array {
            level,
            disks: value(folder.join("md/raid_disks")).unwrap_or_default(),
            strip_bytes: value(folder.join("md/chunk_size")).unwrap_or_default(),
        }),
    })
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::symlink};

    #[test]
    fn a_partition_has_the_readahead_of_its_disk() {
        let sys = tempfile::tempdir().unwrap();
        let sys = sys.path();
        for (path, text) in [
            ("block/sda/size", "64\n"),
            ("block/sda/queue/read_ahead_kb", "256\n"),
            ("block/sda/sda1/size", "8\n"),
            ("block/sda/sda1/partition", "1\n"),
            ("class/bdi/0:50/read_ahead_kb", "1024\n"),
            ("class/bdi/8:0/read_ahead_kb", "256\n"),
        ] {
            fs::create_dir_all(sys.join(path).parent().unwrap()).unwrap();
            fs::write(sys.join(path), text).unwrap();
        }
        fs::create_dir_all(sys.join("dev/block")).unwrap();
        symlink("../../block/sda", sys.join("dev/block/8:0")).unwrap();
        symlink("../../block/sda/sda1", sys.join("dev/block/8:1")).unwrap();

        let devices = super::devices(sys);
        let found: Vec<_> = devices
            .iter()
            .map(|device| (&*device.name, device.disk.as_deref(), device.read_ahead_kb))
            .collect();
        assert_eq!(
            found,
            [("0:50", None, Some(1024)), ("sda", None, Some(256)), ("sda1", Some("sda"), Some(256))]
        );
    }
}
