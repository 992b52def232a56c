//! The model of stock Linux, on scripts small enough to work out from the kernel's source.

use std::ops::Range;

use forerun_disk_profiles::Profile;
use forerun_sim::scene::{Action, Action::*, Advice, Call, Cgroup, File, Program, Run, Scene, Storage};

const PAGE: u64 = 4096;
const FILE_PAGES: u64 = 1 << 16;
const ROOMY: u64 = 1 << 20;

fn pages(pages: Range<u64>) -> Range<u64> {
    pages.start * PAGE..pages.end * PAGE
}

fn read(page: u64) -> Action {
    Read(pages(page..page + 1))
}

fn touch(page: u64) -> Action {
    Touch(pages(page..page + 1))
}

fn whole() -> Range<u64> {
    pages(0..FILE_PAGES)
}

/// A program of one thread for each script, each with a file and a cgroup that has this many pages to spare.
fn scene(profile: Profile, spare: u64, scripts: Vec<Vec<Action>>) -> Scene {
    let program = |(index, actions): (usize, Vec<Action>)| {
        let calls = [Open].into_iter().chain(actions).map(move |action| Call {
            file: index as u32,
            descriptor: 0,
            action,
        });
        Program { cgroup: index, is_background: false, threads: vec![Box::new(calls)] }
    };
    Scene {
        disk: profile.parameters(),
        capacity: 4 << 30,
        storage: Storage::Ext4,
        files: vec![File { name: "data".into(), bytes: FILE_PAGES * PAGE }; scripts.len()],
        cgroups: vec![Cgroup { limit: (4096 + spare) * PAGE, heap: 4096 * PAGE }; scripts.len()],
        programs: scripts.into_iter().enumerate().map(program).collect(),
    }
}

fn run(spare: u64, actions: impl IntoIterator<Item = Action>) -> Run {
    scene(Profile::Nvme, spare, vec![actions.into_iter().collect()]).run(None, true).unwrap()
}

/// The first page and the length of each request, in the order in which they were made.
fn requests(mut run: Run) -> Vec<(u64, u64)> {
    run.requests.sort_by_key(|request| request.made);
    run.requests.iter().map(|request| (request.offset / PAGE, request.bytes / PAGE)).collect()
}

fn pages_read(run: Run) -> u64 {
    run.programs[0].bytes / PAGE
}

#[test]
fn advice_on_a_descriptor_sizes_its_window() {
    let advised =
        |advice| requests(run(ROOMY, [Fadvise(advice, whole())].into_iter().chain((0..200).map(read))));
    assert_eq!(advised(Advice::Normal)[..5], [(0, 4), (4, 8), (12, 16), (28, 32), (60, 32)]);
    assert_eq!(advised(Advice::Sequential)[..5], [(0, 4), (4, 8), (12, 16), (28, 32), (60, 64)]);
    assert_eq!(advised(Advice::Random), (0..200).map(|page| (page, 1)).collect::<Vec<_>>());
}

#[test]
fn willneed_reads_one_request_at_most() {
    let longest = u64::from(Profile::Nvme.parameters().max_request_bytes) / PAGE;
    assert_eq!(requests(run(ROOMY, [Fadvise(Advice::WillNeed, whole())])), [(0, longest)]);
}

#[test]
fn dontneed_spares_pages_that_are_mapped_partly_covered_or_being_read() {
    let dontneed = |bytes| Fadvise(Advice::DontNeed, bytes);
    assert_eq!(pages_read(run(ROOMY, [read(9), dontneed(whole()), read(9)])), 1 + 1);
    assert_eq!(pages_read(run(ROOMY, [read(9), dontneed(9 * PAGE + 1..99 * PAGE), read(9)])), 1);
    assert_eq!(
        pages_read(run(ROOMY, [Fadvise(Advice::WillNeed, pages(9..10)), dontneed(whole()), read(9)])),
        1
    );
    assert_eq!(pages_read(run(ROOMY, [touch(99), dontneed(whole()), read(99)])), 32);
    assert_eq!(
        pages_read(run(ROOMY, [touch(99), Madvise(Advice::DontNeed, whole()), dontneed(whole()), read(99)])),
        32 + 1
    );
}

