//! A second pass, which draws offset against time for the files that the first pass chose.

use std::ops::Range;

use anyhow::Result;
use forerun_recording::{Event, Kind, Span, Uses};
use rustc_hash::FxHashMap;

use crate::{
    Source,
    analysis::{Cache, FileUse, share},
    raster::{Colour, Raster},
};

const WIDTH: usize = 480;
const HEIGHT: usize = 200;
const STRIP_HEIGHT: usize = 36;

/// In the order in which they cover each other.
#[derive(Clone, Copy)]
enum Ink {
    Evicted = 1,
    Window,
    Wasted,
    Read,
}

/// The name and colour of each ink.
pub const LEGEND: [(&str, Colour); 4] = [
    ("evicted", [0xc4, 0xc9, 0xd0]),
    ("readahead window", [0x62, 0xae, 0xf0]),
    ("evicted unused", [0xe0, 0x53, 0x1f]),
    ("read or fault", [0x16, 0x20, 0x2c]),
];

pub struct Plot<'a> {
    pub file: &'a FileUse,
    pub accesses: Raster,
    /// The size of each window, on the same time axis.
    pub windows: Raster,
}

pub fn draw<'a>(source: &Source, files: &[&'a FileUse]) -> Result<Vec<Plot<'a>>> {
    let blank =
        |file| Plot { file, accesses: Raster::new(WIDTH, HEIGHT), windows: Raster::new(WIDTH, STRIP_HEIGHT) };
    let mut plots: Vec<_> = files.iter().copied().map(blank).collect();
    let places: FxHashMap<_, _> = files.iter().enumerate().map(|(place, file)| (file.id, place)).collect();
    let (mut cache, mut uses) = (Cache::new(source.duration_ns), Uses::default());
    source.each_event(|event| {
        if let Some(span) = event.kind.span().filter(|span| span.pages > 0)
            && let Some(&place) = places.get(&span.file)
        {
            plots[place].mark(event, span, cache.apply(event, uses.of(event, source.files())).wasted);
        }
        Ok(())
    })?;
    Ok(plots)
}

impl Plot<'_> {
    fn mark(&mut self, event: &Event, span: Span, wasted: u64) {
        let (file, pages) = (self.file, span.range());
        if !file.time_ns.contains(&event.time_ns)
            || pages.start >= file.pages.end
            || pages.end <= file.pages.start
        {
            return;
        }
        // A window is thicker than a read, so that it shows around the reads that cover it.
        let (ink, thickness) = match event.kind {
            Kind::Read { .. } | Kind::Fault { .. } => (Ink::Read, 2),
            Kind::Window { .. } => (Ink::Window, 4),
            Kind::Evict { .. } if wasted > u64::from(span.pages) / 2 => (Ink::Wasted, 2),
            Kind::Evict { .. } => (Ink::Evicted, 2),
            _ => return,
        };
        let columns = pixels(event.time_ns..event.time_ns, &file.time_ns, WIDTH, thickness);
        if let Ink::Window = ink {
            let height = share(span.pages.into(), file.largest_window.into()) * STRIP_HEIGHT as f64;
            self.windows.paint(columns.start + 1..columns.end - 1, 0..height.ceil() as usize, ink as u8);
        }
        self.accesses.paint(columns, pixels(pages, &file.pages, HEIGHT, thickness), ink as u8);
    }
}

/// The pixels that `part` of an axis covers, widened about its middle to `least` and kept inside.
fn pixels(part: Range<u64>, axis: &Range<u64>, length: usize, least: usize) -> Range<usize> {
    let place =
        |value: u64| share(value.saturating_sub(axis.start), axis.end - axis.start).min(1.0) * length as f64;
    let (start, end) = (place(part.start) as usize, place(part.end) as usize);
    if end - start >= least {
        return start..end;
    }
    let start = start.midpoint(end).saturating_sub(least / 2).min(length - least);
    start..start + least
}
