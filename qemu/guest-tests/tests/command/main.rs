//! The commands that load, configure, show and compare, and both ways of installing them.

mod alerting;
mod comparing;
mod comparing_live;
mod configuring;
mod installing;
mod refusing;
mod scoping;
mod services;

use std::process::Command;

use anyhow::Result;
use serde_json::Value;

const NOBODY: u32 = 65534;
const MAKE_ARRAY: &str =
    "mdadm --create /dev/md0 --run --level 0 --chunk 64 --raid-devices 2 /dev/nvme0 /dev/nvme1";

fn shell(script: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script]).current_dir("/run");
    command
}

fn json(script: &str) -> Result<Value> {
    Ok(serde_json::from_str(&forerun_guest::run(&mut shell(script))?)?)
}

/// Checks that the command exits with `status`, and prints one line of error that contains each of `words`.
#[track_caller]
fn complains(command: &mut Command, status: i32, words: &[&str]) {
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    println!("{}", said.trim_end());
    assert_eq!((output.status.code(), said.lines().count()), (Some(status), 1), "{command:?}");
    assert!(words.iter().all(|word| said.contains(word)), "{command:?} should say {words:?}");
}

#[track_caller]
fn refused(script: &str, words: &[&str]) {
    complains(&mut shell(script), 1, words);
}

fn is_loaded() -> bool {
    std::path::Path::new("/sys/module/forerun").exists()
}

fn sysfs(name: &str) -> String {
    std::fs::read_to_string(format!("/sys/kernel/forerun/{name}")).unwrap().trim_end().to_owned()
}
