//! The readahead settings, declared once: sysfs, `forerun set`, `status` and the manual follow from here.

use core::fmt;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::counters::Reason;

/// The policy counts in pages of 4 KiB.
const PAGE_KB: u32 = 4;

/// What a setting accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Values {
    /// A whole number, from the first to the second inclusive.
    Range(u32, u32),
    /// One of these words, stored as its position.
    Names(&'static [&'static str]),
}

impl Values {
    /// The value that `text` stands for, if it is one of these.
    pub fn parse(self, text: &str) -> Option<u32> {
        let text = text.trim();
        match self {
            Self::Range(min, max) => text.parse().ok().filter(|value| (min..=max).contains(value)),
            Self::Names(names) => u32::try_from(names.iter().position(|name| *name == text)?).ok(),
        }
    }
}

impl fmt::Display for Values {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Range(min, max) => write!(out, "{min} to {max}"),
            Self::Names(names) => names
                .iter()
                .enumerate()
                .try_for_each(|(at, name)| write!(out, "{}{name}", if at == 0 { "" } else { "|" })),
        }
    }
}

/// The description of one setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    /// Its file's name in sysfs, and its key in `forerun set`.
    pub name: &'static str,
    /// One sentence for users.
    pub help: &'static str,
    /// What it accepts.
    pub values: Values,
    /// Its value when the module loads.
    pub default: u32,
}

impl Setting {
    /// The value that `text` stands for, if this setting accepts it.
    pub fn parse(&self, text: &str) -> Option<u32> {
        self.values.parse(text)
    }

    /// `value` as [`Self::parse`] reads it.
    pub fn display(self, value: u32) -> impl fmt::Display {
        Shown(self.values, value)
    }
}

struct Shown(Values, u32);

impl fmt::Display for Shown {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Values::Range(..) => write!(out, "{}", self.1),
            Values::Names(names) => out.write_str(names.get(self.1 as usize).unwrap_or(&"?")),
        }
    }
}

macro_rules! settings {
    ($($key:ident $name:literal = $default:literal in $values:expr, $help:literal;)*) => {
        /// Names one of [`SETTINGS`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Key {
            $(#[doc = $help] $key,)*
        }

        impl Key {
            /// Every key, in the order of [`SETTINGS`].
            pub const ALL: [Key; SETTINGS.len()] = [$(Key::$key,)*];

            /// This key's description.
            pub const fn setting(self) -> Setting {
                match self {
                    $(Key::$key => Setting { name: $name, help: $help, values: $values, default: $default },)*
                }
            }
        }

        /// Every setting.
        pub const SETTINGS: &[Setting] = &[$(Key::$key.setting(),)*];
    };
}

const SWITCH: Values = Values::Names(&["off", "on"]);

settings! {
    Readahead "readahead" = 2 in Values::Names(&["stock", "rate", "auto"]),
        "The policy that sizes readahead.";
    DefaultLifetimeMs "default_lifetime_ms" = 30_000 in Values::Range(10, 3_600_000),
        "The page lifetime assumed in a cgroup with no recent evictions.";
    RateDoubleUntilKb "rate_double_until_kb" = 256 in Values::Range(4, 65_536),
        "rate: the window doubles up to this size.";
    RateStepKb "rate_step_kb" = 256 in Values::Range(4, 65_536),
        "rate: the window then grows by this much at a time.";
    RateMaxKb "rate_max_kb" = 2048 in Values::Range(4, 65_536),
        "rate: the largest window.";
    MaxWindowKb "max_window_kb" = 16_384 in Values::Range(16, 65_536),
        "auto: the largest readahead window for one reader.";
    MemorySharePercent "memory_share_percent" = 60 in Values::Range(1, 90),
        "auto: the share of a cgroup's memory that its readahead windows may use together.";
    Advice "advice" = 0 in Values::Names(&["obey", "verify"]),
        "auto: with verify, a file advised as random still gets readahead once it is clearly being scanned or warmed up.";
    Patterns "patterns" = 1 in SWITCH,
        "auto: detect backward and strided access, and read ahead for it.";
    WarmUp "warm_up" = 1 in SWITCH,
        "auto: use larger reads for random access to data that fits in memory, within the budget.";
    WarmUpBetMs "warm_up_bet_ms" = 0 in Values::Range(0, 3_600_000),
        "auto: warm up a mapped file outside the budget if the device can read it within this time; also the limit for all such warm-ups in progress on a device.";
    SinglePages "single_pages" = 1 in SWITCH,
        "auto: read only the faulting page for random faults in a file far larger than memory.";
    TypeHints "type_hints" = 1 in SWITCH,
        "auto: size a stream's readahead by how far earlier streams in files of its type went.";
    DropBehind "drop_behind" = 1 in SWITCH,
        "auto: under memory pressure, drop the pages of a read-once media file after they are read.";
    FallbackSeconds "fallback_seconds" = 60 in Values::Range(0, 86_400),
        "How long a device uses stock readahead after its prefetched pages were repeatedly evicted unread; 0 disables the fallback.";
}

