//! One file per subcommand, with its flags, help text and `run`.

mod compare;
mod doctor;
mod export;
mod load;
mod manual;
mod metrics;
mod module;
mod predict;
mod prefetch;
mod raid;
mod record;
mod report;
mod set;
mod sim;
mod status;
mod top;
mod traced;
mod types;
mod unload;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    Doctor(doctor::Args),
    Load(load::Args),
    Unload(unload::Args),
    Status(status::Args),
    Set(set::Args),
    Types(types::Args),
    Compare(compare::Args),
    Raid(raid::Args),
    Top(top::Args),
    Record(record::Args),
    Report(report::Args),
    Export(export::Args),
    Metrics(metrics::Args),
    Sim(sim::Args),
    Predict(predict::Args),
    Prefetch(prefetch::Args),
    Module(module::Args),
    Manual(manual::Args),
}

impl Command {
    /// `describe` returns the whole command line, from which `manual` generates its pages.
    pub fn run(self, describe: fn() -> clap::Command) -> anyhow::Result<ExitCode> {
        match self {
            Self::Doctor(args) => doctor::run(args),
            Self::Load(args) => load::run(args),
            Self::Unload(args) => unload::run(args),
            Self::Status(args) => status::run(args),
            Self::Set(args) => set::run(args),
            Self::Types(args) => types::run(args),
            Self::Compare(args) => compare::run(args),
            Self::Raid(args) => raid::run(args),
            Self::Top(args) => top::run(args),
            Self::Record(args) => record::run(args),
            Self::Report(args) => report::run(args),
            Self::Export(args) => export::run(args),
            Self::Metrics(args) => metrics::run(args),
            Self::Sim(args) => sim::run(args),
            Self::Predict(args) => predict::run(args),
            Self::Prefetch(args) => prefetch::run(args),
            Self::Module(args) => module::run(args),
            Self::Manual(args) => manual::run(args, describe()),
        }
    }
}
