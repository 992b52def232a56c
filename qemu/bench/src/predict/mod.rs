//! `forerun predict` on cold starts of real programs, and `forerun prefetch` on repeated scans.

pub mod cold;
pub mod daemon;
mod image;
mod scale;
mod tables;
mod workload;

use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use forerun_guest::{Disk, GIB, Profile, Vm};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::cold::{Cell, DEFAULT_MODEL};
use self::workload::Workload;
use crate::guest;
use crate::report::Report;
use crate::suite::{Suite, progress};

const MODELS: [&str; 4] = ["last-successor", "pcm", "apacs", DEFAULT_MODEL];
const DISKS: [&str; 2] = ["hdd", "cloud"];

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// Cold starts under `forerun predict`
    Cold,
    /// Repeated scans under `forerun prefetch`
    Scans,
    /// The memory that 100,000 files take
    Memory,
}

#[derive(clap::Args)]
pub struct Flags {
    /// Run only these parts
    #[arg(long, value_delimiter = ',', default_values = ["cold", "scans", "memory"])]
    part: Vec<Part>,
    /// Time only these cold starts [default: all]
    #[arg(long, value_delimiter = ',')]
    workload: Vec<Workload>,
    /// Use only these disks
    #[arg(long, value_delimiter = ',', value_parser = DISKS, default_values = DISKS)]
    disk: Vec<String>,
    /// Time only these models beside epcm
    #[arg(long, value_delimiter = ',', value_parser = MODELS, default_values = MODELS)]
    model: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Cold(cold::Job),
    Scans(Vec<String>),
    Memory,
}

impl Suite for Flags {
    const NAME: &str = "predict";
    type Job = Job;

    fn run(&self, _folder: &Path) -> Result<Report> {
        let mut report = Report::default();
        let disks: Vec<String> =
            DISKS.map(String::from).into_iter().filter(|disk| self.disk.contains(disk)).collect();
        if self.part.contains(&Part::Cold) {
            let wanted = |workload: &Workload| self.workload.is_empty() || self.workload.contains(workload);
            let workloads = Workload::value_variants().iter().copied().filter(wanted).collect();
            let mut models = MODELS.map(String::from).to_vec();
            models.retain(|model| model == DEFAULT_MODEL || self.model.contains(model));
            let job = Job::Cold(cold::Job { workloads, disks: disks.clone(), models: models.clone() });
            progress("training the models");
            let cells = collect(&job, &disks, &image::programs()?, |cell: &Cell| {
                format!("{}, {}, {:?}: {:.3} s", cell.workload.name(), cell.disk, cell.way, cell.seconds)
            })?;
            tables::cold_starts(&mut report, &cells, &models);
            report.data("cells", cells)?;
        }
        if self.part.contains(&Part::Scans) {
            let scans =
                collect(&Job::Scans(disks.clone()), &disks, &scale::scan_image()?, |scan: &scale::Scan| {
                    format!("scans, {}, {}: {:.2} s", scan.disk, scan.way, scan.seconds)
                })?;
            tables::scans(&mut report, &scans);
            report.data("scans", scans)?;
        }
        if self.part.contains(&Part::Memory) {
            let image = scale::many_files_image()?;
            for footprint in collect(&Job::Memory, &["nvme".into()], &image, |_: &scale::Footprint| {
                "measured memory".into()
            })? {
                tables::footprint(&mut report, &footprint);
                report.data("memory", footprint)?;
            }
        }
        Ok(report)
    }

    fn in_guest(job: Job) -> Result<()> {
        match job {
            Job::Cold(job) => cold::measure(&job),
            Job::Scans(disks) => scale::scans(&disks),
            Job::Memory => scale::footprint(),
        }
    }
}

/// Runs a job in a guest whose disks all start from one image.
fn collect<R: DeserializeOwned>(
    job: &Job,
    disks: &[String],
    image: &Path,
    describe: impl Fn(&R) -> String,
) -> Result<Vec<R>> {
    let mut vm = Vm::new().virtual_time().memory(2 * GIB).in_memory(["vmtouch", "dd", "grep"]);
    for profile in disks.iter().filter_map(|disk| Profile::from_name(disk)) {
        vm = vm.disk(Disk::new(profile, image.metadata()?.len()).image(image));
    }
    let mut replies = Vec::new();
    guest::run::<Flags, R>(&vm, job, |reply| {
        progress(describe(&reply));
        replies.push(reply);
        Ok(())
    })?;
    Ok(replies)
}