/// The value of [`Key::Readahead`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// Leave every decision to Linux.
    Stock,
    /// Khot, Mathew and Shenoy's policy.
    Rate,
    /// Windows sized from the measured device cost and access pattern, within a budget.
    Auto,
}

/// The settings' values. Any thread may change one at any time, so no two need agree with each other.
pub struct Settings([AtomicU32; SETTINGS.len()]);

impl Default for Settings {
    fn default() -> Self {
        Self(Key::ALL.map(|key| AtomicU32::new(key.setting().default)))
    }
}

impl Settings {
    /// The present value.
    pub fn get(&self, key: Key) -> u32 {
        self.0.get(key as usize).map_or(0, |value| value.load(Relaxed))
    }

    /// Changes a setting, or leaves it unchanged and returns what it accepts.
    pub fn set(&self, key: Key, text: &str) -> Result<(), Values> {
        let setting = key.setting();
        let (slot, value) = self.0.get(key as usize).zip(setting.parse(text)).ok_or(setting.values)?;
        slot.store(value, Relaxed);
        Ok(())
    }

    /// Every present value.
    pub fn snapshot(&self) -> Tuning {
        Tuning(Key::ALL.map(|key| self.get(key)))
    }
}

/// The settings in force for one reader and one device: a snapshot, with what any rules change in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning([u32; SETTINGS.len()]);

impl Default for Tuning {
    fn default() -> Self {
        Self(Key::ALL.map(|key| key.setting().default))
    }
}

impl Tuning {
    /// One value.
    pub fn get(&self, key: Key) -> u32 {
        self.0.get(key as usize).copied().unwrap_or(0)
    }

    /// Replaces one value with another that [`Setting::parse`] gave.
    pub fn set(&mut self, key: Key, value: u32) {
        if let Some(place) = self.0.get_mut(key as usize) {
            *place = value;
        }
    }

    /// The policy in force.
    pub fn policy(&self) -> Policy {
        match self.get(Key::Readahead) {
            1 => Policy::Rate,
            2 => Policy::Auto,
            _ => Policy::Stock,
        }
    }

    /// Why these settings leave a file to stock Linux, if they do.
    pub fn declines(&self, is_advised_random: bool) -> Option<Reason> {
        match self.policy() {
            Policy::Stock => Some(Reason::Setting),
            Policy::Auto if self.is_on(Key::Advice) => None,
            _ => is_advised_random.then_some(Reason::Advice),
        }
    }

    /// Whether a switch is on.
    pub fn is_on(&self, key: Key) -> bool {
        self.get(key) != 0
    }

    /// A setting in KiB, as pages.
    pub fn pages(&self, key: Key) -> u64 {
        u64::from(self.get(key) / PAGE_KB)
    }
}
