//! What tracing costs, in virtual time on one CPU, so that a tracer's own process counts against it.

mod measure;
mod toolchain;
mod work;

use std::path::Path;

use anyhow::{Context, Result};
use forerun_guest::{Disk, GIB, MIB, Profile, Vm, ext4_image, write_random};
use forerun_text::{format_nanos, format_size};

use self::{
    measure::{Cost, Job, Load, Reply, Tracer},
    work::{CHURN_FILES, FILE_BYTES, NEW_FILE, OLD_FILE},
};
use crate::{
    guest,
    report::{Report, Table},
    suite::Suite,
    target::Target,
};

const DISK_BYTES: u64 = 256 * MIB;

#[derive(clap::Args)]
pub struct Flags {
    /// The tracers to measure
    #[arg(long, value_delimiter = ',', default_value = "top,light,record,bpftrace,strace")]
    tracers: Vec<Tracer>,
}

impl Suite for Flags {
    const NAME: &str = "trace";
    type Job = Job;

    fn run(&self, _: &Path) -> Result<Report> {
        let image = ext4_image("trace", DISK_BYTES, |root| {
            [OLD_FILE, NEW_FILE].iter().try_for_each(|name| write_random(root.join(name), FILE_BYTES, 1))?;
            toolchain::fill(root)
        })?;
        let rivals = self.tracers.iter().filter(|tracer| matches!(tracer, Tracer::Bpftrace | Tracer::Strace));
        let vm = Vm::new().virtual_time().memory(2 * GIB).in_memory(rivals.map(|tracer| tracer.name()));
        let vm = vm.disk(Disk::new(Profile::Nvme, DISK_BYTES).image(&image));
        let (mut costs, mut load) = (Vec::new(), None);
        guest::run::<Self, Reply>(&vm, &Job::Measure(self.tracers.clone()), |reply| {
            match reply {
                Reply::Cost(cost) => costs.push(cost),
                Reply::Load(measured) => load = Some(measured),
            }
            Ok(())
        })?;
        report(&costs, load.as_ref())
    }

    fn in_guest(job: Job) -> Result<()> {
        match job {
            Job::Measure(tracers) => measure::all(&tracers),
            Job::Work(work, root) => work.perform(&root),
        }
    }
}

fn report(costs: &[Cost], load: Option<&Load>) -> Result<Report> {
    let untraced = costs.first().context("the guest measured nothing")?;
    let times = |cost: &Cost| [cost.read_cached_before_ns, cost.read_cached_since_ns, cost.compile_ns];
    let slowdowns =
        |cost: &Cost| std::array::from_fn(|work| 100.0 * (times(cost)[work] / times(untraced)[work] - 1.0));
    let header =
        ["tracer", "4 KiB read, cached before", "4 KiB read, cached since", "compile", "start and stop"];
    let mut table = Table::new("Virtual time, and the slowdown", header);
    for cost in costs {
        let ([before, since, compile], slowdown): (_, [f64; 3]) = (times(cost), slowdowns(cost));
        table.row([
            cost.tracer.name().to_owned(),
            format!("{before:.0} ns ({:+.1}%)", slowdown[0]),
            format!("{since:.0} ns ({:+.1}%)", slowdown[1]),
            format!("{:.1} ms ({:+.2}%)", compile / 1e6, slowdown[2]),
            format_nanos(cost.start_and_stop_ns as u64),
        ]);
    }
    let mut report = Report::default();
    report.table(table);
    report.data("costs", costs)?;
    report.data("load", load)?;

    let under = |tracer| costs.iter().find(|cost| cost.tracer == tracer).map(slowdowns);
    let (top, record) = (under(Tracer::Top), under(Tracer::Record));
    report.target(Target::at_most(
        "top slows cached 4 KiB reads, %",
        top.map(|top| top[0].max(top[1])),
        10.0,
    ));
    let light = under(Tracer::Light).map(|light| light[0].max(light[1]));
    report.target(Target::at_most("top --light slows cached 4 KiB reads, %", light, 2.0));
    report.target(Target::at_most("top slows a compile, %", top.map(|top| top[2]), 2.0));
    report.target(Target::at_most("record slows a compile, %", record.map(|record| record[2]), 5.0));
    report.target(Target::at_least(
        "events a second recorded",
        load.map(|load| load.events_per_second),
        200_000.0,
    ));
    report.target(Target::at_most("events lost at that rate", load.map(|load| load.lost_events as f64), 0.0));
    report.target(Target::at_most("bytes an event on disk", load.map(|load| load.bytes_per_event), 16.0));
    let growth = load.map(|load| 100.0 * (load.peak_bytes[1] / load.peak_bytes[0] - 1.0));
    let peak = load.map_or(String::new(), |load| format!("peak {}", format_size(load.peak_bytes[1] as u64)));
    let name = format!("record's memory grows from {CHURN_FILES} files to twice that, %");
    report.target(Target::at_most(name, growth, 10.0).detail(peak));
    Ok(report)
}
