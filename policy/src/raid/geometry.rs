//! Where md puts each strip, from the attributes under `/sys/block/mdN/md`.
//!
//! The cache is keyed by the array's own addresses, so a wrong geometry, as in the middle of a reshape,
//! affects only performance.

use core::{fmt, ops::Range};

use super::{
    blocks::{BLOCK_BYTES, BLOCK_SECTORS, Blocks, Extent},
    math::{divide, remainder},
};

// md's `ALGORITHM_*` numbers for RAID 5 and 6, from drivers/md/raid5.h.
const LEFT_ASYMMETRIC: u32 = 0;
const RIGHT_ASYMMETRIC: u32 = 1;
const RIGHT_SYMMETRIC: u32 = 3;
const PARITY_FIRST: u32 = 4;
const PARITY_LAST: u32 = 5;
/// The bits of a RAID 10 layout that hold its number of near copies.
const NEAR_COPIES_MASK: u32 = 0xff;

/// The RAID levels that stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// No redundancy.
    Raid0,
    /// One parity strip in each stripe.
    Raid5,
    /// Two parity strips in each stripe.
    Raid6,
    /// Striped mirrors.
    Raid10,
}

impl Level {
    /// md's name for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Raid0 => "raid0",
            Self::Raid5 => "raid5",
            Self::Raid6 => "raid6",
            Self::Raid10 => "raid10",
        }
    }

    fn parity_disks(self) -> u32 {
        match self {
            Self::Raid0 | Self::Raid10 => 0,
            Self::Raid5 => 1,
            Self::Raid6 => 2,
        }
    }
}

/// Why an array cannot be attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It has some other level.
    Level,
    /// Its chunk is not whole pages.
    Chunk,
    /// It has too few disks for its level, or more than md allows.
    Disks,
    /// Other machines write to it, unseen.
    Clustered,
    /// It has no sectors.
    Stopped,
    /// The kernel would not report the end of each write.
    Unreported,
}

impl Refusal {
    /// The end of a sentence about the array.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Level => "only RAID 0, 5, 6 and 10 are supported",
            Self::Chunk => "its chunk is not a multiple of 4 KiB",
            Self::Disks => "its number of disks does not suit its level",
            Self::Clustered => "it is clustered, and writes from other machines would leave the cache stale",
            Self::Stopped => "it is not running",
            Self::Unreported => "its queue/iostats is 0, and this kernel then hides writes from the cache",
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.reason())
    }
}

/// The shape of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    level: Level,
    layout: u32,
    disks: u32,
    chunk_blocks: u64,
    strip_blocks: u32,
    sectors: u64,
    is_reshaping: bool,
}

impl Geometry {
    /// Above the 1,920 devices that an md superblock can list.
    const MAX_DISKS: u32 = 4096;

    /// md's default layout for RAID 5 and 6.
    pub const LEFT_SYMMETRIC: u32 = 2;

    /// An array of `sectors` sectors. `layout` is md's number for it.
    pub fn new(
        level: Level,
        layout: u32,
        disks: u32,
        chunk_bytes: u64,
        sectors: u64,
    ) -> Result<Self, Refusal> {
        let chunk_blocks = chunk_bytes / BLOCK_BYTES;
        if chunk_blocks == 0 || remainder(chunk_bytes, BLOCK_BYTES) != 0 {
            return Err(Refusal::Chunk);
        }
        if disks <= level.parity_disks() || disks > Self::MAX_DISKS {
            return Err(Refusal::Disks);
        }
        if sectors == 0 {
            return Err(Refusal::Stopped);
        }
        // A chunk above 512 KiB is cut into equal strips, each still on one disk.
        let divides = |blocks: &u32| remainder(chunk_blocks, (*blocks).into()) == 0;
        let strip_blocks = (1..=Blocks::MAX).rev().find(divides).unwrap_or(1);
        Ok(Self { level, layout, disks, chunk_blocks, strip_blocks, sectors, is_reshaping: false })
    }

