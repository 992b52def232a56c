//! Strip prefetching on md arrays: attaching, tuning and detaching, through `/sys/kernel/forerun/raid`.

mod arrays;
mod hot_areas;

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
    str::FromStr,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use forerun_policy::raid::{BLOCK_BYTES, Geometry, Policy, Refusal, Settings, Tunable};
use forerun_text::format_size;
use rustix::io::Errno;

pub(crate) use arrays::write_table;
pub use arrays::{Array, array, arrays};
pub use hot_areas::{HotArea, hot_areas};

use crate::sysfs::{NOT_LOADED, NOT_ROOT};

const ROOT: &str = "/sys/kernel/forerun/raid";

/// How to attach an array.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// When to prefetch.
    pub policy: Policy,
    /// The size of its cache. The default is the lesser of 500 MiB and a tenth of memory.
    pub cache_bytes: Option<u64>,
    /// Values for some of [`Settings::TUNABLES`].
    pub tunables: Vec<(String, u64)>,
}

/// Puts a strip cache in front of `device`. For an array that is attached already, it replaces the options.
pub fn attach(device: &Path, options: &Options) -> Result<Array> {
    let refusal = || format!("cannot attach {}", device.display());
    let (number, directory) = block_device(device).with_context(refusal)?;
    let order = order_for(&number, &directory, options).with_context(refusal)?;
    // Only the module knows whether this kernel needs the statistics, and `order_for` rules out its other objections.
    let explained = |error: anyhow::Error| {
        let is_invalid = error.downcast_ref().and_then(Errno::from_io_error) == Some(Errno::INVAL);
        let has_no_statistics = value::<u8>(&directory, "queue/iostats").is_ok_and(|switch| switch == 0);
        if is_invalid && has_no_statistics { anyhow!(Refusal::Unreported.reason()) } else { error }
    };
    command("attach", &order).map_err(explained).with_context(refusal)?;
    Array::read(&name_of(&directory)).with_context(|| format!("{} stopped at once", device.display()))
}

/// Drops the cache of `device`, once the reads in flight are done.
pub fn detach(device: &Path) -> Result<()> {
    command("detach", &attached_name(device)?).with_context(|| format!("cannot detach {}", device.display()))
}

/// Changes `policy` or tunables of an attached array: all of them, or none if one is wrong.
pub fn set(device: &Path, changes: &[(String, String)]) -> Result<()> {
    for (name, value) in changes {
        match name.as_str() {
            "policy" => drop(parse_policy(value)?),
            _ => drop(parse_tunable(name, value)?),
        }
    }
    let directory = Path::new(ROOT).join(attached_name(device)?);
    changes.iter().try_for_each(|(name, value)| {
        fs::write(directory.join(name), value).map_err(explain).with_context(|| format!("cannot set {name}"))
    })
}

/// The policy of that name, or an error that lists them all.
pub fn parse_policy(name: &str) -> Result<Policy> {
    let all = || Policy::ALL.map(Policy::name).join(", ");
    Policy::from_name(name).with_context(|| format!("`{name}` is not a RAID policy: choose {}", all()))
}

/// A value for the tunable `name`, or an error that says what is allowed.
pub fn parse_tunable(name: &str, value: &str) -> Result<u64> {
    let all = || Settings::TUNABLES.iter().map(|tunable| tunable.name).collect::<Vec<_>>().join(", ");
    let Tunable { range, .. } =
        Tunable::find(name).with_context(|| format!("`{name}` is not a RAID tunable: choose {}", all()))?;
    let number = value.trim().parse().ok().filter(|number| range.contains(number));
    number.with_context(|| format!("{name} takes {} to {}, not `{value}`", range.start(), range.end()))
}

fn value<T: FromStr>(directory: &Path, file: &str) -> Result<T> {
    let path = directory.join(file);
    let text = fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let parsed = text.trim().parse().ok().filter(|_| !text.is_empty());
    parsed.with_context(|| format!("{} holds {text:?}", path.display()))
}

