//! Recordings are made up here with the disk models, so what the estimate must find is known.

use forerun_disk_profiles::{Parameters, Profile, Timing};
use forerun_recording::{AddCause, Advice, Event, FileId, Header, Kind, PAGE_SIZE, ReadCall, Span, Trigger};
use forerun_report::{Report, Source};
use serde_json::Value;

use crate::scene::{Scene, header};

const PAGES: u64 = 1000;

/// A program that reads a file without readahead, as Linux lets a backward or random reader.
struct Reader {
    scene: Scene,
    disk: Timing,
    file: FileId,
    now_ns: u64,
    tid: u32,
}

impl Reader {
    fn new(disk: Parameters) -> Self {
        let mut header = header();
        header.devices[0].rotational = Some(disk.is_rotational());
        header.devices[0].size_bytes = Some(4 << 30);
        let mut scene = Scene::new(&header);
        let file = scene.file("/d/table", 1 << 20);
        Self { scene, disk: Timing::with_parameters(disk, 4 << 30), file, now_ns: 0, tid: 8 }
    }

    fn event(&mut self, kind: Kind) {
        self.scene.writer.write(&Event { time_ns: self.now_ns, pid: 7, tid: self.tid, kind }).unwrap();
    }

    fn read(&mut self, page: u64, pages: u32, think_ns: u64) {
        let (file, offset, bytes) = (self.file, page * PAGE_SIZE, pages * PAGE_SIZE as u32);
        self.now_ns += think_ns;
        self.event(Kind::Add { span: Span { file, page, pages }, cause: AddCause::Demand });
        self.event(Kind::Window { span: Span { file, page, pages }, trigger: Trigger::Sync });
        let waited_ns = self.disk.submit(self.now_ns, offset, bytes.into()) - self.now_ns;
        self.now_ns += waited_ns;
        self.event(Kind::Read { file, offset, bytes, call: ReadCall::Pread, waited_ns: Some(waited_ns) });
    }

    fn advise_random(mut self) -> Self {
        self.event(Kind::Advice { file: self.file, advice: Advice::Random, offset: 0, bytes: 0 });
        self
    }

    fn backward(mut self, think_ns: u64) -> Self {
        (1..=PAGES).rev().for_each(|page| self.read(page, 1, think_ns));
        self
    }

    fn report(self) -> Value {
        report(&self.scene.finish(), None)
    }
}

fn report(source: &Source, disk: Option<Profile>) -> Value {
    let text = Report::on_disk(source, disk).unwrap().json();
    assert_eq!(text.matches("\"speedup\"").count(), 1);
    serde_json::from_str(&text).unwrap()
}

fn cloud() -> Reader {
    Reader::new(Profile::Cloud.parameters())
}

#[track_caller]
fn figure(report: &Value, pointer: &str) -> f64 {
    report.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer} in {report}"))
}

#[track_caller]
fn assert_near(report: &Value, pointer: &str, expected: f64) {
    assert!(
        (figure(report, pointer) / expected - 1.0).abs() < 0.1,
        "{pointer} is not {expected} in {report}"
    );
}

