//! The package on Debian as it is shipped: its own root, stock kernel and systemd, with nothing mocked.
//!
//! As root: `cargo test --release --workspace --test distribution -- --ignored --nocapture [debian_12]`

mod boots;
mod guest;
mod host;

use std::env;

use anyhow::Result;
use forerun_guest::inside;

use crate::boots::{BOOT, FIRST_BOOT, VERDICT};

fn install_upgrade_and_purge(suite: &str) -> Result<()> {
    if !inside() {
        return host::run_on(suite);
    }
    match env::var(BOOT)?.as_str() {
        FIRST_BOOT => guest::install()?,
        _ => guest::use_the_new_kernel_and_purge()?,
    }
    println!("\n{VERDICT}");
    Ok(())
}

#[test]
#[ignore = "needs root, and DKMS compiles in the guest, which is slow without KVM"]
fn debian_12() -> Result<()> {
    install_upgrade_and_purge("bookworm")
}

#[test]
#[ignore = "needs root, and DKMS compiles in the guest, which is slow without KVM"]
fn debian_13() -> Result<()> {
    install_upgrade_and_purge("trixie")
}
