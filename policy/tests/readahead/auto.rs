//! What `auto` adds.

use forerun_policy::counters::Counter;
use forerun_policy::readahead::Listing;
use forerun_policy::settings::Key;

use crate::machine::{File, MIB, MILLISECOND, Machine, scattered};

fn total(windows: &[u64]) -> u64 {
    windows.iter().sum()
}

#[test]
fn it_measures_the_device_and_sizes_windows_to_suit() {
    for (mut machine, latency_us, bandwidth_kib, largest) in [
        (Machine::with_disk("auto"), 10_000, 100_000, 3584..=4096),
        (Machine::with_flash("auto"), 100, 1_000_000, 512..=512),
    ] {
        let file = File::new(1, "a", 1024 * MIB);
        scattered(file.pages)
            .take(20)
            .for_each(|page| machine.read(File { inode: 2, ..file }, page..page + 1));
        machine.scan(file, 0..256 * MIB, 0);
        assert!(machine.figure(Listing::Devices, "latency_us").abs_diff(latency_us) <= latency_us / 10);
        assert!(
            machine.figure(Listing::Devices, "bandwidth_kib").abs_diff(bandwidth_kib) <= bandwidth_kib / 10
        );
        let last = *machine.windows().last().unwrap();
        assert!(largest.contains(&last), "{last}");
    }
}

#[test]
fn windows_end_on_the_strips_of_an_array() {
    let mut machine = Machine::with_disk("auto");
    machine.hardware.strip = 48;
    machine.scan(File::new(1, "a", 256 * MIB), 7..100 * MIB, 0);
    let large: Vec<_> =
        machine.hardware.reads.iter().filter(|pages| pages.end - pages.start > 2000).collect();
    assert!(large.len() > 3 && large.iter().all(|pages| pages.end % 48 == 0), "{large:?}");
}

#[test]
fn a_congested_cgroup_gets_a_page_for_each_miss_and_no_window() {
    for policy in ["rate", "auto"] {
        let mut machine = Machine::with_disk(policy);
        machine.hardware.is_congested = true;
        machine.scan(File::new(1, "film.mp4", 256 * MIB), 0..100, 0);
        assert_eq!(machine.windows(), [1; 100], "{policy}");
    }
}

#[test]
fn no_window_exceeds_the_limit_of_the_file_system() {
    for policy in ["rate", "auto"] {
        let mut machine = Machine::with_disk(policy);
        machine.hardware.window_limit = Some(16);
        machine.scan(File::new(1, "film.mp4", 256 * MIB), 0..4 * MIB, 0);
        (2..10).for_each(|inode| machine.scan(File::new(inode, "song.mp3", 60), 0..60, 0));
        assert_eq!(machine.windows().into_iter().max(), Some(16), "{policy}");
    }
}

#[test]
fn a_stream_in_little_room_leaves_a_quarter_of_it_out_of_flight() {
    for policy in ["rate", "auto"] {
        let mut machine = Machine::with_disk(policy);
        machine.set(Key::MemorySharePercent, "90");
        machine.hardware.capacity = 3 * MIB;
        let file = File::new(1, "film.mp4", 256 * MIB);
        for page in 0..32 * MIB {
            machine.read(file, page..page + 1);
            let ahead = machine.hardware.reads.last().unwrap().end - page;
            assert!(ahead <= 3 * MIB * 3 / 4 + 1, "{policy} is {ahead} pages ahead at {page}");
        }
    }
}

#[test]
fn random_reads_get_what_they_ask_for() {
    for pages in [1, 5, 33] {
        let file = File::new(1, "a", 64 << 20);
        let mut machine = Machine::with_disk("auto");
        scattered(file.pages - pages).take(500).for_each(|page| machine.read(file, page..page + pages));
        assert_eq!(machine.windows(), vec![pages; 500]);
    }
}

#[test]
fn random_reads_on_flash_are_soon_dismissed_but_a_neighbour_of_the_last_read_never_is() {
    let file = File::new(1, "a", 64 << 20);
    let mut machine = Machine::with_flash("auto");
    scattered(file.pages).take(640).for_each(|page| machine.read(file, page..page + 1));
    assert_eq!(machine.windows(), [1; 640]);
    assert_eq!(machine.counter(Counter::PagesRead), 80);
    machine.scan(file, 1000..1000 + MIB, 0);
    assert!(machine.windows().len() < 16);
}