#[test]
fn the_recorded_disk_is_measured_and_is_no_profile() {
    let scattered = |disk: Parameters, lengths: &[u32]| {
        let (mut reader, mut random) = (Reader::new(disk).advise_random(), fastrand::Rng::with_seed(1));
        let mut places: Vec<u64> = (0..4096).collect();
        random.shuffle(&mut places);
        (0..400).for_each(|step| reader.read(places[step] * 256, lengths[step % lengths.len()], 10_000));
        reader.report()
    };
    let volume =
        Parameters { latency: 2_700_000, bytes_per_second: 70_000_000, ..Profile::Cloud.parameters() };
    let report = scattered(volume, &[1, 32, 8]);
    assert_near(&report, "/estimate/device/latency_ns", 2.7e6);
    assert_near(&report, "/estimate/device/bytes_per_second", 70e6);
    assert_eq!(report["estimate"]["device"]["assumed"].to_string(), r#"["queued cost"]"#);
    assert_near(&report, "/speedup", 1.0);

    let report = scattered(Profile::Hdd.parameters(), &[1]);
    assert_eq!(report["estimate"]["device"]["rotational"], true);
    assert_near(&report, "/estimate/device/latency_ns", 14.2e6);
    assert_eq!(report["estimate"]["device"]["assumed"][0], "bandwidth");
}

#[test]
fn time_spent_computing_bounds_the_gain() {
    let (waiting, computing) = (cloud().backward(10_000).report(), cloud().backward(4_000_000).report());
    assert!(figure(&waiting, "/speedup") > 4.0, "{waiting}");
    // A millisecond of every five is spent waiting.
    assert_near(&computing, "/speedup", 1.25);
}

#[test]
fn a_thread_that_waits_for_a_worker_gains_with_it() {
    let alone = figure(&cloud().backward(100_000).report(), "/speedup");
    let mut reader = cloud();
    reader.read(50_000, 1, 0);
    reader = Reader { tid: 9, ..reader }.backward(100_000);
    reader.tid = 8;
    reader.read(90_000, 1, 100_000);
    assert_near(&reader.report(), "/speedup", alone);
}

#[test]
fn another_disk_can_be_asked_about() {
    let source = cloud().backward(500_000).scene.finish();
    let (recorded, nvme) = (report(&source, None), report(&source, Some(Profile::Nvme)));
    assert_near(&recorded, "/estimate/stock/elapsed_ns", 1.53e9);
    assert_near(&nvme, "/estimate/stock/elapsed_ns", 0.62e9);
    assert_eq!(nvme["estimate"]["what_if"], "nvme");
    assert_eq!(nvme["estimate"]["check"], recorded["estimate"]["check"]);
    let text = Report::new(&source).unwrap().to_string();
    assert!(
        ["Simulated, not measured", "(assumed)", "1.00x"].iter().all(|part| text.contains(part)),
        "{text}"
    );
}

#[test]
fn advice_that_keeps_the_module_out_is_a_finding() {
    let report = cloud().advise_random().backward(10_000).report();
    assert_near(&report, "/speedup", 1.0);
    let findings = report["findings"].to_string();
    assert!(
        findings.contains("forerun set advice=verify") && !findings.contains("forerun load"),
        "{findings}"
    );
}

#[test]
fn a_recording_that_cannot_support_an_estimate_gets_none() {
    let after = |kind: fn(FileId) -> Kind| {
        let mut reader = cloud().backward(10_000);
        reader.event(kind(reader.file));
        reader.report()
    };
    let (mut few, mut unlike_linux) = (cloud(), cloud());
    (0..5).for_each(|step| few.read(step * 1000, 1, 0));
    (0..PAGES).for_each(|page| unlike_linux.read(page, 1, 0));
    let first_version = concat!(env!("CARGO_MANIFEST_DIR"), "/../recording/tests/version-1.forerun");
    for (report, cause) in [
        (after(|_| Kind::Lost { events: 1 }), "events were lost"),
        (after(|file| Kind::DirectRead { file, offset: 0, bytes: 1 << 20 }), "direct I/O"),
        (few.report(), "too few reads"),
        (cloud().report(), "no read had to wait"),
        (unlike_linux.report(), "does not reproduce"),
        (report(&Source::open(first_version.as_ref()).unwrap(), None), "version 1"),
    ] {
        assert!(report["speedup"].is_null() && report["estimate"].is_null(), "{report}");
        assert!(report["no_estimate"].as_str().unwrap().contains(cause), "{report}");
    }
}

#[test]
fn a_client_that_read_nothing_is_told_to_record_its_server() {
    let findings = |header: Header| {
        let mut scene = Scene::new(&header);
        let (library, settings) = (scene.file("/lib/libpq.so.5", 512), scene.file("/etc/hosts", 1));
        scene.scan(library, 512, 512, 512, false);
        scene.read(settings, 0, 0);
        report(&scene.finish(), None)["findings"].to_string()
    };
    let client = Header { command: vec!["psql".into()], ..header() };
    let found = findings(client.clone());
    assert!(found.contains("--cgroup") && found.contains("--all"), "{found}");
    assert_eq!(findings(Header { is_whole_machine: true, ..client }), "[]");
}
