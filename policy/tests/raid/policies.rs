//! Each policy does what its description says.

use forerun_policy::raid::{Engine, Extent, Policy, Verdict, default_cache_bytes};

use crate::{STRIP, Versions, papers_array, tune};

/// Reads within one strip, lets every fetch end at once, and gives their extents.
fn read(engine: &mut Engine<Versions>, start: u64, sectors: u64) -> Vec<Extent> {
    let request = Extent::new(start, sectors);
    let ahead = engine.observe_read(request);
    let mut fetches = match engine.read(request, 0) {
        Verdict::Fetch(fetch) => vec![fetch],
        _ => Vec::new(),
    };
    fetches.extend(std::iter::from_fn(|| engine.prefetch(ahead?, 0)));
    let finish = |fetch: &forerun_policy::raid::Fetch| {
        engine.finish(fetch.id, &[0; 16], 0);
        fetch.extent
    };
    fetches.iter().map(finish).collect()
}

fn strips(extents: impl Iterator<Item = Extent>) -> Vec<(u64, u64)> {
    extents.map(|extent| (extent.start / STRIP, extent.end / STRIP)).collect()
}

fn areas(engine: &Engine<Versions>) -> Vec<(u64, u64)> {
    strips((0..).map_while(|index| engine.area(index)))
}

fn holes(engine: &Engine<Versions>) -> Vec<(u64, u64)> {
    strips((0..).map_while(|index| engine.hole(index)))
}

/// Makes an area whose middle is the given strips, by writing, which leaves the cache alone.
fn heat(engine: &mut Engine<Versions>, first: u64, end: u64) {
    tune(engine, "window", end - first);
    (first..end).for_each(|strip| engine.observe_write(Extent::new(strip * STRIP, STRIP)));
    tune(engine, "window", 1024);
}

fn waste_a_prefetch(engine: &mut Engine<Versions>, strip: u64) {
    assert_eq!(read(engine, strip * STRIP, 8), [Extent::new(strip * STRIP, STRIP)]);
    engine.reclaim(u64::MAX);
}

#[test]
fn none_reads_what_is_asked_and_sp_the_strip() {
    assert_eq!(read(&mut papers_array(Policy::None, 64), STRIP + 9, 8), [Extent::new(STRIP + 8, 16)]);
    assert_eq!(read(&mut papers_array(Policy::Sp, 64), STRIP + 9, 8), [Extent::new(STRIP, STRIP)]);
    assert_eq!((default_cache_bytes(1000 << 20), default_cache_bytes(1 << 40)), (100 << 20, 500 << 20));
}

#[test]
fn the_fiftieth_request_makes_areas_of_neighbours_up_to_128_kib_apart() {
    let mut engine = papers_array(Policy::Lsp, 64);
    for (start, gap) in [(100 * STRIP, 2 * STRIP), (200 * STRIP, 2 * STRIP + 1)] {
        read(&mut engine, start + STRIP + gap, 8);
        read(&mut engine, start, STRIP);
    }
    (1..46).for_each(|far| drop(read(&mut engine, far << 20, 8)));
    assert_eq!(areas(&engine), []);
    read(&mut engine, 46 << 20, 8);
    // The middle is 392 sectors, with half of that on each side.
    assert_eq!(areas(&engine), [(98, 105)]);
    assert_eq!(read(&mut engine, 101 * STRIP + 8, 8), [Extent::new(101 * STRIP, STRIP)]);
    assert_eq!(read(&mut engine, 201 * STRIP + 8, 8), [Extent::new(201 * STRIP + 8, 8)]);
}

#[test]
fn an_area_grows_towards_new_strips_and_merges() {
    let mut engine = papers_array(Policy::Lsp, 64);
    heat(&mut engine, 100, 104);
    heat(&mut engine, 114, 118);
    assert_eq!(areas(&engine), [(98, 106), (112, 120)]);
    for strip in [99, 99, 101, 104] {
        read(&mut engine, strip * STRIP, 8);
    }
    assert_eq!(areas(&engine), [(96, 108), (112, 120)]);
    read(&mut engine, 105 * STRIP, 8);
    assert_eq!(areas(&engine), [(96, 120)]);
}

#[test]
fn waste_makes_holes_and_a_hole_of_256_kib_splits_its_area() {
    let mut engine = papers_array(Policy::Lsp, 64);
    tune(&mut engine, "growth_strips", 0);
    heat(&mut engine, 100, 110);
    [95, 102, 104, 105].into_iter().for_each(|strip| waste_a_prefetch(&mut engine, strip));
    assert_eq!((areas(&engine), holes(&engine)), (vec![(96, 115)], vec![(102, 103), (104, 106)]));
    assert_eq!(read(&mut engine, 102 * STRIP, 8), [Extent::new(102 * STRIP, 8)]);
    waste_a_prefetch(&mut engine, 103);
    assert_eq!((areas(&engine), holes(&engine)), (vec![(96, 102), (106, 115)], vec![]));
    assert_eq!(engine.counters().wasted, 5 * 15);
}

#[test]
fn a_full_index_forgets_old_areas_and_counts_them() {
    let mut engine = papers_array(Policy::Lsp, 64);
    (1..=5000).for_each(|area| heat(&mut engine, area * 100, area * 100 + 2));
    assert_eq!((engine.counters().areas, engine.counters().forgotten), (4096, 904));
    assert_eq!(areas(&engine).last(), Some(&(499_999, 500_003)));
}

#[test]
fn seqp_doubles_up_to_its_depth() {
    let mut engine = papers_array(Policy::Seqp, 1024);
    tune(&mut engine, "depth_kb", 256);
    let strips_read: Vec<_> = (0..12).map(|strip| read(&mut engine, strip * STRIP, STRIP).len()).collect();
    assert_eq!(strips_read, [1, 3, 4, 0, 4, 0, 0, 0, 4, 0, 0, 0]);
}

#[test]
fn prefetch_yields_to_a_busy_disk() {
    let mut engine = papers_array(Policy::Seqp, 1024);
    // Every fifth strip is on the same disk.
    let demand: Vec<_> = (1..=4).map(|row| engine.read(Extent::new((2 + row * 500) * STRIP, 8), 0)).collect();
    read(&mut engine, 0, STRIP);
    assert_eq!((read(&mut engine, STRIP, STRIP).len(), engine.counters().yielded), (1, 1));
    let Verdict::Fetch(fetch) = demand[0] else { panic!("{demand:?}") };
    engine.finish(fetch.id, &[0], 0);
    assert!(read(&mut engine, 2 * STRIP, STRIP).len() > 1);
}

#[test]
fn a_reader_waits_only_for_a_fetch_of_its_own_cgroup() {
    let mut engine = papers_array(Policy::Sp, 64);
    let block = |number: u64| Extent::new(STRIP + 8 * number, 8);
    let Verdict::Fetch(fetch) = engine.read_in(1, block(0), 0) else { panic!("a miss starts a fetch") };
    assert_eq!(engine.read_in(1, block(1), 0), Verdict::Wait(fetch.id));
    assert_eq!(engine.read_in(2, block(1), 0), Verdict::Pass);
    engine.finish(fetch.id, &[0; 16], 0);
    assert_eq!(engine.read_in(2, block(1), 0), Verdict::Hit);
}
