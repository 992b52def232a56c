//! The short form of the soak: one round of faults.

use std::process::Command;

use forerun_guest::Kernel;

/// Returns the summary of a round that passed.
fn one_round(kernel: &str) -> String {
    let mut soak = Command::new(env!("CARGO_BIN_EXE_forerun-soak"));
    let output = soak.args(["--duration", "0", "--cpus", "2", "--kernel", kernel]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn a_round_of_faults_gives_no_wrong_byte_or_warning() {
    let summary = one_round(&Kernel::from_environment().unwrap().to_string());
    assert!(summary.contains("reload") && summary.contains("verified"), "{summary}");
}

#[test]
fn a_round_of_faults_passes_on_debians_kernel() {
    let summary = one_round("debian-6.12");
    assert!(summary.contains("reload") && summary.contains("verified"), "{summary}");
}

#[test]
#[ignore = "needs scripts/test --debug-kernel"]
fn a_round_on_the_debug_kernel_finds_no_lock_inversion_or_leak() {
    let summary = one_round("debug");
    assert!(summary.contains("no lock inversion or leak") && !summary.contains("skipped"), "{summary}");
}
