//! `forerun raid`.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forerun_control::raid;
use forerun_policy::raid::{Policy, Settings};
use forerun_text::{Table, format_size, parse_size, say};

use super::load::ConfigFlag;

/// Prefetch strips on an md array
///
/// Puts a read cache in front of a live RAID 0, 5, 6 or 10 array, mounted or not. The cache holds no dirty
/// data, and writes go to md as before. Stopping an array detaches it.
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Start prefetching on an array, or give an attached one new options
    #[command(after_long_help = tunables_help())]
    Attach {
        /// The whole array, such as /dev/md0
        device: PathBuf,
        /// The prefetch policy
        #[arg(long, default_value = Policy::default().name(), value_parser = policy_parser())]
        policy: Policy,
        /// The size of the cache, such as 256M [default: the lesser of 500M and a tenth of memory]
        #[arg(long, value_name = "SIZE", value_parser = parse_size)]
        cache: Option<u64>,
        /// Set a tunable, such as depth_kb=1024; may be repeated
        #[arg(long = "set", value_name = "KEY=VALUE", value_parser = tunable)]
        tunables: Vec<(String, u64)>,
    },
    /// Attach an array as the configuration says, if it is listed there
    ///
    /// The package runs this whenever an array starts, so that arrays assembled after `forerun load` are
    /// attached too.
    Apply {
        /// The whole array, by any of its names
        device: PathBuf,
        #[command(flatten)]
        config: ConfigFlag,
    },
    /// Stop prefetching on an array, and free its cache
    Detach {
        /// An attached array
        device: PathBuf,
    },
    /// Change the policy or tunables of an attached array, and keep its cache
    #[command(after_long_help = tunables_help())]
    Set {
        /// An attached array
        device: PathBuf,
        /// Such as policy=lsp or window=100
        #[arg(required = true, value_name = "KEY=VALUE", value_parser = assignment)]
        changes: Vec<(String, String)>,
    },
    /// List the hot areas of an attached array
    Areas {
        /// An attached array
        device: PathBuf,
        /// Print one JSON object per line, with offsets in bytes
        #[arg(long)]
        json: bool,
    },
}

fn policy_parser() -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new(Policy::ALL.map(Policy::name)).try_map(|name| raid::parse_policy(&name))
}

fn assignment(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("write it as KEY=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn tunable(text: &str) -> Result<(String, u64)> {
    let (name, value) = assignment(text)?;
    let value = raid::parse_tunable(&name, &value)?;
    Ok((name, value))
}

fn tunables_help() -> String {
    let defaults = Settings::new(Policy::default());
    Settings::TUNABLES.iter().fold("Tunables:".to_owned(), |text, tunable| {
        let (default, least, most) = (tunable.get(defaults), tunable.range.start(), tunable.range.end());
        format!("{text}\n  {}={default} ({least} to {most})\n          {}", tunable.name, tunable.help)
    })
}

fn attach(out: &mut impl Write, device: &Path, options: &raid::Options) -> Result<()> {
    let array = raid::attach(device, options)?;
    let raid::Array { name, level, disks, policy, .. } = &array;
    let (strip, cache) = (format_size(array.strip_bytes), format_size(array.cache_bytes));
    Ok(writeln!(out, "{name}: {level} of {disks} disks, {strip} strips, policy {policy}, {cache} of cache")?)
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut out = io::stdout().lock();
    match args.action {
        Action::Attach { device, policy, cache, tunables } => {
            attach(&mut out, &device, &raid::Options { policy, cache_bytes: cache, tunables })?;
        }
        Action::Apply { device, config } => match config.read()?.options_for(&device)? {
            Some(options) => attach(&mut out, &device, options)?,
            None => {
                say(format_args!("{} is not in the configuration, so it is left alone", device.display()))
            }
        },
        Action::Detach { device } => raid::detach(&device)?,
        Action::Set { device, changes } => raid::set(&device, &changes)?,
        Action::Areas { device, json: true } => {
            for area in raid::hot_areas(&device)? {
                writeln!(out, "{}", serde_json::to_string(&area)?)?;
            }
        }
        Action::Areas { device, json: false } => {
            let mut table =
                Table::new(["first byte", "last byte", "size", "holes", "in holes"]).text_columns(0);
            for raid::HotArea { start, end, holes } in raid::hot_areas(&device)? {
                let (size, cold) =
                    (format_size(end - start), format_size(holes.iter().map(|[a, b]| b - a).sum()));
                table.row([start.to_string(), (end - 1).to_string(), size, holes.len().to_string(), cold]);
            }
            writeln!(out, "{table}")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