#[test]
fn a_footer_and_its_length_are_no_backward_stream() {
    let file = File::new(1, "a.parquet", 64 * MIB);
    let mut machine = Machine::with_disk("auto");
    machine.read(file, file.pages - 1..file.pages);
    machine.read(file, file.pages - 16..file.pages);
    assert_eq!(machine.windows(), [1, 15]);
}

#[test]
fn on_flash_a_run_of_unknown_length_is_overshot_by_little() {
    let file = File::new(1, "a", 64 << 20);
    let mut machine = Machine::with_flash("auto");
    scattered(file.pages).take(5).for_each(|page| machine.read(file, page..page + 1));
    machine.scan(file, 0..1000, 0);
    assert!(total(&machine.windows()) < 1400);
}

#[test]
fn a_backward_reader_gets_few_large_reads_and_no_page_twice() {
    let file = File::new(1, "a", 64 * MIB);
    let mut machine = Machine::with_disk("auto");
    (0..file.pages / 2).rev().for_each(|block| machine.read(file, 2 * block..2 * block + 2));
    let windows = machine.windows();
    assert!(windows.len() < 16 && total(&windows) == file.pages, "{windows:?}");
    assert_eq!(machine.counter(Counter::BackwardStreams), 1);
}

#[test]
fn short_gaps_are_read_through_and_long_ones_skipped() {
    let file = File::new(1, "a", 4096 * MIB);
    let mut machine = Machine::with_disk("auto");
    (0..1000).for_each(|record| machine.read(file, 9 + 20 * record..10 + 20 * record));
    assert!(machine.windows().len() < 20);

    let mut machine = Machine::with_flash("auto");
    (0..1000).for_each(|record| machine.read(file, 200 * record..200 * record + 2));
    assert!(total(&machine.windows()) < 2 * 1200);
    assert!(machine.counter(Counter::PagesPrefetched) > 2 * 980);
}

#[test]
fn a_stride_need_not_be_a_whole_number_of_pages() {
    let file = File::new(1, "a", 4096 * MIB);
    let mut machine = Machine::with_flash("auto");
    let mut misses = 0;
    for page in (1..2000).map(|record| record * 1_000_000 / 4096) {
        misses += u64::from(!machine.hardware.reads.iter().any(|pages| pages.contains(&page)));
        machine.read(file, page..page + 1);
    }
    assert!(misses < 60, "{misses}");
}

#[test]
fn chunks_come_to_be_read_in_one_piece() {
    let file = File::new(1, "a", 64 << 20);
    let mut machine = Machine::with_disk("auto");
    for (chunk, start) in scattered(file.pages / 2).take(30).enumerate() {
        machine.scan(file, start..start + 192, 0);
        let windows = machine.windows();
        assert!(chunk < 15 || windows == [192], "chunk {chunk}: {windows:?}");
    }
}

#[test]
fn many_streams_may_share_one_descriptor() {
    let file = File::new(1, "a", 512 * MIB);
    let mut machine = Machine::with_disk("auto");
    for page in 0..16 * MIB {
        (0..32).map(|stream| stream * 16 * MIB + page).for_each(|page| machine.read(file, page..page + 1));
    }
    let windows = machine.windows();
    assert!(windows.len() < 32 * 9, "{}", windows.len());
    assert_eq!(total(&windows), file.pages);
}

#[test]
fn more_open_files_than_the_tables_hold_need_no_more_windows() {
    let mut machine = Machine::with_flash("auto");
    for page in 0..8 {
        (1..=10_000).for_each(|inode| machine.read(File::new(inode, "a", 8), page..page + 1));
    }
    assert!(machine.windows().len() <= 2 * 10_000);
}

#[test]
fn streams_in_tight_memory_share_it_and_waste_little() {
    let mut machine = Machine::with_disk("auto");
    machine.hardware.capacity = 32 * MIB;
    for page in 0..32 * MIB {
        (1..=16).for_each(|inode| machine.read(File::new(inode, "a", 32 * MIB), page..page + 1));
    }
    let windows = machine.windows();
    assert!(total(&windows) < 16 * 32 * MIB * 105 / 100, "{}", total(&windows));
    assert!(total(&windows) / windows.len() as u64 > 128, "{}", windows.len());
}