#[test]
fn fault_around_maps_neighbours_but_not_the_marked_one() {
    // The window is 84 to 116, with its mark at 108.
    let run = run(ROOMY, [100, 107, 109, 108].map(touch));
    assert_eq!(run.programs[0].latencies[1..3], [0, 0]);
    assert_eq!(requests(run), [(84, 32), (116, 32)]);
}

#[test]
fn advice_on_a_mapping_replaces_read_around() {
    let advised = |advice| requests(run(ROOMY, [Madvise(advice, whole()), touch(100)]));
    assert_eq!((advised(Advice::Random), advised(Advice::Sequential)), (vec![(100, 1)], vec![(100, 32)]));
}

#[test]
fn the_pages_that_fault_around_maps_keep_mmap_miss_from_ending_read_around() {
    assert_eq!(pages_read(run(ROOMY, (1..=300).map(|step| touch(step * 200)))), 300 * 32);
}

#[test]
fn a_page_that_was_read_twice_outlives_a_stream() {
    let again_after_stream = |reads: &[u64]| {
        let run = run(256, reads.iter().copied().chain(0..2000).chain([9000]).map(read));
        requests(run).iter().filter(|request| request.0 == 9000).count()
    };
    assert_eq!((again_after_stream(&[9000, 8000]), again_after_stream(&[9000, 8000, 9000])), (2, 1));
}

#[test]
fn only_a_cgroup_full_of_reads_in_flight_runs_out_of_memory() {
    let flood = |requests: u64| {
        (0..requests).map(|step| Fadvise(Advice::WillNeed, pages(step * 100..step * 100 + 32)))
    };
    let scripts = [3, 4].map(|requests| flood(requests).chain([read(9000)]).collect());
    let run = scene(Profile::Hdd, 128, scripts.into()).run(None, false).unwrap();
    assert_eq!([0, 1].map(|program| run.programs[program].is_killed), [false, true]);
}

#[test]
fn locked_pages_cannot_be_reclaimed() {
    let is_killed = |spare| run(spare, [Lock]).programs[0].is_killed;
    assert_eq!((is_killed(FILE_PAGES + 64), is_killed(FILE_PAGES - 64)), (false, true));
}

#[test]
fn a_large_folio_is_dropped_whole_or_not_at_all() {
    let read_again = |storage| {
        let actions = (0..100).map(read).chain([Fadvise(Advice::DontNeed, pages(70..71)), read(70)]);
        let scene = Scene { storage, ..scene(Profile::Nvme, ROOMY, vec![actions.collect()]) };
        requests(scene.run(None, true).unwrap()).iter().any(|request| request.0 == 70)
    };
    assert_eq!((read_again(Storage::Ext4), read_again(Storage::Xfs)), (true, false));
}

#[test]
fn a_poll_does_not_wait_for_the_disk_and_a_cached_read_takes_time() {
    let run =
        scene(Profile::Hdd, ROOMY, vec![vec![Poll(pages(9000..9001)), read(9000)]]).run(None, false).unwrap();
    let latencies = &run.programs[0].latencies;
    assert!(
        latencies.len() > 3 && latencies.iter().all(|latency| (1..100_000).contains(latency)),
        "{latencies:?}"
    );
}

#[test]
fn a_background_program_ends_with_the_others() {
    let mut scene = scene(Profile::Nvme, ROOMY, vec![vec![Sleep(2500)], vec![Sleep(1000); 1000]]);
    scene.programs[1].is_background = true;
    assert_eq!(scene.run(None, false).unwrap().programs[1].elapsed, 3000);
}
