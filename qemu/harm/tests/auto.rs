//! What `auto` gains and where it holds back, in the simulator. `floors.rs` has what it must never lose.

use forerun_harm::Case;
use forerun_sim::scene::{Forerun, Run};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

struct Both {
    stock: Run,
    auto: Run,
}

fn run_with(settings: &[(&str, &str)], text: &str) -> Both {
    let case: Case = text.parse().unwrap();
    let settings = settings.iter().map(|&(key, value)| (key.into(), value.into())).collect();
    let run = |forerun| case.scene(0).run(forerun, true).unwrap();
    Both { stock: run(None), auto: run(Some(&Forerun { settings, ..Forerun::default() })) }
}

fn run(text: &str) -> Both {
    run_with(&[], text)
}

impl Both {
    fn speed_up(&self) -> f64 {
        self.stock.programs[0].elapsed as f64 / self.auto.programs[0].elapsed as f64
    }

    fn extra_bytes(&self) -> u64 {
        self.auto.programs[0].bytes.saturating_sub(self.stock.programs[0].bytes)
    }

    fn counter(&self, name: &str) -> u64 {
        let value = self.auto.status.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.map_or(0, |value| value.parse().unwrap())
    }

    #[track_caller]
    fn assert_gains(&self, least: f64) {
        assert!(self.speed_up() >= least, "{:.2} times as fast: {:#?}", self.speed_up(), self.auto.status);
    }
}

#[test]
fn a_lone_stream_that_fills_its_disk_is_left_to_stock_after_one_trial() {
    for disk in ["hdd", "ssd"] {
        let stream = run(&format!("disk={disk}; program size=64M; forward block=64K"));
        assert!(stream.counter("pages_read") * 4 * KIB < 8 * MIB, "{:#?}", stream.auto.status);
    }
}

#[test]
fn a_paced_stream_is_never_taken_over() {
    assert_eq!(
        run("disk=cloud; program size=16M type=mp4; forward block=64K pace=10ms").counter("windows"),
        0
    );
}

#[test]
fn streams_that_make_a_disk_seek_get_long_windows() {
    run("disk=hdd; program files=8 size=32M merge; forward block=64K").assert_gains(1.6);
    run("disk=hdd; program files=8 size=32M threads=8; forward block=64K work=1ms").assert_gains(1.5);
    run("disk=hdd; program files=8 size=32M merge memory=32M; forward block=64K").assert_gains(1.3);
}

#[test]
fn backward_readers_gain_on_every_disk_and_read_no_page_twice() {
    for disk in ["hdd", "cloud", "ssd", "nvme"] {
        let backward = run(&format!("disk={disk}; program size=16M; backward block=8K"));
        backward.assert_gains(4.0);
        assert_eq!((backward.extra_bytes(), backward.counter("backward_streams")), (0, 1));
    }
}

#[test]
fn a_patterned_reader_works_while_its_next_window_is_read() {
    for access in ["backward block=8K", "strided mapped block=8K step=96K"] {
        let reader = run(&format!("disk=ssd; program size=32M; {access}"));
        assert!(
            reader.counter("sync_calls") + reader.counter("fault_calls") < 12,
            "{:#?}",
            reader.auto.status
        );
    }
}

#[test]
fn a_readers_own_pause_is_not_charged_as_a_loss() {
    let quick = "backward block=8K from=1M length=8M";
    let pause = "backward block=8K from=1016K length=8K work=500ms";
    let paused =
        run(&format!("disk=cloud; program size=16M; {quick}; {pause}; backward block=8K length=1016K"));
    assert_eq!(paused.counter("deficits"), 0, "{:#?}", paused.auto.status);
}

#[test]
fn misses_that_line_up_by_chance_are_not_confirmed_by_a_much_later_one() {
    let random = run("disk=cloud; program size=32M; random count=4000");
    assert!(random.counter("windows") < 4, "{:#?}", random.auto.status);
}

#[test]
fn a_reader_of_a_locked_mapping_is_a_neighbour() {
    let beside = run("disk=cloud; program size=2M delay=2ms; backward; program files=400 size=64K; lock");
    assert!(beside.counter("stock_advice") > 0);
    assert!(beside.auto.programs[0].requests > 32, "its windows should stay small");
}

#[test]
fn strided_readers_gain_where_requests_overlap_even_if_the_stride_is_no_whole_number_of_pages() {
    run("disk=cloud; program size=256M; strided block=16K step=256K").assert_gains(3.0);
    run("disk=nvme; program size=1G; strided block=16K step=1000000").assert_gains(2.0);
}

#[test]
fn no_mark_is_left_behind_for_stock_linux_to_find() {
    let strided = run("disk=cloud; program size=32M; backward block=4K step=164362");
    assert!(strided.counter("async_calls") > 20);
    assert_eq!(strided.counter("stock_enough"), 0);
}

