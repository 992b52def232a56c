//! Which pages of a file were used.

use std::ops::Range;

/// Past this many ranges, the two closest become one.
const MAX_RANGES: usize = 256;

/// Sorted ranges of 4 KiB pages that neither touch nor overlap. They end at 16 TiB.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ranges(Box<[Range<u32>]>);

impl Ranges {
    pub fn as_slice(&self) -> &[Range<u32>] {
        &self.0
    }

    pub fn pages(&self) -> u64 {
        self.0.iter().map(|range| range.len() as u64).sum()
    }

    pub fn add(&mut self, mut new: Range<u32>) {
        if new.is_empty() {
            return;
        }
        let first = self.0.partition_point(|range| range.end < new.start);
        let after = self.0.partition_point(|range| range.start <= new.end);
        if first < after {
            new = new.start.min(self.0[first].start)..new.end.max(self.0[after - 1].end);
        }
        if first + 1 == after {
            self.0[first] = new;
            return;
        }
        let mut ranges = [&self.0[..first], &[new], &self.0[after..]].concat();
        if ranges.len() > MAX_RANGES {
            let gap = |&index: &usize| ranges[index].start - ranges[index - 1].end;
            let closest = (1..ranges.len()).min_by_key(gap).expect("there are several ranges");
            ranges[closest - 1].end = ranges.remove(closest).end;
        }
        self.0 = ranges.into();
    }

    /// The first `pages` pages.
    pub fn first(&self, mut pages: u32) -> Self {
        let cut = self.0.iter().map_while(|range| {
            let taken = pages.min(range.end - range.start);
            pages -= taken;
            (taken > 0).then(|| range.start..range.start + taken)
        });
        Self(cut.collect())
    }
}

impl FromIterator<Range<u32>> for Ranges {
    fn from_iter<I: IntoIterator<Item = Range<u32>>>(ranges: I) -> Self {
        let mut all = Self::default();
        ranges.into_iter().for_each(|range| all.add(range));
        all
    }
}

/// Page numbers beyond the reach of [`Ranges`] all become the last.
pub fn narrow(pages: Range<u64>) -> Range<u32> {
    let narrow = |page| u32::try_from(page).unwrap_or(u32::MAX);
    narrow(pages.start)..narrow(pages.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_join() {
        let ranges: Ranges = [10..12, 0..2, 20..30, 2..4, 11..21, 7..7, 40..41].into_iter().collect();
        assert_eq!(ranges.as_slice(), [0..4, 10..30, 40..41]);
        assert_eq!(ranges.first(6).as_slice(), [0..4, 10..12]);
    }

    #[test]
    fn too_many_ranges_lose_the_smallest_gap() {
        let mut ranges: Ranges = (0..MAX_RANGES as u32).map(|index| index * 10..index * 10 + 1).collect();
        ranges.add(12..13);
        assert_eq!(ranges.as_slice().len(), MAX_RANGES);
        assert_eq!(ranges.as_slice()[..3], [0..1, 10..13, 20..21]);
    }
}