fn name_of(directory: &Path) -> String {
    directory.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// `MAJOR:MINOR`, and the directory in sysfs. A bare `md0` stands for `/dev/md0`.
fn block_device(device: &Path) -> Result<(String, PathBuf)> {
    let metadata =
        fs::metadata(device).or_else(|error| fs::metadata(Path::new("/dev").join(device)).or(Err(error)))?;
    ensure!(metadata.file_type().is_block_device(), "it is not a block device");
    let number = format!("{}:{}", rustix::fs::major(metadata.rdev()), rustix::fs::minor(metadata.rdev()));
    let directory =
        fs::canonicalize(format!("/sys/dev/block/{number}")).context("the kernel has no such device")?;
    Ok((number, directory))
}

/// Such as `md127`, whichever link `device` is.
pub(crate) fn kernel_name(device: &Path) -> Result<String> {
    block_device(device).map(|(_, directory)| name_of(&directory))
}

fn attached_name(device: &Path) -> Result<String> {
    ensure!(Path::new(ROOT).exists(), NOT_LOADED);
    let name = kernel_name(device).ok().filter(|name| Path::new(ROOT).join(name).is_dir());
    name.with_context(|| {
        format!("{} is not attached: `forerun status` lists the arrays that are", device.display())
    })
}

/// The line for the `attach` file. The module checks all this too, but can answer only with a number.
fn order_for(number: &str, directory: &Path, options: &Options) -> Result<String> {
    if let Some(disk) = directory.parent().filter(|disk| disk.join("md").is_dir()) {
        bail!("it is a partition: attach /dev/{}, which serves all its partitions", name_of(disk));
    }
    ensure!(directory.join("md").is_dir(), "it is not an md array");
    let texts = Geometry::ATTRIBUTES
        .map(|file| fs::read_to_string(directory.join("md").join(file)).unwrap_or_default());
    let geometry = Geometry::from_attributes(texts.each_ref().map(String::as_str), value(directory, "size")?);
    let geometry = geometry.map_err(|refusal| match refusal {
        Refusal::Level => anyhow!("it is {}, and {}", texts[0].trim(), refusal.reason()),
        _ => anyhow!(refusal.reason()),
    })?;
    let block_bytes: u64 = value(directory, "queue/logical_block_size")?;
    ensure!(block_bytes <= BLOCK_BYTES, "its blocks are larger than 4 KiB");

    let mut order = format!("{number} policy={}", options.policy.name());
    if let Some(bytes) = options.cache_bytes {
        let smallest = geometry.smallest_cache_bytes();
        ensure!(
            bytes >= smallest,
            "its cache must be at least {}, not {}",
            format_size(smallest),
            format_size(bytes)
        );
        order += &format!(" cache_bytes={bytes}");
    }
    for (name, value) in &options.tunables {
        order += &format!(" {name}={}", parse_tunable(name, &value.to_string())?);
    }
    Ok(order)
}

fn command(file: &str, line: &str) -> Result<()> {
    let mut file = fs::File::options().write(true).open(Path::new(ROOT).join(file)).map_err(explain)?;
    file.write_all(line.as_bytes()).map_err(explain)
}

fn explain(error: io::Error) -> anyhow::Error {
    /// The kernel's own ENOTSUPP.
    const UNSUPPORTED: Errno = Errno::from_raw_os_error(524);
    anyhow!(match Errno::from_io_error(&error) {
        Some(Errno::NOENT) if !Path::new(ROOT).exists() => NOT_LOADED,
        Some(Errno::ACCESS | Errno::PERM) => NOT_ROOT,
        Some(Errno::NOMEM) => "there is no memory for the cache's tables: try a smaller --cache",
        Some(Errno::NOSPC) => "too many arrays are attached: detach one",
        Some(Errno::BUSY) => "a live patch or another module already redirects md's requests",
        Some(UNSUPPORTED) => "strip prefetching needs 4 KiB pages and a kernel without PREEMPT_RT",
        _ => return error.into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_value_is_refused_with_what_is_allowed() {
        assert_eq!(parse_tunable("window", "1").unwrap_err().to_string(), "window takes 2 to 1024, not `1`");
        assert!(parse_tunable("../attach", "1").unwrap_err().to_string().contains("choose window, "));
        assert!(parse_policy("fast").unwrap_err().to_string().ends_with("none, sp, seqp, lsp, auto"));
    }
}
