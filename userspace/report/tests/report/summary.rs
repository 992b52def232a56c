use forerun_recording::{AddCause, Capability, Header, Kind, Span};
use forerun_report::Report;

use crate::scene::{Scene, header};

/// With single spaces for all padding and wrapping.
fn summary(header: &Header, play: impl FnOnce(&mut Scene)) -> String {
    let mut scene = Scene::new(header);
    play(&mut scene);
    let text = Report::new(&scene.finish()).unwrap().to_string();
    assert!(!text.contains(|character: char| character.is_control() && character != '\n'));
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no `{phrase}` in: {text}");
    }
}

fn scan(window: u32, used: u64, reclaim: bool) -> impl FnOnce(&mut Scene) {
    move |scene| {
        let file = scene.file("/d/big.db", 2048);
        scene.scan(file, 2048, window, used, reclaim);
    }
}

#[test]
fn small_windows_are_found_with_the_disks_own_setting() {
    let text = summary(&header(), scan(32, 32, false));
    assert_says(
        &text,
        &["fetched 8.0 MiB", "used 7.8 MiB", "wasted 0 B", "waited 512.0 ms", "big.db sequential"],
    );
    assert_says(&text, &["64 windows that averaged 128.0 KiB", "try: forerun load"]);
    assert_says(&text, &["echo 1024 > /sys/block/sda/queue/read_ahead_kb"]);
}

#[test]
fn large_windows_that_are_used_give_no_finding() {
    assert_says(&summary(&header(), scan(512, 512, true)), &["No findings"]);
}

#[test]
fn thrashing_is_found_and_larger_windows_are_not_advised() {
    let text = summary(&header(), scan(64, 16, true));
    assert_says(
        &text,
        &["wasted 24.0 MiB", "evicted before they are read", "76% of what was prefetched", "echo 32 >"],
    );
    assert!(!text.contains("small windows") && !text.contains("working set"), "{text}");
}

#[test]
fn what_is_already_on_is_not_advised() {
    let text = summary(&Header { readahead_policy: Some("auto".to_owned()), ..header() }, scan(64, 16, true));
    assert!(text.contains("under forerun's auto") && !text.contains("try:"), "{text}");
}

#[test]
fn a_device_name_never_steers_a_suggested_command() {
    let mut header = header();
    header.devices[0].disk = Some("a; reboot".to_owned());
    let text = summary(&header, scan(32, 32, false));
    assert!(text.contains("small windows") && !text.contains("reboot"), "{text}");
}

#[test]
fn each_other_cause_has_its_finding() {
    let visit = |window, page: fn(u64) -> u64| {
        summary(&header(), |scene| {
            let file = scene.file("/d/index", 1 << 20);
            (0..400).for_each(|step| scene.miss(file, page(step), window));
        })
    };
    assert_says(
        &visit(32, |step| step * step * 7919 % 30_011 * 32),
        &["Random reads fetch", "POSIX_FADV_RANDOM"],
    );
    assert_says(&visit(1, |step| 400 - step), &["regular pattern", "are backward"]);
    assert_says(&visit(1, |step| step * step * 7919 % 30_011 * 32), &["index random", "No findings"]);

    let small_files = summary(&header(), |scene| {
        for number in 0..101 {
            let file = scene.file(format!("/d/{number}.py"), 4);
            scene.scan(file, 4, 4, 4, false);
        }
    });
    assert_says(&small_files, &["101 files were read cold", "forerun predict"]);

    let loops = summary(&header(), |scene| {
        let file = scene.file("/d/table", 2048);
        (0..3).for_each(|_| scene.scan(file, 2048, 512, 512, true));
    });
    assert_says(&loops, &["table looping", "refaulted 16.0 MiB", "forerun prefetch"]);

    assert_says(&summary(&header(), Scene::hot_array_reads), &["2,000 reads of md0", "raid attach /dev/md0"]);

    let mut off = header();
    off.devices[0].read_ahead_kb = Some(0);
    assert_says(&summary(&off, scan(1, 1, false)), &["Readahead is turned off"]);
}

#[test]
fn what_is_missing_or_lost_is_named_and_is_no_evidence() {
    let mut header = header();
    header.mark_missing(Capability::Reads, "no hook");
    let text = summary(&header, |scene| {
        scan(64, 16, true)(scene);
        scene.event(Kind::Lost { events: 41 });
    });
    assert_says(
        &text,
        &["41 events were lost", "reads (no hook)", "used missing", "wasted missing", "No findings"],
    );
}

#[test]
fn insertions_of_unknown_cause_do_not_pass_for_no_prefetching() {
    let text = summary(&header(), |scene| {
        let file = scene.file("/d/index", 400);
        for page in (0..400).rev() {
            scene.event(Kind::Add { span: Span { file, page, pages: 1 }, cause: AddCause::Unknown });
            scene.read(file, page, 1_000_000);
        }
    });
    assert_says(&text, &["fetched 1.6 MiB", "prefetched missing", "used missing", "No findings"]);
}

#[test]
fn names_are_inert_and_an_empty_recording_is_fine() {
    assert_says(&summary(&header(), Scene::read_awkward_names), &[r"/d/caf\xe9", r"wo\x0alines"]);
    assert_says(&summary(&header(), |_| {}), &["0 events on 0 files", "No estimate"]);
}