#[test]
fn a_slow_stream_beside_a_flood_backs_off() {
    let (slow, flood) = (File::new(1, "a", 256 * MIB), File::new(2, "b", 4096 * MIB));
    let mut machine = Machine::with_flash("auto");
    machine.hardware.capacity = 32 * MIB;
    for step in 0..5000 {
        machine.read(flood, step * 64..(step + 1) * 64);
        machine.read(slow, step..step + 1);
    }
    assert!(
        machine.counter(Counter::PagesRead) < 5000 * 65 + 3000,
        "{}",
        machine.counter(Counter::PagesRead)
    );
}

#[test]
fn read_around_stops_in_a_file_too_large_to_keep() {
    let file = File::new(1, "a", 1024 * MIB);
    let mut machine = Machine::with_disk("auto");
    machine.hardware.capacity = 64 * MIB;
    scattered(file.pages).take(2000).for_each(|page| machine.fault(file, page));
    assert!(total(&machine.windows()) < 2400);
}

#[test]
fn a_few_touches_of_a_mapping_that_fits_read_no_more_than_stock() {
    let file = File::new(1, "a", 256 * MIB);
    for mut machine in [Machine::with_disk("auto"), Machine::with_flash("auto")] {
        scattered(file.pages).take(100).for_each(|page| machine.fault(file, page));
        assert!(total(&machine.windows()) <= 100 * 32);
    }
}

#[test]
fn without_a_bet_a_mapping_that_ends_up_wholly_used_takes_no_more_reads_than_stock_windows() {
    let file = File::new(1, "a", 64 * MIB);
    for mut machine in [Machine::with_disk("auto"), Machine::with_flash("auto")] {
        scattered(file.pages).take(16_384).for_each(|page| machine.fault(file, page));
        let reads = machine.windows().len() as u64;
        assert!(reads <= file.pages / 32 * 11 / 10, "{reads}");
    }
}

#[test]
fn with_a_bet_read_around_warms_up_a_file_that_fits_and_the_hot_part_of_one_that_does_not() {
    for file_pages in [128 * MIB, 65_536 * MIB] {
        let file = File::new(1, "a", file_pages);
        let mut machine = Machine::with_disk("auto");
        machine.set(Key::WarmUpBetMs, "10000");
        scattered(128 * MIB).take(5000).for_each(|page| machine.fault(file, page));
        let windows = machine.windows();
        assert!(windows.len() < 250 && total(&windows) < 160 * MIB, "{} {}", windows.len(), total(&windows));

        let mut machine = Machine::with_disk("auto");
        machine.set(Key::WarmUpBetMs, "10000");
        machine.set(Key::WarmUp, "off");
        scattered(128 * MIB).take(500).for_each(|page| machine.fault(file, page));
        assert_eq!(machine.windows().into_iter().max(), Some(32));
    }
}

#[test]
fn media_is_dropped_behind_its_reader_until_someone_reads_it_again() {
    let (hot, film) = (File::new(1, "hot", 16 * MIB), File::new(2, "film.mp4", 256 * MIB));
    let mut machine = Machine::with_flash("auto");
    machine.hardware.capacity = 64 * MIB;
    machine.scan(hot, 0..hot.pages, 0);
    machine.scan(film, 0..film.pages, 0);
    machine.windows();
    machine.scan(hot, 0..hot.pages, 0);
    assert_eq!(machine.windows(), []);

    let dropped = machine.counter(Counter::PagesDropped);
    machine.scan(film, 0..film.pages, 0);
    assert_eq!(machine.counter(Counter::PagesDropped), dropped);
}

#[test]
fn a_type_learns_that_only_the_heads_of_its_files_are_read() {
    let read_heads = |machine: &mut Machine, inodes: std::ops::Range<u64>| {
        inodes.for_each(|inode| machine.read(File::new(inode, "song.mp3", 8 * MIB), 0..1));
        machine.windows()
    };
    let mut machine = Machine::with_disk("auto");
    let windows = read_heads(&mut machine, 1..20);
    assert!(windows[0] > 32 && windows[18] == 1, "{windows:?}");

    let mut restarted = Machine::with_disk("auto");
    for row in machine.rows(Listing::Learned) {
        restarted.engine.store_row(Listing::Learned, &row).unwrap();
    }
    assert_eq!(read_heads(&mut restarted, 1..2), [1]);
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
