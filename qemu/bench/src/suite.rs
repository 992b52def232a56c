//! What a suite must provide, and what is done with its results.

use std::fmt::Display;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use forerun_text::inert_path;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::report::Report;

/// A suite's flags. None may be required, as `scripts/bench` alone runs every suite.
pub trait Suite: Args {
    /// Its name on the command line.
    const NAME: &str;

    /// What [`crate::guest::run`] hands to [`Self::in_guest`].
    type Job: Serialize + DeserializeOwned;

    /// Measures. `folder` exists and takes the results, so name any file of your own after the suite.
    fn run(&self, folder: &Path) -> Result<Report>;

    /// Does a job in a guest, and answers with [`crate::guest::reply`].
    fn in_guest(job: Self::Job) -> Result<()>;
}

/// The flags that all suites share.
#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Options {
    /// Print one line of JSON for each suite
    #[arg(long, global = true)]
    json: bool,
    /// Print the tables as Markdown
    #[arg(long, global = true, conflicts_with = "json")]
    markdown: bool,
    /// Where to leave JSON, Markdown and charts [default: target/bench]
    #[arg(long, short, global = true, value_name = "DIR")]
    output: Option<PathBuf>,
    /// End with status 3 if a target is missed
    #[arg(long, global = true)]
    pub check: bool,
}

/// A suite's flags when none is given.
pub fn default_flags<S: Suite>() -> Result<S> {
    Ok(S::from_arg_matches(&S::augment_args(clap::Command::new(S::NAME)).try_get_matches_from([S::NAME])?)?)
}

/// Reads the argument of `--set`.
pub fn parse_tunable(text: &str) -> Result<(String, String)> {
    let (key, value) = text.split_once('=').context("write it like max_window_kb=4096")?;
    Ok((key.into(), value.into()))
}

/// Tells the user how far a suite has come. Standard output is kept for the results.
pub fn progress(message: impl Display) {
    let _ = writeln!(io::stderr(), "bench: {message}");
}

/// Runs a suite, saves and prints its results, and returns whether every target was met.
pub fn run<S: Suite>(flags: &S, options: &Options) -> Result<bool> {
    let folder = options.output.clone().unwrap_or_else(|| forerun_vm::target_dir().join("bench"));
    fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", inert_path(&folder)))?;
    let report = flags.run(&folder).with_context(|| format!("the {} suite failed", S::NAME))?;

    let json = report.json(S::NAME);
    save(&folder.join(format!("{}.json", S::NAME)), &format!("{json:#}\n"))?;
    save(&folder.join(format!("{}.md", S::NAME)), &report.markdown())?;
    for (name, chart) in report.charts() {
        save(&folder.join(format!("{name}.svg")), &chart.svg()?)?;
    }
    let text = match options {
        Options { json: true, .. } => format!("{json}\n"),
        Options { markdown: true, .. } => report.markdown(),
        _ => report.text(),
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(report.all_met())
}

fn save(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).with_context(|| format!("cannot write {}", inert_path(path)))?;
    progress(format_args!("wrote {}", inert_path(path)));
    Ok(())
}
