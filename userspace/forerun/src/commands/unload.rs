//! `forerun unload`.

use std::process::ExitCode;

use anyhow::{Context, Result};
use forerun_control::module;
use forerun_text::say;

use super::load::{ConfigFlag, report};

/// Unload the module, and leave readahead to stock Linux
///
/// It is safe under load: it waits for the reads in flight, and detaches every array. If the configuration
/// names a `learned` file, the learned statistics are saved there first.
///
/// The status is 3 if the module is unloaded but the statistics could not be saved.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// Also stop `forerun predict`, if it is running for the whole machine
    #[arg(long)]
    predict: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    if args.predict {
        forerun_predict::stop_daemon().context("cannot stop the predictor")?;
    }
    if !forerun_control::is_loaded() {
        say("the module is not loaded, so there is nothing to unload; `forerun load` loads it");
        return Ok(ExitCode::SUCCESS);
    }
    module::require_root("unload the module")?;
    // Unloading is the recovery path, so a broken configuration must not prevent it.
    let saved = args.config.read().and_then(|config| config.save_learned());
    module::unload()?;
    Ok(report(
        "the module is unloaded",
        saved.context("the learned statistics were not saved").err().as_slice(),
    ))
}
