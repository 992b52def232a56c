//! Sends a job to a guest, and streams its results back.

use std::io::{self, Write};

use anyhow::Result;
use forerun_guest::{Vm, inside, rerun};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::suite::Suite;

/// Distinguishes a reply from other output of the guest's programs.
const MARK: &str = "bench-reply ";

/// Boots `vm`, runs [`Suite::in_guest`] there, and gives each of its replies to `take` at once.
pub fn run<S: Suite, R: DeserializeOwned>(
    vm: &Vm,
    job: &S::Job,
    take: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    run_named(S::NAME, vm, job, take)
}

/// [`run`] for the parts of a suite, which know its name and not its type.
pub fn run_named<R: DeserializeOwned>(
    suite: &str,
    vm: &Vm,
    job: &impl Serialize,
    mut take: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    let arguments = ["in-guest", suite, &serde_json::to_string(job)?];
    let mut lines = Lines {
        unfinished: Vec::new(),
        take: |line: &str| match line.strip_prefix(MARK) {
            Some(reply) => take(serde_json::from_str(reply)?),
            None => Ok(writeln!(io::stderr(), "{line}")?),
        },
    };
    rerun(vm, &arguments, &mut lines, &mut io::stderr())?.success()
}

/// Sends one result to the host. The guest's clock may jump meanwhile, so do it outside timed work.
pub fn reply(result: &impl Serialize) -> Result<()> {
    anyhow::ensure!(inside(), "only a guest can reply");
    Ok(writeln!(io::stdout(), "{MARK}{}", serde_json::to_string(result)?)?)
}

struct Lines<F> {
    unfinished: Vec<u8>,
    take: F,
}

impl<F: FnMut(&str) -> Result<()>> Write for Lines<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unfinished.extend(bytes);
        while let Some(end) = self.unfinished.iter().position(|&byte| byte == b'\n') {
            let line: Vec<u8> = self.unfinished.drain(..=end).collect();
            (self.take)(&String::from_utf8_lossy(&line[..end])).map_err(io::Error::other)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
