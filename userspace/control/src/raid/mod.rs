//! Strip prefetching on md arrays: attaching, tuning and detaching, through `/sys/kernel/forerun/raid`.

mod arrays;
mod files;
mod hot_areas;

use std::{fs, io::Write, path::Path};

use anyhow::{Context, Result, anyhow, bail, ensure};
use forerun_policy::raid::{BLOCK_BYTES, Geometry, Policy, Refusal, Settings, Tunable};
use forerun_text::format_size;
use rustix::io::Errno;

pub(crate) use arrays::write_table;
pub use arrays::{Array, array, arrays};
pub use hot_areas::{HotArea, hot_areas};

pub(crate) use self::files::kernel_name;
use self::files::{ROOT, attached_name, block_device, explain, name_of, value};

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
    // Only the module knows whether this kernel needs the statistics, and `order_for` rules out its other reasons for EINVAL.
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
    let tunable =
        Tunable::find(name).with_context(|| format!("`{name}` is not a RAID tunable: choose {}", all()))?;
    let values = tunable.values();
    values.parse(value).map(u64::from).with_context(|| format!("{name} takes {values}, not `{value}`"))
}

/// The line for the `attach` file. The module checks all this too, but can return only an errno.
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
