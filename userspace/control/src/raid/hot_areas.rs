//! The parts of an array that the module has found to be hot.

use std::{fs, path::Path};

use anyhow::{Context, Result};
use forerun_policy::raid::SECTOR_BYTES;
use serde::Serialize;

use super::files::{ROOT, attached_name, explain};

/// A range of an array, in bytes from its start.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct HotArea {
    /// Its first byte.
    pub start: u64,
    /// The byte after its last.
    pub end: u64,
    /// The start and end of each part of it that was prefetched and not used.
    pub holes: Vec<[u64; 2]>,
}

/// The hot areas of an attached array, in address order. Needs root.
pub fn hot_areas(device: &Path) -> Result<Vec<HotArea>> {
    let path = Path::new(ROOT).join(attached_name(device)?).join("hot_areas");
    let text = fs::read_to_string(path).map_err(explain).context("cannot list the hot areas")?;
    Ok(parse_hot_areas(&text))
}

/// The list changes while it is read, so an area that is out of order, or a hole outside any area, is left out.
fn parse_hot_areas(text: &str) -> Vec<HotArea> {
    let mut areas: Vec<HotArea> = Vec::new();
    for line in text.lines() {
        let mut words = line.split_whitespace();
        let kind = words.next();
        let mut bytes = || words.next()?.parse::<u64>().ok()?.checked_mul(SECTOR_BYTES);
        let Some((start, end)) = bytes().zip(bytes()) else { continue };
        let index = areas.partition_point(|area| area.end <= start);
        match (kind, areas.get_mut(index)) {
            (Some("area"), None) => areas.push(HotArea { start, end, holes: Vec::new() }),
            (Some("hole"), Some(area)) if area.start < start && end < area.end => {
                area.holes.push([start, end])
            }
            _ => {}
        }
    }
    areas
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_go_to_their_areas() {
        let areas = parse_hot_areas("area 0 8   \narea 16 32\narea 16 32\nhole 20 22\nhole 40 42\n");
        let expected = [(0, 4096, vec![]), (8192, 16_384, vec![[10_240, 11_264]])];
        assert_eq!(areas, expected.map(|(start, end, holes)| HotArea { start, end, holes }));
    }
}
