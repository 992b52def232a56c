//! The state of each page that entered the cache while the probes ran.
//!
//! ```text
//!            ┌─► ahead ─────► first use: a hit, and the prefetch paid off ─┐
//! inserted ──┼─► demanded ──► first use: a miss ───────────────────────────┼─► evicted
//!            └─► written, or metadata ─────────────────────────────────────┘
//! ```
//!
//! The unit is the page and not the folio, because folios are split, and used in part. A chunk of neighbours
//! shares one entry and one atomic word, so each change of state is counted once, by the CPU that made it.

use aya_ebpf::{
    bindings::{BPF_F_NO_PREALLOC, BPF_NOEXIST},
    macros::map,
    maps::{Array, HashMap},
};
use forerun_events::CHUNK_PAGES;

use crate::{
    bpf::{index_below, repeat, setting, unknown_zero},
    kernel::{now_jiffies, now_ns},
    rows::{self, FirstUses},
    shared::{Lookup, Shared, Tearable, Value, Word},
    stream,
};

const PAGES: usize = CHUNK_PAGES as usize;
/// The offset of each bitmap in [`Chunk::state`]. The bitmap of present pages is at offset 0.
const AHEAD: u64 = CHUNK_PAGES;
const DEMANDED: u64 = 2 * CHUNK_PAGES;
const PRESENT_BITS: u64 = (1 << CHUNK_PAGES) - 1;
/// The chunk became empty and is being removed: nothing may be added to it.
const DEAD: u64 = 1 << 63;
const FILE_SLOTS: u32 = 16384;

#[repr(C)]
struct Page {
    added_ns: Word,
    /// In jiffies, which cost a cached read far less than the clock does.
    used_at: Shared<u32>,
    /// The group that brought it in, when that is a process or a cgroup.
    owner: Shared<u32>,
}

#[repr(C)]
struct Chunk {
    state: Word,
    pages: [Page; PAGES],
}

// SAFETY: every member, and each of a `Page`, is `Shared`.
unsafe impl Value for Chunk {}

/// User space sets the size.
#[map]
static CHUNKS: HashMap<u64, Chunk> = HashMap::with_max_entries(1, BPF_F_NO_PREALLOC);

/// The number of chunks for the files that hash to each slot. It avoids a hash lookup for files cached before
/// tracing.
#[map]
static FILE_CHUNKS: Array<Word> = Array::with_max_entries(FILE_SLOTS, 0);

static EMPTY_CHUNK: Chunk = Value::ZEROED;

/// Pages `first..end` of a file.
#[derive(Clone, Copy)]
pub struct Span {
    pub file: u64,
    pub first: u64,
    pub end: u64,
}

// SAFETY: it holds nothing but integers.
unsafe impl Tearable for Span {}

impl Span {
    pub const fn nothing_of(file: u64) -> Self {
        Self { file, first: 0, end: 0 }
    }

    #[inline(always)]
    pub fn pages(&self) -> u64 {
        self.end - self.first
    }

    #[inline(always)]
    fn chunks(&self) -> u64 {
        self.end.div_ceil(CHUNK_PAGES) - self.first / CHUNK_PAGES
    }

    #[inline(always)]
    fn file_chunks(&self) -> Option<&'static Word> {
        FILE_CHUNKS.entry(self.file as u32 % FILE_SLOTS)
    }

    #[inline(always)]
    fn may_be_tracked(&self) -> bool {
        self.file_chunks().is_some_and(|count| count.get() != 0)
    }

    /// The number of the first page in this span's `nth` chunk.
    #[inline(always)]
    fn base(&self, nth: u64) -> u64 {
        (self.first / CHUNK_PAGES + nth) * CHUNK_PAGES
    }

    #[inline(always)]
    fn key(&self, base: u64) -> u64 {
        self.file.wrapping_add(base.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// This span's pages within the chunk that begins at `base`.
    #[inline(always)]
    fn bits(&self, base: u64) -> u64 {
        let below = |page: u64| (1 << page.saturating_sub(base).min(CHUNK_PAGES)) - 1;
        below(self.end) & !below(self.first)
    }
}

/// Calls `visit` with the index in its chunk of each page in `bits`.
#[inline(always)]
fn for_each_page(bits: u64, mut visit: impl FnMut(usize)) {
    let first = u64::from(bits.trailing_zeros());
    repeat(CHUNK_PAGES, move |step| {
        let rest = bits >> ((first + step) & 63);
        if rest & 1 != 0 {
            visit(index_below::<PAGES>(first + step));
        }
        rest > 1
    });
}

#[inline(always)]
fn group_of(page: &Page, file_group: u64) -> u64 {
    if rows::is_by_owner() { page.owner.get().into() } else { file_group }
}

/// Adds `state` to a chunk, which is made if need be.
#[inline(always)]
fn claim(span: &Span, key: u64, state: u64) -> Option<&'static Chunk> {
    let chunk = CHUNKS.entry(key).or_else(|| {
        if CHUNKS.insert(key, &EMPTY_CHUNK, BPF_NOEXIST.into()).is_ok() {
            span.file_chunks()?.atomic_add(1);
        }
        CHUNKS.entry(key)
    })?;
    (chunk.state.fetch_or(state) & DEAD == 0).then_some(chunk)
}

