//! The simulator: its speed beside libCacheSim's, its growth with the trace, its agreement with a real kernel,
//! and the papers' claims.

mod claims;
mod command;
mod job;
mod recordings;
mod scale;
mod speed;
mod validation;

use std::path::{Path, PathBuf};

use anyhow::Result;

use self::job::{Job, SUITE};
use crate::{report::Report, suite::Suite};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// lru-demand beside libCacheSim
    Speed,
    /// Time and memory as the trace grows
    Scale,
    /// Predictions beside what a guest measures
    Guest,
    /// The papers' claims, on public traces and on recordings
    Claims,
}

#[derive(clap::Args)]
pub struct Flags {
    /// Run only these parts
    #[arg(long, value_delimiter = ',', value_name = "PART")]
    only: Vec<Part>,
    /// The longer trace of the scale part, in millions of references; the shorter is a tenth of it
    #[arg(long, default_value_t = 100, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1000))]
    millions: u64,
    /// The directory of public traces; without it, claims are tried only on recordings
    #[arg(long, env = "FORERUN_TRACES", value_name = "DIR")]
    traces: Option<PathBuf>,
}

impl Suite for Flags {
    const NAME: &str = SUITE;
    type Job = Job;

    fn run(&self, folder: &Path) -> Result<Report> {
        let has = |part| self.only.is_empty() || self.only.contains(&part);
        let recordings = std::path::absolute(folder.join("sim-recordings"))?;
        std::fs::create_dir_all(&recordings)?;
        forerun_vm::build_command()?;
        let mut report = Report::default();
        if has(Part::Speed) {
            speed::run(folder, &mut report)?;
        }
        if has(Part::Scale) {
            scale::run(self.millions * 1_000_000, &mut report)?;
        }
        if has(Part::Guest) {
            validation::run(&recordings, &mut report)?;
        }
        if has(Part::Claims) {
            claims::run(self.traces.as_deref(), &recordings::make(&recordings)?, &mut report)?;
        }
        Ok(report)
    }

    fn in_guest(job: Job) -> Result<()> {
        match job {
            Job::Validate(folder) => validation::in_guest(&folder),
            Job::Record(folder) => recordings::in_guest(&folder),
        }
    }
}
