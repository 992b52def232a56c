//! Which pages a recording's events show to be used.

use std::ops::Range;

use forerun_events::Scan;
use rustc_hash::FxHashMap;

use crate::{Event, FileId, FileInfo, Kind, PAGE_SIZE, Span};

/// Beyond so many, all are forgotten, and each scan loses the pages up to its next fault.
const MOST_SCANS: usize = 1 << 16;

/// A page that fault-around maps is used only if the thread's next fault shows that it has passed through it.
#[derive(Default)]
pub struct Uses {
    scans: FxHashMap<(u32, FileId), Scan>,
}

impl Uses {
    /// The pages that a `Read`, `Fault` or `Map` uses. It must see all of these in order, with the files so far.
    pub fn of(&mut self, event: &Event, files: &[FileInfo]) -> Option<Span> {
        let span = event.kind.span()?;
        let pages: Range<u64> = match event.kind {
            Kind::Read { .. } => return Some(span),
            Kind::Fault { page, .. } => {
                if self.scans.len() == MOST_SCANS {
                    self.scans.clear();
                }
                self.scans.entry((event.tid, span.file)).or_default().fault(page)
            }
            Kind::Map { .. } => {
                let file_pages = files.get(span.file.index())?.size.div_ceil(PAGE_SIZE);
                self.scans.get_mut(&(event.tid, span.file))?.map(span.range(), file_pages)
            }
            _ => return None,
        };
        Some(Span { page: pages.start, pages: (pages.end - pages.start).try_into().ok()?, ..span })
    }
}
