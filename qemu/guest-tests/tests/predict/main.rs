//! `forerun predict` and `forerun prefetch` on real files. The decisions themselves are tested on the host.

mod learned;
mod walks;

use anyhow::Result;
use forerun_guest::{Disk, MIB, Profile, Vm, sh};
use serde_json::Value;

fn vm(profile: Profile) -> Vm {
    Vm::new().virtual_time().in_memory(["dd"]).disk(Disk::new(profile, 512 * MIB))
}

fn counters() -> Result<Value> {
    Ok(serde_json::from_str::<Value>(&sh("forerun status --json")?)?["predictors"][0].clone())
}
