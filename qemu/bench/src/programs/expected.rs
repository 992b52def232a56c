//! What a workload must print: whatever it prints on the host, with no emulator and no forerun.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};
use forerun_guest::run;
use serde_json::json;

use super::cache::{digest, digest_of, kept};
use super::datasets;
use super::python::Python;
use super::tools::{Place, Tools};
use super::workloads::{Work, Workload};

/// The digest of the output of its work and its check.
pub fn output(workload: &Workload, tools: &Tools) -> Result<String> {
    let name = format!("{}-{}", workload.name, digest_of(&(workload.digest()?, datasets::digest(tools)?))?);
    let file = kept("expected", &name, |file| {
        // A copy, since databases write to their files.
        let copy = file.with_extension("data");
        fs::create_dir(&copy)?;
        for dataset in workload.datasets() {
            run(Command::new("cp").arg("-a").arg(dataset.folder(tools)?).arg(copy.join(dataset.name)))?;
        }
        let scratch = tempfile::tempdir()?;
        let (tools, data) = (tools.root.clone(), copy.join(workload.dataset.name));
        let place = Place { tools, data, scratch: scratch.path().into() };
        let (output, ended) = (perform(workload, &place), place.run(&workload.after));
        let output = output?;
        ended?;
        ensure!(!output.is_empty(), "{} prints nothing by which to check it", workload.name);
        Ok(fs::write(file, output)?)
    })?;
    Ok(digest(&fs::read(file)?))
}

fn perform(workload: &Workload, place: &Place) -> Result<String> {
    place.run(&workload.before)?;
    let output = match &workload.work {
        Work::Script(script) => place.run(script)?,
        Work::Python(job, arguments) => {
            Python::start(place)?.run(job, json!(arguments), &place.data, None)?.output
        }
    };
    Ok(output + &place.run(workload.check)?)
}
