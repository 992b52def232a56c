//! The packaged alert rules, on the host.

use std::process::Command;

use forerun_guest::{checkout, run};

/// Checks that `forerun metrics` gave every metric that an alert uses, since one that is absent never fires.
pub(crate) fn assert_feeds_every_alert(metrics: &str) {
    let rules = include_str!("../../../../packaging/prometheus/forerun.rules.yml");
    let words = rules.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    for name in words.filter(|word| word.starts_with("forerun_")) {
        assert!(
            metrics.lines().any(|line| line.split([' ', '{']).next() == Some(name)),
            "there is no {name}"
        );
    }
}

#[test]
fn each_alert_fires_only_on_its_condition() {
    run(Command::new("promtool")
        .args(["test", "rules", "forerun.test.yml"])
        .current_dir(checkout().join("packaging/prometheus")))
    .unwrap();
}
