//! `forerun load`.

use std::{path::PathBuf, process::ExitCode};

use anyhow::{Context, Result};
use forerun_control::{
    Config, kernel,
    module::{self, ModuleFile},
};
use forerun_text::say;

/// The module was loaded or unloaded, but part of the configuration could not be applied.
const PARTLY_DONE: u8 = 3;

/// Load the module, and apply the configuration
///
/// forerun handles readahead from then on, including for files that are already open. If the module is
/// already loaded, only the configuration is applied. If the configuration has an error, nothing is loaded or
/// changed.
///
/// The status is 3 if the module is loaded but part of the configuration could not be applied, for example
/// because an array is missing.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    module: ModuleFlag,
    #[command(flatten)]
    config: ConfigFlag,
    /// Also start `forerun predict` for the whole machine, in the background
    #[arg(long)]
    predict: bool,
}

#[derive(clap::Args)]
pub(super) struct ModuleFlag {
    /// The module's file [default: the one from `forerun module build`, or else the installed one]
    #[arg(long, value_name = "FILE", env = "FORERUN_MODULE", hide_env_values = true)]
    module: Option<PathBuf>,
}

impl ModuleFlag {
    pub(super) fn open(&self) -> Result<ModuleFile> {
        match &self.module {
            Some(path) => ModuleFile::open(path),
            None => ModuleFile::find(&forerun_kbuild::built_path(&kernel::release())?),
        }
    }
}

#[derive(clap::Args)]
pub(super) struct ConfigFlag {
    /// The configuration; /dev/null for none [default: /etc/forerun.toml, if it exists]
    #[arg(long, value_name = "FILE", env = "FORERUN_CONFIG", hide_env_values = true)]
    config: Option<PathBuf>,
}

impl ConfigFlag {
    pub(super) fn read(&self) -> Result<Config> {
        Config::read(self.config.as_deref())
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    module::require_root("load the module")?;
    let config = args.config.read()?;
    let mut failures = Vec::new();
    if forerun_control::is_loaded() {
        say("the module is loaded already, so only the configuration is applied");
    } else {
        module::load(&args.module.open()?)?;
        failures.extend(config.load_learned().err());
    }
    failures.extend(config.apply());
    if args.predict {
        failures.extend(forerun_predict::start_daemon().context("cannot start the predictor").err());
    }
    Ok(report("the module is loaded", &failures))
}

pub(super) fn report(done: &str, failures: &[anyhow::Error]) -> ExitCode {
    failures.iter().for_each(|failure| say(format_args!("{done}, but: {failure:#}")));
    ExitCode::from(if failures.is_empty() { 0 } else { PARTLY_DONE })
}
