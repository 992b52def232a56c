//! Follows each page from its insertion to its eviction, to learn how long it lived and whether it was used.

use std::collections::{BTreeMap, btree_map::Entry};

use forerun_recording::{AddCause, Event, EvictCause, FileId, Kind, Span};

use super::{Counts, Histogram};

const GROUP_PAGES: u64 = u16::BITS as u64;
/// About 180 MiB, which follows 64 GiB of cached runs or a million scattered pages.
const MOST_GROUPS: usize = 1 << 20;

/// Neighbouring pages, one bit each.
#[derive(Default)]
struct Group {
    cached: u16,
    prefetched: u16,
    used: u16,
    reclaimed: u16,
    added_tick: [u32; GROUP_PAGES as usize],
    used_tick: [u32; GROUP_PAGES as usize],
}

#[derive(Default)]
pub struct Lifetimes {
    pub from_insertion: Histogram,
    pub from_last_use: Histogram,
    /// From a prefetch to the first use.
    pub lead: Histogram,
}

pub struct Cache {
    groups: BTreeMap<(FileId, u64), Box<Group>>,
    /// Groups with nothing cached, which are kept only to recognise refaults.
    ghosts: usize,
    most_groups: usize,
    /// The whole recording fits in 2^32 ticks.
    tick_ns: u64,
    pub lifetimes: Lifetimes,
    /// Pages that were inserted while the table was full.
    pub unfollowed: u64,
}

impl Cache {
    pub fn new(duration_ns: u64) -> Self {
        Self {
            groups: BTreeMap::new(),
            ghosts: 0,
            most_groups: MOST_GROUPS,
            tick_ns: (duration_ns >> u32::BITS) + 1,
            lifetimes: Lifetimes::default(),
            unfollowed: 0,
        }
    }

    /// What the event adds to the counts of pages. `used` are those that it shows to be used.
    pub fn apply(&mut self, event: &Event, used: Option<Span>) -> Counts {
        let now = (event.time_ns / self.tick_ns) as u32;
        match (event.kind, used.or(event.kind.span()).filter(|span| span.pages > 0)) {
            (Kind::Add { cause, .. }, Some(span)) => self.insert(span, cause, now),
            (Kind::Evict { cause, used_pages, .. }, Some(span)) => self.evict(span, cause, used_pages, now),
            (_, Some(span)) if used.is_some() => self.touch(span, now),
            _ => Counts::default(),
        }
    }

    fn insert(&mut self, span: Span, cause: AddCause, now: u32) -> Counts {
        let from_storage = cause != AddCause::Write;
        let ahead = cause == AddCause::Readahead;
        let mut counts = Counts {
            fetched: if from_storage { span.pages.into() } else { 0 },
            prefetched: if ahead { span.pages.into() } else { 0 },
            ..Counts::default()
        };
        let (first, last) = keys(span).into_inner();
        for number in first.1..=last.1 {
            let Some(group) = self.group_to_fill((span.file, number)) else {
                self.unfollowed += span.range().end - span.page.max(number * GROUP_PAGES);
                break;
            };
            let pages = mask(span, number);
            if from_storage {
                counts.refaults += u64::from((group.reclaimed & pages).count_ones());
            }
            group.cached |= pages;
            group.reclaimed &= !pages;
            group.used &= !pages;
            group.prefetched = if ahead { group.prefetched | pages } else { group.prefetched & !pages };
            bits(pages).for_each(|page| group.added_tick[page] = now);
        }
        counts
    }

    fn group_to_fill(&mut self, key: (FileId, u64)) -> Option<&mut Group> {
        // A sweep visits every group, so it must free a fair part of them.
        if self.groups.len() == self.most_groups && self.ghosts > self.most_groups / 16 {
            self.groups.retain(|_, group| group.cached != 0);
            self.ghosts = 0;
        }
        let full = self.groups.len() == self.most_groups;
        match self.groups.entry(key) {
            Entry::Occupied(entry) => {
                self.ghosts -= usize::from(entry.get().cached == 0);
                Some(entry.into_mut())
            }
            Entry::Vacant(_) if full => None,
            Entry::Vacant(entry) => Some(entry.insert(Box::default())),
        }
    }

    fn touch(&mut self, span: Span, now: u32) -> Counts {
        let mut used = 0;
        for (&(_, number), group) in self.groups.range_mut(keys(span)) {
            let pages = mask(span, number) & group.cached;
            for page in bits(pages & group.prefetched & !group.used) {
                self.lifetimes.lead.add(u64::from(now.saturating_sub(group.added_tick[page])) * self.tick_ns);
                used += 1;
            }
            group.used |= pages;
            bits(pages).for_each(|page| group.used_tick[page] = now);
        }
        Counts { used, ..Counts::default() }
    }