#[test]
fn with_patterns_off_those_readers_are_left_to_stock() {
    let backward = run_with(&[("patterns", "off")], "disk=cloud; program size=4M; backward block=8K");
    assert_eq!(backward.counter("windows"), 0);
}

#[test]
fn random_reads_get_just_what_stock_gives_them() {
    for disk in ["hdd", "nvme"] {
        let random = run(&format!("disk={disk}; program size=1G; random count=500"));
        assert_eq!((random.counter("windows"), random.extra_bytes()), (0, 0));
    }
}

#[test]
fn a_mapping_that_ends_up_wholly_used_is_warmed_up_out_of_the_misses_that_this_avoids() {
    let text = "disk=hdd; program size=128M; random count=30000 mapped";
    let warm = run(text);
    warm.assert_gains(2.0);
    assert!(warm.counter("read_around_hits") > 100);
    assert_eq!(run_with(&[("warm_up", "off")], text).counter("read_arounds"), 0);
    run("disk=hdd; program size=1G; random count=8000 length=32M mapped").assert_gains(1.8);
}

#[test]
fn a_bet_warms_up_sooner_and_all_open_bets_together_stay_within_it() {
    run_with(&[("warm_up_bet_ms", "10000")], "disk=hdd; program size=128M; random count=30000 mapped")
        .assert_gains(4.0);

    let lost = run_with(
        &[("warm_up_bet_ms", "1000")],
        "disk=cloud; program files=16 size=100M; random count=24 mapped",
    );
    let allowed = 1_000_000_000 + lost.auto.programs[0].elapsed / 5;
    assert!(lost.extra_bytes() > 50 * MIB);
    assert!(lost.auto.programs[0].elapsed < lost.stock.programs[0].elapsed + allowed);
}

#[test]
fn faults_in_a_file_far_larger_than_memory_get_single_pages_unless_they_stay_in_a_part_that_fits() {
    run("disk=ssd; program size=1G memory=32M; random count=3000 mapped").assert_gains(3.0);
    run("disk=cloud; program size=1G memory=64M; random count=3000 length=32M mapped").assert_gains(0.92);
}

#[test]
fn advice_is_obeyed_unless_it_is_to_be_verified() {
    let (verify, disk) = ([("advice", "verify")], "disk=cloud; program size=16M;");
    for access in ["forward", "backward", "forward mapped", "random count=20000 mapped"] {
        let text = format!("{disk} {access} advice=random");
        assert_eq!(run(&text).counter("windows"), 0, "{access}");
        run_with(&verify, &text).assert_gains(3.0);
    }
    let look_ups = run_with(&verify, "disk=cloud; program size=1G; random count=500 advice=random");
    assert_eq!(look_ups.extra_bytes(), 0);
}

#[test]
fn beside_a_neighbour_a_hard_disk_gets_stocks_requests() {
    let beside =
        run("disk=hdd; program size=2M; backward; program background size=1G; random count=1000 pace=5ms");
    assert_eq!(beside.counter("windows"), 0);
    assert!(beside.counter("stock_neighbour") > 400);
}

#[test]
fn runs_that_end_as_soon_as_they_are_found_spend_the_budget_and_no_more() {
    let short_runs = run("disk=cloud; program files=200 size=4M; backward block=64K length=320K from=2M");
    assert!(short_runs.counter("deficits") > 0 && short_runs.counter("stock_budget") > 0);
    short_runs.assert_gains(0.94);
}

#[test]
fn every_call_left_to_stock_has_a_reason() {
    let mixed = run("disk=cloud; program size=64M; random count=50; backward length=1M; forward block=64K");
    let reasons = mixed.auto.status.iter().filter_map(|line| line.strip_prefix("stock_")?.split_once(' '));
    let by_reason: u64 = reasons.map(|(_, count)| count.parse::<u64>().unwrap()).sum();
    assert!(by_reason > 50);
    assert_eq!(by_reason, mixed.counter("passed_to_stock"));
}

#[test]
fn only_media_that_is_longer_than_memory_is_dropped_behind() {
    let dropped = |program: &str| {
        run(&format!("disk=ssd; program memory=32M {program}")).counter("pages_dropped_behind")
    };
    assert!(dropped("size=96M type=mp4; forward block=64K") * 4 * KIB > 48 * MIB);
    let other_stream = "program same-cgroup size=16M; strided step=64K pace=1ms";
    assert!(dropped(&format!("size=96M type=mp4; forward block=64K; {other_stream}")) * 4 * KIB > 48 * MIB);
    assert_eq!(dropped("size=96M type=dat; forward block=64K"), 0);
    assert_eq!(dropped("size=30M type=mp4; forward block=64K passes=3"), 0);
}
