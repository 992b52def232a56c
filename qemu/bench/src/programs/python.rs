//! Talks to `jobs.py`.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::tools::{Place, SHELL};

pub const SOURCE: &str = include_str!("jobs.py");

/// What a program did.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Done {
    pub seconds: f64,
    pub output: String,
    /// Of each query, in seconds.
    pub latencies: Vec<f64>,
}

pub struct Python {
    server: Child,
    replies: BufReader<ChildStdout>,
}

impl Python {
    pub fn start(place: &Place) -> Result<Self> {
        let mut shell = place.shell(Command::new(SHELL), r#"cd /; exec python3 -c "$0""#);
        let mut server = shell.arg(SOURCE).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let replies = BufReader::new(server.stdout.take().context("Python has no output")?);
        Ok(Self { server, replies })
    }

    /// Imports what a job needs.
    pub fn import(&mut self, job: &str) -> Result<()> {
        self.ask(&json!({ "job": job })).map(drop)
    }

    pub fn run(&mut self, job: &str, arguments: Value, folder: &Path, cgroup: Option<&Path>) -> Result<Done> {
        self.ask(&json!({ "job": job, "arguments": arguments, "folder": folder, "cgroup": cgroup }))
    }

    fn ask(&mut self, request: &Value) -> Result<Done> {
        let requests = self.server.stdin.as_mut().context("Python has no input")?;
        requests.write_all(format!("{request}\n").as_bytes()).map_err(|_| anyhow!("Python has ended"))?;
        let mut reply = String::new();
        ensure!(self.replies.read_line(&mut reply)? > 0, "Python has ended");
        serde_json::from_str::<Result<Done, String>>(&reply)?.map_err(|error| anyhow!(error))
    }
}

impl Drop for Python {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        let _ = self.server.wait();
    }
}
