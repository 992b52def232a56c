//! The programs that are timed, after Kroeger and Long's.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use forerun_guest::{Cgroup, sh};
use serde::{Deserialize, Serialize};

use super::image;

/// Where each disk is mounted in turn.
pub const ROOT: &str = "/mnt/work";
/// How many of the indexed files the unpredictable workload reads.
const RANDOM_FILES: usize = 150;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Workload {
    /// make and gcc build a small C project
    Build,
    /// ld links the objects of libstdc++
    Link,
    /// cscope indexes the kernel's headers
    Index,
    /// The C project is built in later versions than the one trained on
    Rebuild,
    /// Python imports twelve standard modules
    Python,
    /// cat reads different random files in each run
    Unpredictable,
}

impl Workload {
    pub fn name(self) -> &'static str {
        match self {
            Self::Build => "build",
            Self::Link => "link",
            Self::Index => "index",
            Self::Rebuild => "rebuild",
            Self::Python => "python",
            Self::Unpredictable => "unpredictable",
        }
    }

    /// The target: the percentage of I/O wait to remove.
    pub fn target(self) -> Option<f64> {
        match self {
            Self::Build => Some(90.0),
            Self::Link => Some(34.0),
            Self::Index => Some(31.0),
            Self::Rebuild => Some(84.0),
            Self::Python => Some(70.0),
            Self::Unpredictable => None,
        }
    }

    /// The variant of each of the three training runs.
    pub fn training(self) -> [usize; 3] {
        if self == Self::Unpredictable { [1, 2, 3] } else { [0; 3] }
    }

    /// The variants whose times are added up.
    pub fn measured(self) -> &'static [usize] {
        if self == Self::Rebuild { &[1, 2] } else { &[0] }
    }

    /// Removes what the last run made, and returns the script of the next.
    pub fn prepare(self, variant: usize) -> Result<String> {
        sh(format!("cd {ROOT}; rm -f project/out/* link/linked index/cscope.out"))?;
        Ok(match self {
            Self::Build | Self::Rebuild => {
                image::write_sources(&Path::new(ROOT).join("project"), variant)?;
                "cd project && make -s".into()
            }
            Self::Link => "cd link && ld -r -o linked *.o".into(),
            Self::Index => "cd index && cscope -b -k -R".into(),
            Self::Python => {
                "python3 -c 'import argparse, asyncio, csv, dataclasses, email.message, http.client, json, \
                             logging, pathlib, subprocess, tempfile, unittest'"
                    .into()
            }
            Self::Unpredictable => {
                let entries = fs::read_dir(format!("{ROOT}/index/linux"))?.flatten();
                let mut files: Vec<_> =
                    entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
                files.retain(|name| name.ends_with(".h"));
                files.sort();
                fastrand::Rng::with_seed(variant as u64).shuffle(&mut files);
                format!("cd index/linux && cat {}", files[..RANDOM_FILES].join(" "))
            }
        })
    }
}

/// Runs a script on the disk's tools, under `wrapper` if that has words, and returns the seconds that it took.
pub fn time(cgroup: &Cgroup, wrapper: &[&str], script: &str) -> Result<f64> {
    let script = format!(
        "export ROOT={ROOT} PATH={ROOT}/usr/bin:$PATH LD_LIBRARY_PATH={ROOT}/libraries; cd {ROOT}; {script}"
    );
    let words = [wrapper, &["/bin/sh", "-ec", &script]].concat();
    let mut command: Command = cgroup.command(words[0])?;
    let start = Instant::now();
    let output = command.args(&words[1..]).stdout(Stdio::null()).output()?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(
        output.status.success(),
        "{words:?} ended with {}: {}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(seconds)
}
