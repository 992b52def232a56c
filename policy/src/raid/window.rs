//! The recent requests outside any hot area. Adjacent ones form a new area.

use super::{
    areas::Areas,
    blocks::Extent,
    geometry::Geometry,
    host::Host,
    settings::{MAX_WINDOW, Settings},
};

pub(super) struct Window<H: Host> {
    requests: H::Array<Extent>,
    len: usize,
}

impl<H: Host> Window<H> {
    pub(super) fn new() -> Option<Self> {
        Some(Self { requests: H::array(MAX_WINDOW, Extent::default)?, len: 0 })
    }

    /// Adds `request`. A full window is searched for areas, and emptied.
    pub(super) fn push(
        &mut self,
        request: Extent,
        areas: &mut Areas<H>,
        geometry: &Geometry,
        settings: &Settings,
    ) {
        if let Some(sorted) = self.requests.get_mut(..=self.len) {
            // Kept in order as it fills: core's sort needs too much stack for the block layer.
            let mut carried = request;
            let earlier =
                sorted.get(..self.len).unwrap_or(&[]).partition_point(|other| other.start < request.start);
            sorted.iter_mut().skip(earlier).for_each(|slot| core::mem::swap(slot, &mut carried));
            self.len = self.len.saturating_add(1);
        }
        if (self.len as u64) < settings.window {
            return;
        }
        let Some(requests) = self.requests.get(..core::mem::take(&mut self.len)) else { return };

        let gap = settings.gap_strips.saturating_mul(geometry.strip_sectors());
        let mut sorted = requests.iter().copied().peekable();
        while let Some(mut middle) = sorted.next() {
            let mut has_neighbour = false;
            while let Some(next) = sorted.next_if(|next| next.start <= middle.end.saturating_add(gap)) {
                middle.end = middle.end.max(next.end);
                has_neighbour = true;
            }
            if has_neighbour {
                let margin = middle.sectors() / 2;
                let area = Extent {
                    start: middle.start.saturating_sub(margin),
                    end: middle.end.saturating_add(margin),
                };
                areas.add(geometry.strips_of(area), geometry.strips_of(middle), settings);
            }
        }
    }
}
