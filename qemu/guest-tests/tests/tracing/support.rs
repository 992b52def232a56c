//! Runs the tracer around a piece of the test itself, and reads what it saw.

use std::{
    io::{BufRead, BufReader, Read},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use forerun_recording::{Event, Kind, Reader};
use serde_json::Value;

pub const RECORDING: &str = "/run/recording";

pub fn forerun(arguments: &str) -> Command {
    let mut command = Command::new("forerun");
    command.args(arguments.split_whitespace());
    command
}

/// A tracer whose command does nothing but say when tracing has begun, and end when it is told to.
pub struct Tracing {
    pub child: Child,
    output: BufReader<ChildStdout>,
}

impl Tracing {
    pub fn start(mut tracer: Command) -> Result<Self> {
        tracer
            .args(["--", "sh", "-c", "echo ready; read line; true"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = tracer.spawn()?;
        let (mut output, mut line) = (BufReader::new(child.stdout.take().context("no pipe")?), String::new());
        output.read_line(&mut line)?;
        ensure!(line == "ready\n", "{tracer:?} did not start");
        Ok(Self { child, output })
    }

    /// Traces the test's own process.
    pub fn of_this_process(arguments: &str) -> Result<Self> {
        Self::start(forerun(&format!("{arguments} -p {}", std::process::id())))
    }

    /// Returns what the tracer printed.
    pub fn stop(mut self) -> Result<String> {
        drop(self.child.stdin.take());
        let mut text = String::new();
        self.output.read_to_string(&mut text)?;
        ensure!(self.child.wait()?.success(), "the tracer failed");
        Ok(text)
    }

    /// The summary of `top --json`.
    pub fn summary(self) -> Result<Summary> {
        Summary::parse(&self.stop()?)
    }

    pub fn recorded(self) -> Result<Recorded> {
        self.stop()?;
        Recorded::open(RECORDING)
    }
}

pub struct Summary(pub Value);

impl Summary {
    pub fn parse(output: &str) -> Result<Self> {
        Ok(Self(serde_json::from_str(output.lines().last().context("top printed nothing")?)?))
    }

    pub fn rows(&self) -> &[Value] {
        self.0["rows"].as_array().unwrap()
    }

    #[track_caller]
    pub fn row(&self, name: impl AsRef<Path>) -> &Value {
        let name = name.as_ref().to_str().unwrap();
        let names: Vec<_> = self.rows().iter().map(|row| &row["name"]).collect();
        self.rows().iter().find(|row| row["name"] == name).unwrap_or_else(|| panic!("no {name} in {names:?}"))
    }
}

#[track_caller]
pub fn counts<const N: usize>(row: &Value, keys: [&str; N]) -> [u64; N] {
    keys.map(|key| {
        row.pointer(&format!("/{key}")).and_then(Value::as_u64).unwrap_or_else(|| panic!("no {key} in {row}"))
    })
}

pub struct Recorded {
    pub reader: Reader,
    pub events: Vec<Event>,
}

impl Recorded {
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let mut reader = Reader::open(path.as_ref())?;
        let events = std::iter::from_fn(|| reader.next_event().transpose()).collect::<Result<_>>()?;
        Ok(Self { reader, events })
    }

    pub fn of(&self, path: impl AsRef<Path>) -> Vec<Kind> {
        let concerns =
            |kind: &Kind| kind.file().is_some_and(|file| self.reader.file(file).path == path.as_ref());
        self.events.iter().map(|event| event.kind).filter(concerns).collect()
    }

    /// The pages in a file's events that `wanted` picks.
    pub fn pages(&self, path: impl AsRef<Path>, wanted: impl Fn(&Kind) -> bool) -> u64 {
        self.of(path)
            .iter()
            .filter(|kind| wanted(kind))
            .filter_map(Kind::span)
            .map(|span| u64::from(span.pages))
            .sum()
    }
}