    fn evict(&mut self, span: Span, cause: EvictCause, used_pages: Option<u32>, now: u32) -> Counts {
        let reclaim = matches!(cause, EvictCause::Reclaim | EvictCause::Unknown);
        let since = |tick: u32| u64::from(now.saturating_sub(tick)) * self.tick_ns;
        let mut never_read = 0;
        for (&(_, number), group) in self.groups.range_mut(keys(span)) {
            let pages = mask(span, number) & group.cached;
            bits(pages).for_each(|page| self.lifetimes.from_insertion.add(since(group.added_tick[page])));
            bits(pages & group.used)
                .for_each(|page| self.lifetimes.from_last_use.add(since(group.used_tick[page])));
            never_read += (pages & group.prefetched & !group.used).count_ones();
            group.cached &= !pages;
            if reclaim {
                group.reclaimed |= pages;
            }
            self.ghosts += usize::from(pages != 0 && group.cached == 0);
        }
        // The kernel also knows of uses by processes that were not recorded.
        let wasted = never_read.min(span.pages - used_pages.unwrap_or(0));
        Counts {
            used: (never_read - wasted).into(),
            wasted: wasted.into(),
            wasted_by_reclaim: if reclaim { wasted.into() } else { 0 },
            ..Counts::default()
        }
    }
}

fn keys(span: Span) -> std::ops::RangeInclusive<(FileId, u64)> {
    (span.file, span.page / GROUP_PAGES)..=(span.file, (span.range().end - 1) / GROUP_PAGES)
}

/// The pages of a group that a span covers.
fn mask(span: Span, group: u64) -> u16 {
    let below = |page: u64| (1u32 << page.saturating_sub(group * GROUP_PAGES).min(GROUP_PAGES)) - 1;
    (below(span.range().end) & !below(span.page)) as u16
}

fn bits(mut mask: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        bit
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(page: u64, pages: u32) -> Span {
        Span { file: FileId(0), page, pages }
    }

    fn prefetch(page: u64, pages: u32) -> Kind {
        Kind::Add { span: span(page, pages), cause: AddCause::Readahead }
    }

    fn evict(page: u64, pages: u32, cause: EvictCause, used_pages: Option<u32>) -> Kind {
        Kind::Evict { span: span(page, pages), cause, used_pages }
    }

    fn run(cache: &mut Cache, events: &[(u64, Kind)]) -> Counts {
        let event =
            |&(millis, kind): &(u64, Kind)| Event { time_ns: millis * 1_000_000, pid: 1, tid: 1, kind };
        let used = |kind: Kind| kind.span().filter(|_| matches!(kind, Kind::Map { .. }));
        events.iter().map(|timed| cache.apply(&event(timed), used(timed.1))).sum()
    }

    #[test]
    fn a_page_is_used_once_and_wasted_only_if_never_used() {
        let mut cache = Cache::new(1_000_000_000);
        let read = Kind::Map { span: span(10, 13) };
        let reclaim = evict(0, 40, EvictCause::Reclaim, None);
        let counts = run(
            &mut cache,
            &[(0, prefetch(5, 37)), (3, read), (290, read), (300, reclaim), (301, prefetch(0, 7))],
        );
        assert_eq!((counts.prefetched, counts.used, counts.wasted, counts.idle()), (44, 13, 22, 9));
        assert_eq!(counts.refaults, 2);
        let median_ms =
            |histogram: &Histogram| (histogram.pages(), histogram.median().unwrap().start_ns / 1_000_000);
        assert_eq!(median_ms(&cache.lifetimes.lead), (13, 2));
        assert_eq!(median_ms(&cache.lifetimes.from_last_use), (13, 10));
        assert_eq!(median_ms(&cache.lifetimes.from_insertion), (35, 200));
    }

    #[test]
    fn truncation_is_no_pressure_and_the_kernel_may_know_of_more_uses() {
        let cut = evict(0, 8, EvictCause::Truncate, Some(3));
        let counts = run(&mut Cache::new(1 << 30), &[(0, prefetch(0, 8)), (1, cut), (2, prefetch(0, 8))]);
        assert_eq!((counts.used, counts.wasted, counts.wasted_by_reclaim, counts.refaults), (3, 5, 0, 0));
    }

    #[test]
    fn a_full_table_counts_what_it_misses_and_recovers() {
        let mut cache = Cache { most_groups: 4, ..Cache::new(1 << 30) };
        run(&mut cache, &[(0, prefetch(0, u32::MAX))]);
        assert_eq!((cache.groups.len(), cache.unfollowed), (4, u64::from(u32::MAX) - 64));
        let all = evict(0, u32::MAX, EvictCause::Reclaim, None);
        assert_eq!(run(&mut cache, &[(1, all), (2, prefetch(1000, 7)), (3, all)]).wasted, 64 + 7);
    }
}
