//! Runs the regression search of the crate `forerun-harm`, and confirms its findings in a guest.

mod confirm;
mod program;
mod stage;

use std::path::Path;

use anyhow::Result;
use clap::Args;
use forerun_harm::{Floor, Found, Section, comparison};
use serde_json::json;

use self::stage::{Job, SUITE};
use crate::report::{Report, Table};
use crate::suite::{Suite, progress};
use crate::target::Target;

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    search: forerun_harm::Flags,
    /// Do not run the cases that are shown in a guest
    #[arg(long)]
    no_guest: bool,
    /// The most rounds of a case in a guest
    #[arg(long, value_name = "COUNT", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    guest_rounds: u8,
}

impl Suite for Flags {
    const NAME: &str = SUITE;

    type Job = Job;

    fn run(&self, _: &Path) -> Result<Report> {
        progress("simulating");
        let Found { presentation, search, shown } = self.search.run()?;
        let mut report = Report::default();
        presentation.sections.into_iter().for_each(|section| report.table(table(section)));
        for (key, value) in presentation.json.as_object().into_iter().flatten() {
            report.data(key, value)?;
        }
        for floor in Floor::ALL {
            let judged = search.0.iter().filter(|judged| judged.verdict.worst(floor).is_some()).count();
            let over = (judged > 0).then(|| search.breaking(floor).len() as f64);
            let target = Target::at_most(format!("{}: cases over", floor.rule()), over, 0.0);
            report.target(target.detail(format!("of {judged}, in the simulator")));
        }
        if self.no_guest {
            return Ok(report);
        }

        let confirmed = confirm::run(&shown, &self.search.forerun()?, self.guest_rounds.into())?;
        let (mut rows, mut cases) = (Vec::new(), Vec::new());
        for (judged, confirm::Confirmed { case, simulator, guest }) in shown.iter().zip(&confirmed) {
            let mut disk = case.disk_name.clone();
            if disk != judged.case.disk_name {
                disk += &format!(" for {}", judged.case.disk_name);
            }
            for (place, verdict) in [("simulator", simulator), ("guest", guest)] {
                rows.push(([judged.label.clone(), format!("{place}, {disk}")], verdict));
            }
            cases.push(json!({ "label": judged.label, "case": case.to_string(), "simulator": simulator, "guest": guest }));
        }
        report.table(table(comparison(
            "The same rounds in the simulator and in a guest",
            ["case", "where"],
            rows,
        )));
        if let [only] = &confirmed[..] {
            report.table(table(only.guest.in_full("In the guest")));
        }
        report.data("confirmed", cases)?;
        Ok(report)
    }

    fn in_guest(job: Job) -> Result<()> {
        match job {
            Job::Cases(job) => stage::run(&job),
            Job::Program(job) => program::run(&job),
        }
    }
}

fn table(Section { title, header, text_columns, rows }: Section) -> Table {
    let mut table =
        Table::new(title, if header.is_empty() { vec![""] } else { header }).text_columns(text_columns);
    rows.iter().for_each(|row| table.row(row));
    table
}
