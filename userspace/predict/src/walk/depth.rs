//! How much of each file a walker reads.

/// No file is fetched beyond this many times the most that the walker has been seen to read of one.
const GROWTH: u32 = 8;

/// What a walker did with one file, in pages.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    /// How far it read from the start, without a gap.
    pub head: u32,
    pub size: u32,
}

/// How many pages to fetch from the start of each file. `longest` is the longest head of the whole walk.
///
/// A small file that was read whole says nothing for either side: a reader of heads would have done the same.
pub fn depth(latest: &[Extent], longest: u32) -> u32 {
    let mut heads: Vec<_> =
        latest.iter().filter(|file| file.head < file.size).map(|file| file.head).collect();
    heads.sort_unstable();
    let Some(&usual) = heads.get(heads.len() / 2) else { return longest.saturating_mul(GROWTH) };
    let read_further = latest.iter().filter(|file| file.head >= file.size && file.head > usual).count();
    if read_further > heads.len() { longest.saturating_mul(GROWTH) } else { usual }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth_of(files: &[(u32, u32)]) -> u32 {
        let extents: Vec<_> = files.iter().map(|&(head, size)| Extent { head, size }).collect();
        depth(&extents, files.iter().map(|file| file.0).max().unwrap())
    }

    #[test]
    fn heads_whole_files_and_bare_opens_are_told_apart() {
        assert_eq!(depth_of(&[(1, 1), (2, 2), (2, 900), (1, 1)]), 2);
        assert_eq!(depth_of(&[(1, 1), (9, 9), (30, 30)]), 240);
        assert_eq!(depth_of(&[(9, 9), (30, 30), (8, 500)]), 240, "grep gives up on one binary file");
        assert_eq!(depth_of(&[(0, 3), (0, 1), (0, 70)]), 0);
    }
}
