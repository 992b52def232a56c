//! Strip prefetching on the LSP paper's array, beside stock md.

mod array;
mod load;
mod plan;
mod replay;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use forerun_guest::Profile;

use self::array::{Figures, Job, Setup};
use self::load::Load;
use self::plan::{
    Cell, FRAGMENTS, POLICIES, RESIZED, SMALL_CACHES_MIB, SWEEP_CACHE_MIB, SWEEPS, SWEPT, SWEPT_REQUESTS,
    TRACES, scaled_name,
};
use crate::report::Report;
use crate::suite::{Suite, progress};

#[derive(clap::Args)]
pub struct Flags {
    /// The directory with spc/websearch-head.spc.gz, arc/P3.lis.zst and cloudphysics/cloudPhysicsIO.csv.gz.
    /// Without it, only the generated loads run
    #[arg(long, env = "FORERUN_TRACES", value_name = "DIR")]
    traces: Option<PathBuf>,
    /// Run only these loads, such as hot-zones,websearch,p3-x4
    #[arg(long, value_delimiter = ',', value_name = "NAME")]
    load: Vec<String>,
    /// Run only these policies
    #[arg(long, value_delimiter = ',', value_name = "NAME", value_parser = POLICIES)]
    policy: Vec<String>,
    /// Leave out the sweeps of cache size and tunables
    #[arg(long)]
    no_sweeps: bool,
    /// Replay each trace to its end, which takes about an hour
    #[arg(long)]
    full: bool,
}

impl Flags {
    fn loads(&self) -> Result<Vec<(String, Profile, Load)>> {
        let generated = [
            ("hot-zones", Profile::Hdd, Load::hot_zones(6000)),
            ("sequential", Profile::Hdd, Load::streams(4000, false)),
            ("reverse", Profile::Hdd, Load::streams(4000, true)),
            ("uniform", Profile::Hdd, Load::uniform(4000, false)),
            ("writes", Profile::Hdd, Load::uniform(2000, true)),
            // Disks fast enough to expose the module's CPU overhead.
            ("uniform-nvme", Profile::Nvme, Load::uniform(4000, false)),
        ];
        let mut loads = Vec::from(generated.map(|(name, profile, load)| (name.to_owned(), profile, load)));
        let Some(folder) = &self.traces else {
            progress("no --traces folder, so only the generated loads run");
            return Ok(loads);
        };
        for (name, file, prefix) in TRACES {
            let load = Load::from_trace(&folder.join(file), if self.full { usize::MAX } else { prefix })?;
            let scaled = load.scaled(FRAGMENTS);
            loads.extend([(name.to_owned(), Profile::Hdd, load), (scaled_name(name), Profile::Hdd, scaled)]);
        }
        if !self.no_sweeps {
            loads.push((
                SWEPT.into(),
                Profile::Hdd,
                Load::from_trace(&folder.join(TRACES[0].1), SWEPT_REQUESTS)?,
            ));
        }
        Ok(loads)
    }

    fn setups(&self, load: &str) -> Vec<Setup> {
        let mut setups = Vec::from(POLICIES.map(Setup::new));
        if RESIZED.contains(&load) && !self.no_sweeps {
            for cache_mib in SMALL_CACHES_MIB {
                setups.extend(POLICIES[1..].iter().map(|policy| Setup::new(policy).cache(cache_mib)));
            }
        }
        if load == SWEPT {
            for (policy, name, values) in SWEEPS {
                setups.extend(
                    values.iter().map(|&value| Setup::new(policy).cache(SWEEP_CACHE_MIB).tuned(name, value)),
                );
            }
        }
        setups.retain(|setup| self.policy.is_empty() || self.policy.contains(&setup.policy));
        setups
    }
}

impl Suite for Flags {
    const NAME: &str = "raid";
    type Job = Job;

    fn run(&self, folder: &Path) -> Result<Report> {
        let mut loads = self.loads()?;
        let names: Vec<_> = loads.iter().map(|(name, ..)| name.clone()).collect();
        for wanted in &self.load {
            ensure!(names.contains(wanted), "there is no load `{wanted}`: choose {}", names.join(", "));
        }
        loads.retain(|(name, ..)| self.load.is_empty() || self.load.contains(name));

        let mut cells = Vec::new();
        for (name, profile, load) in loads {
            let file = tempfile::Builder::new().prefix("raid-load").tempfile_in(folder.canonicalize()?)?;
            fs::write(&file, serde_json::to_vec(&load)?)?;
            let job = Job { load: file.path().to_owned(), setups: self.setups(&name) };
            let mut setups = job.setups.iter().cloned();
            crate::guest::run::<Self, Figures>(&array::guest(profile, &job.load), &job, |figures| {
                let setup = setups
                    .next()
                    .ok_or_else(|| anyhow::anyhow!("the guest sent more results than there are setups"))?;
                progress(format_args!("{name}, {}: {:.2} ms", tables::label(&setup), figures.mean_ms));
                cells.push(Cell { load: name.clone(), setup, figures });
                Ok(())
            })?;
        }
        tables::report(&cells)
    }

    fn in_guest(job: Job) -> Result<()> {
        array::run(&job)
    }
}
