//! `forerun predict`.

use std::process::ExitCode;

/// Fetch files before they are opened
///
/// It recognises a walk of a tree, a numbered series or a shuffled pass on first sight. For other jobs it learns which
/// files follow which, and saves that for the next run. It runs around COMMAND, or as a daemon for the whole machine or
/// one cgroup. It needs root, but not the module.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    options: forerun_predict::PredictOptions,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    forerun_predict::predict(&args.options)
}
