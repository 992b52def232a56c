//! Carrying out a plan.

use core::ops::{ControlFlow, Range};

use super::super::counters::Counter;
use super::super::math::{SECOND, length};
use super::super::settings::Key;
use super::engine::Engine;
use super::host::{Cache, Context, Host};
use super::plan::{PagesRead, Plan};
use super::pressure::{TIMED_EVERY, TimedPage};

/// The distance in pages (1 MiB) between the pages of a window whose lifetime is sampled.
const TIMED_SPACING: usize = 256;

impl<H: Host> Engine<H> {
    /// Reads, marks and drops what a plan says. Sleeps whenever `cache` does.
    pub fn carry_out(&self, context: &Context, plan: &Plan, cache: &mut impl Cache) -> PagesRead {
        // Drop first, so that the reads can reuse the memory.
        if !plan.drop.is_empty() {
            self.count(Counter::PagesDropped, cache.drop_idle(plan.drop.clone()));
        }
        let mut read = PagesRead::default();
        let _ = plan.ranges().try_for_each(|pages| self.read_absent(context, plan, pages, cache, &mut read));
        cache.set_marks(plan.proven.clone(), false);
        // A stream that has run into cached data is not tracked until its next miss.
        if read.all > 0 || plan.ranges().next().is_none() {
            cache.set_marks(plan.marks.clone(), true);
        }
        read
    }

    /// Reads the uncached parts of `pages`, and adds them to `total`. Breaks if the kernel stops short:
    /// retrying would bypass its cgroup congestion check a page at a time.
    fn read_absent(
        &self,
        context: &Context,
        plan: &Plan,
        pages: Range<u64>,
        cache: &mut impl Cache,
        total: &mut PagesRead,
    ) -> ControlFlow<()> {
        let (mut next, end) = (pages.start, pages.end.min(context.file_pages));
        loop {
            next = next.saturating_add(cache.cached_from(next, end.saturating_sub(next)));
            if next >= end {
                return ControlFlow::Continue(());
            }
            let stop = cache.first_cached(next.saturating_add(1)..end).unwrap_or(end);
            let read = next..next.saturating_add(cache.read(next..stop)).min(stop);
            if !read.is_empty() {
                cache.set_marks(read.start.max(plan.unproven.start)..read.end.min(plan.unproven.end), true);
                self.note_read(context, &plan.wanted, &read, total);
            }
            if read.end < stop {
                return ControlFlow::Break(());
            }
            next = stop;
        }
    }

    fn note_read(&self, context: &Context, wanted: &Range<u64>, read: &Range<u64>, total: &mut PagesRead) {
        let demanded = length(&(read.start.max(wanted.start)..read.end.min(wanted.end)));
        let prefetched = length(read).saturating_sub(demanded);
        total.all = total.all.saturating_add(length(read));
        total.ahead = total.ahead.saturating_add(prefetched);
        self.count(Counter::Windows, 1);
        self.count(Counter::PagesRead, length(read));
        self.count(Counter::PagesPrefetched, prefetched);

        let device = self.state.devices.0.find(context.disk.number.into()).filter(|_| prefetched > 0);
        let rest = u64::from(context.tuning.get(Key::FallbackSeconds)).saturating_mul(SECOND);
        if let Some(device) = device.filter(|device| device.note_prefetched(prefetched) && rest > 0) {
            device.stock_until.set(context.now.saturating_add(rest));
            self.count(Counter::Fallbacks, 1);
        }

        let first = read.start.checked_next_multiple_of(TIMED_EVERY).unwrap_or(read.end);
        for page in (first..read.end).step_by(TIMED_SPACING) {
            let key = TimedPage::key(&context.file, page);
            let timed = TimedPage { key, cgroup: context.memory.cgroup, born: context.now };
            // Only way 0 is replaced unconditionally. Otherwise no sample would outlive one pass through the
            // table, which would bias lifetimes low.
            let _ = self.state.timed.with_set(key, |[fleeting, lasting @ ..]| {
                let is_stale =
                    |old: &TimedPage| context.now.saturating_sub(old.born) > 60 * SECOND || old.key == key;
                let way = lasting.iter_mut().find(|way| way.as_ref().map_or(true, is_stale));
                *way.unwrap_or(fleeting) = Some(timed);
            });
        }
    }
}