    /// The attributes that [`Self::from_attributes`] takes, in its order.
    pub const ATTRIBUTES: [&'static str; 5] =
        ["level", "layout", "raid_disks", "chunk_size", "bitmap/metadata"];

    /// Reads the text of [`Self::ATTRIBUTES`]; one that does not exist is empty. During a reshape md shows
    /// `NEW (OLD)`, and the new value is taken.
    pub fn from_attributes(texts: [&str; 5], sectors: u64) -> Result<Self, Refusal> {
        let [level, layout, disks, chunk, bitmap] =
            texts.map(|text| text.split_whitespace().next().unwrap_or(""));
        if sectors == 0 {
            return Err(Refusal::Stopped);
        }
        if bitmap == "clustered" {
            return Err(Refusal::Clustered);
        }
        let is_reshaping = texts.iter().any(|text| text.bytes().any(|byte| byte == b'('));
        // RAID 0 grows by way of RAID 4, which is one of RAID 5's layouts.
        let level = if is_reshaping && level == "raid4" { Level::Raid5.name() } else { level };
        let levels = [Level::Raid0, Level::Raid5, Level::Raid6, Level::Raid10];
        let level = levels.into_iter().find(|known| known.name() == level).ok_or(Refusal::Level)?;
        let disks = disks.parse().map_err(|_| Refusal::Disks)?;
        let chunk = chunk.parse().map_err(|_| Refusal::Chunk)?;
        // RAID 0 shows -1.
        let settled = Self::new(level, layout.parse().unwrap_or(0), disks, chunk, sectors)?;
        Ok(Self { is_reshaping, ..settled })
    }

    /// Whether md is still moving data into this shape.
    pub fn is_reshaping(&self) -> bool {
        self.is_reshaping
    }

    /// The RAID level.
    pub fn level(&self) -> Level {
        self.level
    }

    /// The number of disks, without spares.
    pub fn disks(&self) -> u32 {
        self.disks
    }

    /// The size of the array.
    pub fn sectors(&self) -> u64 {
        self.sectors
    }

    /// The unit of prefetching: the chunk, or the largest equal part of it up to 512 KiB.
    pub fn strip_sectors(&self) -> u64 {
        u64::from(self.strip_blocks).saturating_mul(BLOCK_SECTORS)
    }

    /// The disk that holds `sector`, and the sector on that disk. Of mirrors it names the first. The layouts
    /// that only DDF and half-converted arrays use are treated as left-symmetric.
    pub fn locate(&self, sector: u64) -> (u32, u64) {
        let chunk_sectors = self.chunk_blocks.saturating_mul(BLOCK_SECTORS);
        let disks = u64::from(self.disks);
        let parity = u64::from(self.level.parity_disks());
        let data = disks.saturating_sub(parity);
        let near_copies =
            if self.level == Level::Raid10 { (self.layout & NEAR_COPIES_MASK).max(1) } else { 1 };
        let chunk = divide(sector, chunk_sectors).saturating_mul(near_copies.into());
        let (row, column) = (divide(chunk, data), remainder(chunk, data));

        let right = remainder(row, disks);
        let left = disks.saturating_sub(1).saturating_sub(right);
        // Asymmetric layouts number the data from disk 0 and step over the parity, which may wrap.
        let skipping = |first_parity: u64| {
            let wrapped = first_parity.saturating_add(parity).saturating_sub(disks);
            let disk = column.saturating_add(wrapped);
            if disk >= first_parity { disk.saturating_add(parity) } else { disk }
        };
        let following = |first_parity: u64| first_parity.saturating_add(parity).saturating_add(column);
        let disk = match (parity, self.layout) {
            (0, _) | (_, PARITY_LAST) => column,
            (_, LEFT_ASYMMETRIC) => skipping(left),
            (_, RIGHT_ASYMMETRIC) => skipping(right),
            (_, RIGHT_SYMMETRIC) => following(right),
            (_, PARITY_FIRST) => following(0),
            _ => following(left),
        };
        let offset = row.saturating_mul(chunk_sectors).saturating_add(remainder(sector, chunk_sectors));
        (remainder(disk, disks) as u32, offset)
    }

    pub(super) fn strip_blocks(&self) -> u32 {
        self.strip_blocks
    }

    pub(super) fn strip_of(&self, sector: u64) -> u64 {
        divide(sector, self.strip_sectors())
    }

    /// The strips that `extent` touches.
    pub(super) fn strips_of(&self, extent: Extent) -> Range<u64> {
        let first = self.strip_of(extent.start);
        if extent.sectors() == 0 {
            return first..first;
        }
        first..self.strip_of(extent.end.saturating_sub(1)).saturating_add(1)
    }

    pub(super) fn sector_of(&self, strip: u64, block: u32) -> u64 {
        let within = u64::from(block).saturating_mul(BLOCK_SECTORS);
        strip.saturating_mul(self.strip_sectors()).saturating_add(within)
    }

    pub(super) fn extent_of(&self, strips: Range<u64>) -> Extent {
        Extent {
            start: self.sector_of(strips.start, 0),
            end: self.sector_of(strips.end, 0).min(self.sectors),
        }
    }

    /// The blocks of `strip` that `extent` touches.
    pub(super) fn blocks_of(&self, strip: u64, extent: Extent) -> Blocks {
        let within = |sector: u64| sector.saturating_sub(self.sector_of(strip, 0)).min(self.strip_sectors());
        let (start, end) = (within(extent.start), within(extent.end));
        if start >= end {
            return Blocks::NONE;
        }
        Blocks::range((start / BLOCK_SECTORS) as u32, end.div_ceil(BLOCK_SECTORS) as u32)
    }

    /// The blocks of `strip` that lie wholly within the array.
    pub(super) fn whole(&self, strip: u64) -> Blocks {
        self.blocks_of(strip, Extent { start: 0, end: self.sectors & !(BLOCK_SECTORS - 1) })
    }
}