/// Records new pages. With `demand`, those within it were asked for and the rest are prefetched.
///
/// Returns the number of pages for which there was no room.
#[inline(never)]
pub fn insert(span: &Span, demand: Option<&Span>, owner: u32) -> u64 {
    let (added_ns, used_at) = (now_ns(), now_jiffies());
    let mut untracked = unknown_zero();
    repeat(span.chunks(), |nth| {
        let base = span.base(nth);
        let (key, bits) = (span.key(base), span.bits(base));
        let unread = demand.map_or(0, |demand| {
            let asked = demand.bits(base) & bits;
            asked << DEMANDED | (bits ^ asked) << AHEAD
        });
        // One retry is enough: a dead chunk is removed at once, with interrupts off.
        match claim(span, key, bits | unread).or_else(|| claim(span, key, bits | unread)) {
            Some(chunk) => for_each_page(bits, |place| {
                let page = &chunk.pages[place];
                page.added_ns.set(added_ns);
                page.used_at.set(used_at);
                page.owner.set(owner);
            }),
            None => untracked += u64::from(bits.count_ones()),
        }
        true
    });
    untracked
}

/// Records that pages were used.
#[inline(always)]
pub fn touch(span: &Span, file_group: u64) -> FirstUses {
    if setting!(track_pages) == 0 || !span.may_be_tracked() {
        return FirstUses(0);
    }
    if span.pages() == 1 {
        // Fast path for the commonest case, a single page that was read before.
        let Some(chunk) = CHUNKS.entry(span.key(span.base(0))) else { return FirstUses(0) };
        let place = index_below::<PAGES>(span.first);
        if chunk.state.get() >> place & (1 << AHEAD | 1 << DEMANDED) == 0 {
            chunk.pages[place].used_at.set(now_jiffies());
            return FirstUses(0);
        }
    }
    FirstUses(touch_chunks(span, file_group))
}

#[inline(never)]
fn touch_chunks(span: &Span, file_group: u64) -> u64 {
    let mut first_uses = unknown_zero();
    repeat(span.chunks(), |nth| {
        let base = span.base(nth);
        let Some(chunk) = CHUNKS.entry(span.key(base)) else { return true };
        let (bits, now) = (span.bits(base), now_jiffies());
        let unread = bits << AHEAD | bits << DEMANDED;
        let was = if chunk.state.get() & unread == 0 { 0 } else { chunk.state.fetch_and(!unread) };
        let ahead = was >> AHEAD & bits;
        first_uses += u64::from((was >> DEMANDED & bits).count_ones()) | u64::from(ahead.count_ones()) << 32;
        for_each_page(bits, move |place| {
            let page = &chunk.pages[place];
            page.used_at.set(now);
            if !stream::is_streaming()
                && ahead >> place & 1 != 0
                && let Some(row) = rows::row(group_of(page, file_group))
            {
                row.used.atomic_add(1);
                rows::observe(&row.lead, now_ns().saturating_sub(page.added_ns.get()));
            }
        });
        true
    });
    first_uses
}

/// The parameters and results of a removal.
pub struct Departure {
    pub file_group: u64,
    pub reclaimed: u64,
    /// Whether to record lifetimes. That of a deleted page says nothing about cache pressure.
    pub timed: bool,
    pub tracked: u64,
    pub unused: u64,
}

/// Forgets pages, and counts those that were tracked.
#[inline(never)]
pub fn remove(span: &Span, departure: &mut Departure) {
    if !span.may_be_tracked() {
        return;
    }
    repeat(span.chunks(), |nth| {
        let base = span.base(nth);
        let key = span.key(base);
        let Some(chunk) = CHUNKS.entry(key) else { return true };
        let bits = span.bits(base);
        let was = chunk.state.fetch_and(!(bits | bits << AHEAD | bits << DEMANDED));
        let (present, ahead) = (was & bits, was >> AHEAD & bits);
        departure.tracked += u64::from(present.count_ones());
        departure.unused += u64::from(ahead.count_ones());
        if !stream::is_streaming() {
            let (pages, departure) = (&chunk.pages, &*departure);
            for_each_page(present, move |place| {
                count_departure(&pages[place], departure, ahead >> place & 1)
            });
        }
        if was & !bits & PRESENT_BITS == 0
            && chunk.state.compare_exchange(0, DEAD) == 0
            && CHUNKS.remove(key).is_ok()
            && let Some(count) = span.file_chunks()
        {
            count.atomic_add(1u64.wrapping_neg());
        }
        true
    });
}

#[inline(always)]
fn count_departure(page: &Page, departure: &Departure, unused: u64) {
    let Some(row) = rows::row(group_of(page, departure.file_group)) else { return };
    row.evicted.atomic_add(1);
    row.reclaimed.atomic_add(departure.reclaimed);
    row.evicted_unused.atomic_add(unused);
    if departure.timed {
        let lifetime_ns = now_ns().saturating_sub(page.added_ns.get());
        let idle_ns =
            u64::from(now_jiffies().wrapping_sub(page.used_at.get())) * u64::from(setting!(jiffy_ns));
        rows::observe(&row.lifetime, lifetime_ns);
        rows::observe(&row.idle, if unused == 0 { idle_ns.min(lifetime_ns) } else { lifetime_ns });
    }
}
