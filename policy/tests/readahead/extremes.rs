//! Any input at all: the policy must not panic, loop, or read without bound.

use std::ops::Range;

use forerun_policy::file_type::{FileTypes, Kind};
use forerun_policy::readahead::{
    Cache, CacheView, Completion, Context, Disk, Engine, Event, FileId, Listing, Memory, PageState, Task,
};
use forerun_policy::settings::{Key, Values};
use proptest::prelude::*;

use crate::heap::Heap;
use crate::machine::{File, Machine};

/// In pages: the largest window that any setting allows (64 MiB), once each for readahead, the request and
/// read-around.
const MOST_PAGES: u64 = 3 * 16_384;

fn extreme() -> impl Strategy<Value = u64> {
    prop_oneof![
        3 => 0..64u64,
        2 => 0..100_000u64,
        1 => (0..64u32, 0..3u64).prop_map(|(bit, near)| (1u64 << bit).wrapping_add(near).wrapping_sub(1)),
        1 => (0..4u64).prop_map(|below| u64::MAX - below),
    ]
}

/// A page cache that answers at random, as one may appear to under concurrent changes.
#[derive(Clone, Debug)]
struct Fickle {
    noise: u64,
}

impl CacheView for Fickle {
    fn kind(&self, _: &FileTypes) -> Kind {
        Kind::ALL[(self.noise % 8) as usize]
    }

    fn is_cached(&self, page: u64) -> bool {
        (self.noise ^ page) % 97 == 0
    }

    fn is_marked(&self, page: u64) -> bool {
        (self.noise ^ page) % 7 == 0
    }

    fn state(&self, page: u64) -> PageState {
        use PageState::*;
        [Absent, Loading, Unused, Used, Evicted][((self.noise ^ page) % 5) as usize]
    }

    fn cached_below(&self, page: u64, most: u64) -> u64 {
        (self.noise % 2000).min(most).min(page)
    }

    fn cached_from(&self, _: u64, most: u64) -> u64 {
        (self.noise % 3).min(most)
    }
}

impl Cache for Fickle {
    fn read(&mut self, pages: Range<u64>) -> u64 {
        if self.noise % 11 == 0 { self.noise } else { pages.end - pages.start }
    }

    fn set_marks(&mut self, pages: Range<u64>, _: bool) {
        assert!(pages.end.saturating_sub(pages.start) <= MOST_PAGES);
    }

    fn drop_idle(&mut self, pages: Range<u64>) -> u64 {
        assert!(pages.end - pages.start <= MOST_PAGES);
        0
    }
}

fn apply(engine: &Engine<Heap>, action: u8, numbers: [u64; 11]) -> Result<(), TestCaseError> {
    let [first, count, now, file_pages, cached_pages, previous, limit, free, strip, window_limit, noise] =
        numbers;
    let pages = first..first.saturating_add(count);
    let file = FileId { inode: noise % 2, ..FileId::default() };
    let event = match action {
        0..=3 => Event::Miss(pages),
        4 | 5 => Event::Fault(first),
        6..=8 => Event::Mark {
            folio: first..first.saturating_add(1 << (noise % 10)),
            wanted: pages,
            mapped: noise % 5 == 0,
        },
        9 => {
            engine.removed(&file, pages, noise % 3 == 0, true, now);
            return Ok(());
        }
        10 => {
            engine.completed(1, || Completion {
                made: previous,
                done: now,
                sector: first,
                sectors: count as u32,
                is_read: true,
            });
            engine.completed(1, || Completion::of_pages(&file, pages, previous, now));
            return Ok(());
        }
        _ => {
            let key = Key::ALL[(noise % Key::ALL.len() as u64) as usize];
            let value = match key.setting().values {
                Values::Range(min, max) => [min, max][(first % 2) as usize].to_string(),
                Values::Names(names) => names[(first % names.len() as u64) as usize].to_string(),
            };
            prop_assert!(engine.settings.set(key, &value).is_ok());
            return Ok(());
        }
    };
    let context = Context {
        now,
        file,
        file_pages: if noise % 4 == 0 { file_pages } else { u64::MAX >> (noise % 40) },
        cached_pages,
        previous_page: Some(previous),
        stock_window: 1 << (noise % 13),
        is_advised_random: noise % 7 == 0,
        has_given_up_read_around: false,
        task: Task { id: (noise % 3) as u32, process: 1, born: previous },
        memory: Memory { cgroup: 1, pool: 1, limit, free },
        tuning: engine.settings.snapshot(),
        disk: Disk {
            number: 1,
            sequence: 0,
            rotational: noise % 2 == 0,
            strip: strip as u32,
            largest_request: (strip % 8192) as u32,
            window_limit: (noise % 3 == 0).then_some(window_limit as u32),
        },
    };
    let mut cache = Fickle { noise };
    let plan = engine.plan(&context, &event, &cache);
    let planned =
        plan.ranges().take(1000).fold(0u64, |sum, pages| sum.saturating_add(pages.end - pages.start));
    prop_assert!(plan.ranges().count() <= 129 && planned <= MOST_PAGES, "{event:?} gave {plan:?}");
    engine.carry_out(&context, &plan, &mut cache);
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, max_shrink_iters: 64, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_input_makes_it_panic_or_read_without_bound(
        steps in prop::collection::vec((0..12u8, prop::array::uniform11(extreme())), 1..200),
    ) {
        let engine = Engine::<Heap>::new().unwrap();
        for (action, numbers) in steps {
            apply(&engine, action, numbers)?;
        }
        for listing in Listing::ALL {
            engine.list(listing, u64::MAX, &mut |row| drop(row.to_string()));
        }
    }

    /// The machine itself asserts that nothing is read twice or past the end of the file.
    #[test]
    fn whatever_the_walk_the_policy_reads_each_page_that_is_asked_for(
        policy in prop::sample::select(vec!["rate", "auto"]),
        walks in prop::collection::vec((0..3000u64, -70..70i64, 1..40u64, 1..30i64), 1..8),
    ) {
        let file = File::new(1, "a", 3000);
        let mut machine = Machine::with_disk(policy);
        for (start, stride, pages, steps) in walks {
            for first in (0..steps).filter_map(|step| start.checked_add_signed(step * stride)) {
                machine.read(file, first.min(file.pages)..(first + pages).min(file.pages));
            }
        }
        let read: u64 = machine.windows().iter().sum();
        prop_assert!(machine.counter(forerun_policy::counters::Counter::PagesRead) <= read && read <= file.pages);
    }
}
