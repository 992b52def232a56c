//! `forerun sim`, as a user calls it.

use std::{
    fs,
    io::Write,
    process::{Command, Output, Stdio},
};

use serde_json::Value;

fn sim(trace: &str, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_forerun"));
    command
        .arg("sim")
        .args(arguments.split(' '))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // The command may fail before it reads the trace.
    let _ = child.stdin.take().unwrap().write_all(trace.as_bytes());
    child.wait_with_output().unwrap()
}

#[test]
fn json_has_a_line_for_each_policy_and_cache() {
    let output = sim("1\n2\n3\n1\n", "- --policy lru-demand,aggressive --cache 2,12K --fetch-time 4 --json");
    let row = |line: &str| {
        let object: Value = serde_json::from_str(line).unwrap();
        ["policy", "cache_blocks", "references", "hits", "fetches", "elapsed"]
            .map(|key| object[key].to_string())
            .join(" ")
    };
    let rows: Vec<_> = String::from_utf8(output.stdout).unwrap().lines().map(row).collect();
    let expected = [
        r#""lru-demand" 2 4 0 4 20"#,
        r#""lru-demand" 3 4 1 3 16"#,
        r#""aggressive" 2 4 0 4 17"#,
        r#""aggressive" 3 4 1 3 14"#,
    ];
    assert_eq!(rows, expected);
}

#[test]
fn an_error_names_its_fix_and_prints_no_results() {
    let long = "1\n".repeat(3000);
    for (trace, arguments, expected) in [
        ("1\nx\n", "- --cache 2", "standard input: line 2"),
        ("1\n", "-", "--cache"),
        ("1\n", "- --cache 0", "at least 1 block"),
        ("1\n", "- --cache 2 --policy mru", "choose from lru-demand"),
        ("1\n", "- --cache 2 --fetch-time 8ms", "--reference-time"),
        ("1\n", "- --cache 2 --policy aggressive --disk hdd", "--fetch-time"),
        ("1\n", "- --cache 2 --policy raid-lsp", "change --cache"),
        ("1\n", "- --cache 2 --block-size 1000", "power of two"),
        (&long, "- --cache 2 --policy lru-demand,optimal", "limit of 2000 references"),
    ] {
        let output = sim(trace, arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && output.stdout.is_empty() && message.contains(expected),
            "{arguments}: {message}"
        );
    }
}

/// Runs `sim` on `trace` with at most `mib` of memory.
fn sim_within(mib: u32, trace: &str, arguments: &str) -> Output {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, trace).unwrap();
    let script = format!("ulimit -d {}; exec \"$0\" sim \"$1\" --cache 100 {arguments}", mib << 10);
    Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_forerun")]).arg(file.path()).output().unwrap()
}

#[test]
fn an_offline_policy_fits_its_documented_memory_or_refuses() {
    // Four million blocks, at 10 bytes each.
    let scan: String = (0..8u64).map(|step| format!("{},{}\n", step << 31, 1u64 << 31)).collect();
    let scan = format!("offset,size\n{scan}");
    assert!(sim_within(72, &scan, "--policy aggressive").status.success());
    let scattered: String = (0..1_000_000u64).map(|step| format!("{}\n", step << 10)).collect();
    for (mib, trace, policy) in [
        (24, &scan, "aggressive"),
        (44, &scan, "aggressive"),
        (128, &scan, "opt-obl"),
        (32, &scattered, "bound"),
    ] {
        let output = sim_within(mib, trace, &format!("--policy {policy}"));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && message.contains("not enough memory"),
            "{policy}: {message}"
        );
    }
}

#[test]
fn forks_share_their_descriptors() {
    let opens = (3..1003).map(|fd| format!("1 open(\"/{fd}\", O_RDONLY) = {fd}\n"));
    let forks = (2..20_002)
        .map(|pid| format!("1 fork() = {pid}\n{pid} dup2(9, 0) = 0\n{pid} read(0, \"\", 1) = 1\n"));
    let output = sim_within(64, &opens.chain(forks).collect::<String>(), "--policy lru-demand");
    assert!(String::from_utf8_lossy(&output.stdout).contains("20000 references"), "{output:?}");
}

#[test]
fn a_plot_has_both_axes_and_never_replaces_the_trace() {
    let folder = tempfile::tempdir().unwrap();
    let [trace, plot] =
        ["trace", "plot.svg"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    fs::write(&trace, "1\n2\n3\n1\n").unwrap();
    assert!(sim("", &format!("{trace} --cache 1,2 --fetch-time 0,4 --plot {plot}")).status.success());
    let svg = fs::read_to_string(&plot).unwrap();
    assert!(
        ["cache (blocks)", "fetch time (reference times)", "aggressive, F = 4"]
            .iter()
            .all(|text| svg.contains(text))
    );
    assert!(!sim("", &format!("{trace} --cache 1 --plot {trace}")).status.success());
    assert_eq!(fs::read_to_string(&trace).unwrap(), "1\n2\n3\n1\n");
}
