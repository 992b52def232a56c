//! `forerun doctor`.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::Result;
use forerun_control::doctor::{self, Check, State};
use forerun_text::inert;
use serde::Serialize;

use super::{
    load::{ConfigFlag, ModuleFlag},
    module::KernelFlags,
};

/// Check what this machine supports, and show how to fix what is missing
///
/// It changes nothing and needs no root. The status is 1 if anything is missing.
#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    module: ModuleFlag,
    #[command(flatten)]
    config: ConfigFlag,
    #[command(flatten)]
    kernel: KernelFlags,
}

/// Commands with the same requirements.
#[derive(Serialize)]
struct Group {
    commands: &'static str,
    ready: bool,
    checks: Vec<Check>,
}

impl Group {
    fn new(commands: &'static str, checks: Vec<Check>) -> Self {
        Self { commands, ready: checks.iter().all(|check| check.state != State::Missing), checks }
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let privilege = doctor::privilege();
    let mut probes = doctor::for_probes();
    // The tracer's own check would only repeat what is missing.
    if probes.iter().all(|check| check.state != State::Missing) && privilege.state == State::Ok {
        probes.push(Check::new(
            "probes",
            forerun_tracer::check_support().map(|()| "built in, and allowed here"),
        ));
    }
    probes.push(privilege);
    let probes = Group::new("top, record, metrics, predict and prefetch", probes);
    let module = Group::new("load, set, types, compare and raid", module_checks(&args));

    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::json!({ "probes": probes, "module": module }))?;
    } else {
        for Group { commands, ready, checks } in [&probes, &module] {
            writeln!(out, "{commands}: {}", if *ready { "ready" } else { "not ready" })?;
            for Check { name, state, detail } in checks {
                let state = format!("{state:?}").to_lowercase();
                writeln!(out, "  {state:8} {name:8} {}", inert(detail.as_bytes()))?;
            }
        }
        writeln!(out, "status, sim, report and export: ready")?;
    }
    Ok(if probes.ready && module.ready { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn module_checks(args: &Args) -> Vec<Check> {
    let mut checks = doctor::for_module();
    let module = if forerun_control::is_loaded() {
        Ok("loaded".to_owned())
    } else {
        let file = args.module.open();
        file.and_then(|file| file.check_release().map(|()| format!("{}, not loaded", file.path().display())))
    };
    // Check the build tools only if there is no module to load.
    if module.is_err() {
        let found = args.kernel.check(None, &[]);
        let found =
            found.map(|(tree, tools)| format!("{} with {}", tree.path().display(), tools.rustc().display()));
        checks.push(Check::new("build", found));
    }
    checks.push(Check::new("module", module));
    checks.push(Check::new("config", args.config.read().map(|_| "no errors")));
    checks
}
