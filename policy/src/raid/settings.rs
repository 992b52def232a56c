//! What the user can choose for an array.

use core::ops::RangeInclusive;

use super::{Values, blocks::SECTOR_BYTES, geometry::Geometry, math::narrow};

/// The largest value of the `window` tunable, in requests. Each insertion into the window shifts up to 16 KiB.
pub(super) const MAX_WINDOW: usize = 1024;

/// When to read more than was asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// Never: only cache what is read.
    None,
    /// The whole strip, on every miss.
    Sp,
    /// Ahead of each sequential reader.
    Seqp,
    /// The whole strip, on a miss in a hot area.
    Lsp,
    /// Whichever of `none`, `lsp` and `sp` would have cost least recently, and ahead of long streams, within a budget.
    #[default]
    Auto,
}

impl Policy {
    /// Every policy.
    pub const ALL: [Self; 5] = [Self::None, Self::Sp, Self::Seqp, Self::Lsp, Self::Auto];

    /// The name that users type.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Sp => "sp",
            Self::Seqp => "seqp",
            Self::Lsp => "lsp",
            Self::Auto => "auto",
        }
    }

    /// The inverse of [`Self::name`].
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|policy| policy.name() == name)
    }
}

/// A number in [`Settings`], as sysfs and the command show it.
pub struct Tunable {
    /// The name of its file.
    pub name: &'static str,
    /// One line of help.
    pub help: &'static str,
    /// The values that it may take.
    pub range: RangeInclusive<u64>,
    field: fn(&mut Settings) -> &mut u64,
}

impl Tunable {
    /// The tunable of that name.
    pub fn find(name: &str) -> Option<&'static Self> {
        Settings::TUNABLES.iter().find(|tunable| tunable.name == name)
    }

    /// What it accepts, to parse and describe as a readahead setting's values are.
    pub fn values(&self) -> Values {
        Values::Range(narrow(*self.range.start()), narrow(*self.range.end()))
    }

    /// Its value in `settings`.
    pub fn get(&self, mut settings: Settings) -> u64 {
        *(self.field)(&mut settings)
    }

    /// Changes it, unless `value` is out of range. Returns whether it did.
    #[must_use]
    pub fn set(&self, settings: &mut Settings, value: u64) -> bool {
        let allowed = self.range.contains(&value);
        if allowed {
            *(self.field)(settings) = value;
        }
        allowed
    }
}

macro_rules! settings {
    ($($name:ident = $default:expr, $range:expr, $help:literal;)*) => {
        /// The policy of an array, and its numbers. At 64 KiB a strip the defaults are the paper's.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct Settings {
            /// The policy.
            pub policy: Policy,
            $(pub(super) $name: u64,)*
        }

        impl Settings {
            /// Every number.
            pub const TUNABLES: &'static [Tunable] = &[$(
                Tunable { name: stringify!($name), help: $help, range: $range, field: |settings| &mut settings.$name },
            )*];

            /// `policy`, with the default numbers.
            pub fn new(policy: Policy) -> Self {
                Self { policy, $($name: $default,)* }
            }
        }
    };
}

settings! {
    window = 50, 2..=MAX_WINDOW as u64, "Requests that are searched together for hot areas";
    gap_strips = 2, 0..=1024, "The widest gap between requests, or areas, that still count as neighbours";
    hole_strips = 4, 1..=1024, "A hole of this size splits its area";
    growth_strips = 2, 0..=1024, "How far an area grows when a request extends its used part";
    depth_kb = 0, 0..=65_536, "The largest sequential prefetch; 0 is 8 strips for seqp and 8 stripes for auto";
    busy_reads = 4, 1..=1024, "A disk with this many demand reads in flight gets no prefetch requests";
}

impl Settings {
    /// The largest window of a stream, in sectors.
    pub(super) fn depth(&self, geometry: &Geometry) -> u64 {
        /// 8 MiB, in sectors: 55 ms of one hard disk, which is four seeks.
        const MAX_DEFAULT_SECTORS: u64 = (8 << 20) / SECTOR_BYTES;
        /// The default window: strips under `seqp`, and stripes under `auto`.
        const DEFAULT_DEPTH: u64 = 8;
        let strips = match self.policy {
            _ if self.depth_kb > 0 => return self.depth_kb.saturating_mul(1024 / SECTOR_BYTES),
            Policy::Auto => u64::from(geometry.disks()).saturating_mul(DEFAULT_DEPTH),
            _ => DEFAULT_DEPTH,
        };
        geometry.strip_sectors().saturating_mul(strips).min(MAX_DEFAULT_SECTORS)
    }
}
