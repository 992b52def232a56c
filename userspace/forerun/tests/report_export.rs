//! `forerun record`, `report` and `export` as commands: their files, pipes and errors.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use forerun_recording::{Event, FileInfo, Header, Kind, Writer};
use tempfile::TempDir;

/// A directory with a recording, `run`, whose export is larger than a pipe's buffer.
fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = Writer::create(&folder.path().join("run"), &Header::default()).unwrap();
    let file = writer.add_file(&FileInfo { path: "/data".into(), ..FileInfo::default() }).unwrap();
    for page in 0..50_021 {
        let kind = Kind::Fault { file, page, waited_ns: None };
        writer.write(&Event { time_ns: page, pid: 1, tid: 1, kind }).unwrap();
    }
    writer.finish().unwrap();
    folder
}

/// Whether the script succeeded, its output, and its errors.
fn shell(folder: &TempDir, script: &str) -> (bool, String, String) {
    let script = format!("forerun() {{ \"$0\" \"$@\"; }}; set -o pipefail; {script}");
    let arguments = ["-c", &script, env!("CARGO_BIN_EXE_forerun")];
    let output = Command::new("bash").args(arguments).current_dir(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.success(), text(output.stdout), text(output.stderr))
}

#[test]
fn a_recording_from_a_pipe_gives_a_summary_and_a_private_page() {
    let folder = folder();
    let (succeeded, summary, errors) = shell(&folder, "cat run | forerun report - -o page.html");
    assert!(succeeded && summary.starts_with("50,021 events on 1 file"), "{summary}{errors}");
    assert!(summary.lines().all(|line| line.len() <= 80), "{summary}");
    assert_eq!(fs::metadata(folder.path().join("page.html")).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_closed_pipe_is_quiet_in_every_format() {
    let folder = folder();
    for format in ["csv", "jsonl", "fio", "oracle-general"] {
        let outcome = shell(&folder, &format!("forerun export run --format {format} | head -c 9 | wc -c"));
        assert_eq!(outcome, (true, "9\n".to_owned(), String::new()), "{format}");
    }
}

#[test]
fn a_torn_recording_is_exported_with_a_warning() {
    let (succeeded, rows, errors) = shell(&folder(), "truncate -s -9 run; forerun export run | wc -l");
    assert!(succeeded && errors.contains("cut short"), "{errors}");
    assert!((20_000..50_021).contains(&rows.trim().parse::<u32>().unwrap()));
}

#[test]
fn record_does_not_overwrite_a_recording() {
    let folder = folder();
    let before = fs::read(folder.path().join("run")).unwrap();
    let _writing = Writer::create(&folder.path().join("live"), &Header::default()).unwrap();
    // A buffer of one byte is refused next, so no probe is ever loaded.
    for (arguments, cause) in [
        ("-o run", "already holds a recording: choose another name, or add --overwrite"),
        ("-o live", "still writing"),
        ("-o live --overwrite", "still writing"),
        ("-o run --overwrite", "the buffer must be"),
        ("-o /dev/stdout", "the buffer must be"),
    ] {
        let (succeeded, _, errors) = shell(&folder, &format!("forerun record --buffer 1 {arguments}"));
        assert!(!succeeded && errors.contains(cause), "{arguments}: {errors}");
    }
    assert!(shell(&folder, "forerun export run -o live").2.contains("still writing"));
    assert_eq!(fs::read(folder.path().join("run")).unwrap(), before);
}

#[test]
fn an_error_names_its_cause_and_keeps_the_recording() {
    let folder = folder();
    let before = fs::read(folder.path().join("run")).unwrap();
    for (script, cause) in [
        ("ln run link; forerun report run -o link", "the recording itself"),
        ("forerun export run -o ./run", "the recording itself"),
        ("echo some other text > notes; forerun report notes -o run", "not a recording"),
        ("forerun report /dev/zero", "not a recording"),
        ("forerun report .", "Is a directory"),
        ("forerun export absent", "No such file"),
        ("forerun export run -o /dev/full", "No space left"),
    ] {
        let (succeeded, _, errors) = shell(&folder, script);
        assert!(!succeeded && errors.contains(cause), "{script}: {errors}");
    }
    assert_eq!(fs::read(folder.path().join("run")).unwrap(), before);
}
