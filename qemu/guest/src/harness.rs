//! Runs the current program again inside a guest.

use std::cell::Cell;
use std::env;
use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use forerun_vm::{Outcome, Vm};
use serde::de::DeserializeOwned;

/// Tells the copy in the guest which of its test's calls to [`test`] to run.
const CALL: &str = "FORERUN_TEST_CALL";
const VERDICT: &str = "forerun-guest: the test passed";
const TEST_TIMEOUT: Duration = Duration::from_secs(900);

thread_local! {
    static CALLS: Cell<u32> = const { Cell::new(0) };
}

/// Whether this process runs in a guest.
pub fn inside() -> bool {
    env::var_os("FORERUN_GUEST").is_some()
}

/// Boots `vm` and runs `body` in it as root. Panics unless `body` returns `Ok` and the kernel stays healthy.
///
/// Call it on the test's own thread, as often as you need guests. The test function starts again in each
/// guest, so what precedes the call runs there too (see [`inside`]). The time limit is 15 minutes unless `vm`
/// has one.
#[track_caller]
pub fn test(vm: Vm, body: impl FnOnce() -> Result<()>) {
    let call = CALLS.replace(CALLS.get() + 1).to_string();
    let result = match env::var(CALL) {
        Ok(wanted) if inside() && wanted != call => Ok(()),
        Ok(_) if inside() => body().map(|()| {
            let _ = writeln!(io::stdout(), "\n{VERDICT}");
            std::process::exit(0)
        }),
        _ => test_from_host(&vm.env(CALL, call).default_timeout(TEST_TIMEOUT)),
    };
    if let Err(error) = result {
        panic!("{error:#}");
    }
}

fn test_from_host(vm: &Vm) -> Result<()> {
    let thread = std::thread::current();
    let name = thread.name().context("a guest test must start on the test's own thread")?;
    let arguments = [name, "--exact", "--include-ignored", "--nocapture", "--quiet", "--test-threads=1"];
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let outcome = rerun(vm, &arguments, &mut stdout, &mut stderr)?;
    let stdout = String::from_utf8_lossy(&stdout);
    // The prefix keeps the inner run's summary from being counted as one of the outer run's.
    for line in stdout.lines().chain(String::from_utf8_lossy(&stderr).lines()) {
        println!("guest: {}", line.replace("test result:", "result:"));
    }
    outcome.success()?;
    ensure!(stdout.lines().any(|line| line == VERDICT), "the guest gave no verdict");
    Ok(())
}

/// [`rerun`] for a program that prints one JSON value. Standard error is passed on.
pub fn rerun_json<T: DeserializeOwned>(vm: &Vm, arguments: &[impl AsRef<OsStr>]) -> Result<T> {
    let mut stdout = Vec::new();
    rerun(vm, arguments, &mut stdout, &mut io::stderr())?.success()?;
    serde_json::from_slice(&stdout)
        .with_context(|| format!("the guest printed {:?}", String::from_utf8_lossy(&stdout)))
}

/// Runs this program in `vm` with `arguments`.
///
/// The program is copied into guest memory, where dropping caches cannot make it wait for the host.
pub fn rerun(
    vm: &Vm,
    arguments: &[impl AsRef<OsStr>],
    stdout: &mut dyn Write,
    stderr: &mut dyn Write,
) -> Result<Outcome> {
    let program = env::current_exe()?;
    let mut command = vec![OsString::from(program.file_name().context("this program has no name")?)];
    command.extend(arguments.iter().map(|argument| argument.as_ref().to_owned()));
    vm.clone().program(program).run_into(&command, stdout, stderr)
}
