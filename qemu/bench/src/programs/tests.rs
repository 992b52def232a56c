//! How cells are compared and judged.

use super::cell::{Cell, Conditions, Figures, Key, Outcome, Queries, Side};
use super::row::{Row, Runner, Summary};
use super::storage::Storage;
use super::{targets, workloads};

const MODULE: Runner = Runner::Side(Side::Module);

fn took(seconds: f64) -> Figures {
    Figures { seconds, read_bytes: 1000, ..Figures::default() }
}

fn beside(seconds: f64, median_ms: f64, p99_ms: f64) -> Figures {
    Figures { queries: Some(Queries { count: 100, median_ms, p99_ms }), ..took(seconds) }
}

fn row(name: &str, cells: impl IntoIterator<Item = (Side, Figures)>) -> Row {
    let (workload, disk) = (workloads::named(name).unwrap(), Storage::Cloud);
    let cell = |(side, figures)| {
        let (key, measured_with) = (Key { workload: name.into(), disk, side }, Conditions::default());
        (side, Cell { key, figures, measured_with, commit: String::new(), measured_at: 0, outdated: false })
    };
    Row { workload, disk, cells: cells.into_iter().map(cell).collect() }
}

fn pair(name: &str, default: Figures, module: Figures) -> Row {
    row(name, [(Side::Default, default), (Side::Module, module)])
}

/// The result of the one target whose name starts so.
fn verdict(rows: &[Row], name: &str) -> String {
    let mut found: Vec<_> = targets::all(rows).iter().map(|target| target.row()).collect();
    found.retain(|target| target[0].starts_with(name));
    assert_eq!(found.len(), 1, "{name}");
    found[0][1].clone()
}

fn assert_near(figure: Option<f64>, expected: f64) {
    assert!((figure.unwrap() - expected).abs() < 1e-9, "{figure:?} is not {expected}");
}

#[test]
fn a_failed_run_has_no_speed() {
    for outcome in [Outcome::OutOfMemory, Outcome::WrongOutput, Outcome::Stopped, Outcome::Failed("".into())]
    {
        let rows =
            [pair("tar", took(1.0), Figures { outcome, ..took(0.001) }), pair("du", took(9.0), took(1.0))];
        let summary = Summary::of(&rows, Storage::Cloud, MODULE, Runner::DEFAULT).unwrap();
        assert_eq!((summary.geometric_mean, summary.worst, summary.worst_workload), (0.0, 0.0, "tar"));
        assert_eq!(verdict(&rows, "module: runs killed"), "MISSED");
        assert_eq!(verdict(&rows[1..], "module: runs killed"), "met");
        assert_eq!(verdict(&rows, "module + predict: runs killed"), "not run");
    }
}

#[test]
fn the_best_fixed_setting_is_the_fastest_that_finished_once_all_are_tried() {
    let stopped = Figures { outcome: Outcome::Stopped, ..took(0.1) };
    let cells = [
        (Side::Default, took(4.0)),
        (Side::Module, took(1.0)),
        (Side::Fixed16, stopped),
        (Side::Fixed1024, took(2.0)),
    ];
    assert_eq!(row("tar", cells.clone()).speed(MODULE, Runner::BestFixed), None);
    let whole = row("tar", cells.into_iter().chain([(Side::Fixed8192, took(3.0))]));
    assert_near(whole.speed(MODULE, Runner::BestFixed), 2.0);
}

#[test]
fn a_summary_has_the_mean_the_median_and_the_worst() {
    let rows =
        [("tar", 16.0), ("du", 0.5), ("cp", 1.0)].map(|(name, seconds)| pair(name, took(seconds), took(1.0)));
    let summary = Summary::of(&rows, Storage::Cloud, MODULE, Runner::DEFAULT).unwrap();
    assert_near(Some(summary.geometric_mean), 2.0);
    assert_near(Some(summary.median), 1.0);
    assert_eq!((summary.workloads, summary.worst_workload), (3, "du"));
    assert_eq!(Summary::of(&rows, Storage::Hdd, MODULE, Runner::DEFAULT), None);
}

#[test]
fn a_paced_backup_is_judged_by_its_neighbour_alone_and_a_full_one_by_its_length_too() {
    let rows = |name| [pair(name, beside(1.0, 2.0, 8.0), beside(8.0, 2.0, 8.0))];
    assert_near(rows("backup-paced")[0].speed(MODULE, Runner::DEFAULT), 1.0);
    assert_near(rows("backup-full")[0].speed(MODULE, Runner::DEFAULT), 0.5);
    assert_eq!(verdict(&rows("backup-paced"), "module: time"), "not run");
    assert_eq!(verdict(&rows("backup-full"), "module: time"), "MISSED");
}

#[test]
fn each_floor_has_its_allowance() {
    let judge = |name, module| verdict(&[pair("backup-full", beside(1.0, 4.0, 10.0), module)], name);
    assert_eq!(judge("module: time", beside(1.109, 4.0, 10.0)), "met");
    assert_eq!(judge("module: time", beside(1.111, 4.0, 10.0)), "MISSED");
    assert_eq!(judge("module: neighbour's median", beside(1.0, 5.9, 99.0)), "met");
    assert_eq!(judge("module: neighbour's median", beside(1.0, 6.1, 10.0)), "MISSED");
    assert_eq!(judge("module: neighbour's p99", beside(1.0, 9.0, 15.9)), "met");
    assert_eq!(judge("module: neighbour's p99", beside(1.0, 4.0, 16.1)), "MISSED");
}

#[test]
fn a_fast_run_is_exempt_from_the_limit_on_bytes() {
    let judge = |seconds, read_bytes| {
        let rows = [
            pair("tar", took(1.0), Figures { read_bytes, ..took(seconds) }),
            pair("du", took(1.0), took(1.0)),
        ];
        verdict(&rows, "module: bytes")
    };
    assert_eq!([judge(1.0, 2000), judge(0.7, 2001), judge(0.6, 9000)], ["met", "MISSED", "met"]);
}

#[test]
fn a_mean_is_judged_only_over_all_workloads() {
    let twice =
        |name| row(name, [(Side::Default, beside(2.0, 2.0, 2.0)), (Side::Predict, beside(1.0, 1.0, 1.0))]);
    let rows: Vec<_> = workloads::WORKLOADS.iter().map(|workload| twice(workload.name)).collect();
    let name = "module + predict: geometric mean on cloud, over default";
    assert_eq!([verdict(&rows, name), verdict(&rows[1..], name)], ["met", "not run"]);
}
