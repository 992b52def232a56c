//! `rate` against its paper.

use forerun_policy::counters::Counter;
use forerun_policy::readahead::Listing;
use forerun_policy::settings::Key;

use crate::machine::{File, MIB, MILLISECOND, Machine};

#[test]
fn the_window_doubles_to_64_pages_and_then_climbs_in_steps_to_512() {
    let mut machine = Machine::with_disk("rate");
    machine.scan(File::new(1, "a", 64 * MIB), 0..3000, 0);
    assert_eq!(machine.windows()[..14], [4, 8, 16, 32, 64, 128, 192, 256, 320, 384, 448, 512, 512, 512]);
}

#[test]
fn without_evictions_the_window_is_the_read_rate_times_the_default_lifetime() {
    let mut machine = Machine::with_flash("rate");
    machine.set(Key::DefaultLifetimeMs, "1000");
    machine.scan(File::new(1, "a", 64 * MIB), 0..3000, 10 * MILLISECOND);
    assert!((95..=105).contains(machine.windows().last().unwrap()), "100 pages a second for one second");
}

#[test]
fn pressure_cuts_the_window_to_the_ideal_at_once_and_it_climbs_back_afterwards() {
    let (slow, flood) = (File::new(1, "a", 256 * MIB), File::new(2, "b", 4096 * MIB));
    let mut machine = Machine::with_flash("rate");
    machine.hardware.capacity = 64 * MIB;
    machine.scan(slow, 0..4000, MILLISECOND);
    assert_eq!(machine.windows().last(), Some(&512));

    // A competitor reads 200 pages for each of the reader's, which leaves the reader 1/201 of the cache: 81
    // pages.
    for step in 0..3000 {
        machine.read(flood, step * 200..(step + 1) * 200);
        machine.scan(slow, 4000 + step..4001 + step, 0);
    }
    let slow_windows = machine.hardware.reads.iter().filter(|pages| (6000..8000).contains(&pages.start));
    let last = slow_windows.map(|pages| pages.end - pages.start).next_back().unwrap();
    assert!((40..=120).contains(&last), "{last}");
    assert!(machine.counter(Counter::CutBacks) > 0);
    let lifetime = machine.figure(Listing::Cgroups, "lifetime_ms");
    assert!((50..=110).contains(&lifetime), "64 MiB at about 1 GB/s, not {lifetime} ms");

    machine.hardware.capacity = 4096 * MIB;
    machine.scan(slow, 7000..60_000, MILLISECOND);
    assert_eq!(machine.windows().last(), Some(&512));
}

#[test]
fn media_starts_at_the_end_of_the_doubling() {
    let mut machine = Machine::with_disk("rate");
    machine.scan(File::new(1, "film.MKV", 64 * MIB), 0..70, 0);
    assert_eq!(machine.windows()[..2], [64, 128]);
}

#[test]
fn trips_to_the_tail_of_a_document_do_not_reset_its_window() {
    let paper = File::new(1, "paper.pdf", 64 * MIB);
    let mut machine = Machine::with_disk("rate");
    for trip in 0..8 {
        machine.scan(paper, trip * 400..(trip + 1) * 400, 0);
        machine.read(paper, paper.pages - 1 - 2 * trip..paper.pages - 2 * trip);
    }
    let (trips, body): (Vec<_>, Vec<_>) = machine.windows().into_iter().partition(|pages| *pages == 1);
    assert_eq!(trips.len(), 8);
    assert!(body.windows(2).all(|pair| pair[0] <= pair[1]) && body.last() == Some(&512), "{body:?}");
}

#[test]
fn a_document_keeps_its_chunk_size_and_another_file_does_not() {
    let reads_for_last_chunk = |name| {
        let file = File::new(1, name, 64 * MIB);
        let mut machine = Machine::with_disk("rate");
        machine.scan(file, 0..96, 0);
        machine.scan(file, 5000..5096, 0);
        machine.read(file, file.pages - 1..file.pages);
        machine.windows();
        machine.scan(file, 3000..3096, 0);
        machine.windows()
    };
    assert_eq!(reads_for_last_chunk("talk.pptx"), [96]);
    assert!(reads_for_last_chunk("talk.bin").len() > 4);
}

#[test]
fn stock_decides_nothing() {
    let mut machine = Machine::with_disk("stock");
    machine.scan(File::new(1, "a", MIB), 0..MIB, 0);
    assert_eq!(machine.counter(Counter::PagesRead), 0);
}

#[test]
fn a_congested_cgroup_gets_a_page_for_each_miss_and_no_window() {
    let mut machine = Machine::with_disk("rate");
    machine.hardware.is_congested = true;
    machine.scan(File::new(1, "film.mp4", 256 * MIB), 0..100, 0);
    assert_eq!(machine.windows(), [1; 100]);
}

#[test]
fn no_window_exceeds_the_limit_of_the_file_system() {
    let mut machine = Machine::with_disk("rate");
    machine.hardware.window_limit = Some(16);
    machine.scan(File::new(1, "film.mp4", 256 * MIB), 0..4 * MIB, 0);
    (2..10).for_each(|inode| machine.scan(File::new(inode, "song.mp3", 60), 0..60, 0));
    assert_eq!(machine.windows().into_iter().max(), Some(16));
}

#[test]
fn a_stream_in_little_room_leaves_a_quarter_of_it_out_of_flight() {
    let mut machine = Machine::with_disk("rate");
    machine.hardware.capacity = 3 * MIB;
    let file = File::new(1, "film.mp4", 256 * MIB);
    for page in 0..32 * MIB {
        machine.read(file, page..page + 1);
        let ahead = machine.hardware.reads.last().unwrap().end - page;
        assert!(ahead <= 3 * MIB * 3 / 4 + 1, "it is {ahead} pages ahead at {page}");
    }
}

#[test]
fn a_device_where_prefetching_keeps_doing_harm_is_left_to_stock_for_a_while() {
    let mut machine = Machine::with_disk("rate");
    machine.hardware.capacity = 8 * MIB;
    // Each reader takes just enough of its file to call for a second window, and leaves.
    for inode in 1..400 {
        machine.scan(File::new(inode, "clip.mp4", 64 * MIB), 0..2, 0);
    }
    assert_eq!(machine.counter(Counter::Fallbacks), 1);
    assert!(machine.rows(Listing::Devices)[0].ends_with("state=stock"));
    machine.hardware.now += 61_000 * MILLISECOND;
    assert!(machine.rows(Listing::Devices)[0].ends_with("state=active"));
}
