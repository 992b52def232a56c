//! `forerun prefetch`.

use std::process::ExitCode;

/// Run a command, using a recording of an earlier run to prefetch and evict
///
/// It tracks the command's position in the recording, prefetches what comes next, and when memory is full
/// evicts the data whose next use is furthest away. It needs root, but not the module.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    options: forerun_predict::PrefetchOptions,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    forerun_predict::prefetch(&args.options)
}
