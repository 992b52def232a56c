//! File types: what a name's extension suggests about how the file will be read.

use core::fmt::{self, Write};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::math::{mix, place};

/// A family of files that programs read alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// No guess. Written `none`.
    #[default]
    Other,
    /// Read once, from end to end.
    Media,
    /// Read from end to end.
    Archive,
    /// Read in chunks, with seeks to the header and the trailer.
    Document,
    /// The footer first, then long columns.
    Columnar,
    /// Small look-ups, and now and then a scan.
    Database,
    /// Read whole, often through a mapping.
    Weights,
    /// Faults in clusters.
    Executable,
}

impl Kind {
    /// Every kind, each at its discriminant.
    pub const ALL: [Kind; 8] = [
        Kind::Other,
        Kind::Media,
        Kind::Archive,
        Kind::Document,
        Kind::Columnar,
        Kind::Database,
        Kind::Weights,
        Kind::Executable,
    ];

    /// Its name in sysfs and in the configuration.
    pub const fn name(self) -> &'static str {
        match self {
            Kind::Other => "none",
            Kind::Media => "media",
            Kind::Archive => "archive",
            Kind::Document => "document",
            Kind::Columnar => "columnar",
            Kind::Database => "database",
            Kind::Weights => "weights",
            Kind::Executable => "executable",
        }
    }

    /// The kind of this name.
    pub fn named(name: &str) -> Option<Kind> {
        Kind::ALL.into_iter().find(|kind| kind.name() == name)
    }
}

const BUILT_IN: [(Kind, &str); 7] = [
    (Kind::Media, "mp3 mp4 m4a m4v mkv webm avi mov mpg mpeg m2ts flac ogg opus wav wmv"),
    (Kind::Archive, "tar tgz gz bz2 xz zst lz4 7z rar cpio deb rpm"),
    (Kind::Document, "pdf djvu epub ppt pptx odp"),
    (Kind::Columnar, "parquet orc arrow feather"),
    (Kind::Database, "db sqlite sqlite3 sst ldb mdb ibd"),
    (Kind::Weights, "safetensors gguf ggml onnx pt pth ckpt"),
    (Kind::Executable, "so exe dll"),
];

const ALPHABET: &[u8; 39] = b"abcdefghijklmnopqrstuvwxyz0123456789_-+";
/// One digit for each letter, and 0 for the end.
const RADIX: u64 = ALPHABET.len() as u64 + 1;
/// A slot's low bits, which hold the [`Kind`].
const KIND_BITS: u32 = 4;
/// The most digits that fit in the other 60 bits.
const MAX_EXTENSION_BYTES: usize = 11;

/// An extension of 1 to 11 letters, digits, `_`, `-` or `+`, without regard to case.
///
/// It is a number in base 40, so that it shares one atomic word with its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extension(u64);

impl Extension {
    /// What [`Self::new`] accepts, for error messages.
    pub const RULE: &'static str = "1 to 11 letters, digits, _, - or +";

    /// From the text after the dot.
    pub fn new(text: &[u8]) -> Option<Self> {
        if !(1..=MAX_EXTENSION_BYTES).contains(&text.len()) {
            return None;
        }
        let packed = text.iter().rev().try_fold(0u64, |packed, byte| {
            let digit = ALPHABET.iter().position(|letter| *letter == byte.to_ascii_lowercase())?;
            packed.checked_mul(RADIX)?.checked_add(digit as u64)?.checked_add(1)
        });
        packed.map(Self)
    }

    /// From a file's name.
    pub fn of(name: &[u8]) -> Option<Self> {
        let dot = name.iter().rposition(|byte| *byte == b'.')?;
        Self::new(name.get(dot.checked_add(1)?..)?)
    }
}

impl fmt::Display for Extension {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0;
        while let Some(letter) = ALPHABET.get(((rest % RADIX) as usize).wrapping_sub(1)) {
            out.write_char(char::from(*letter))?;
            rest /= RADIX;
        }
        Ok(())
    }
}

/// The table has no room for another extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableFull;

/// Extensions and their kinds: an open-addressed table that is read without a lock.
///
/// A slot is `extension << KIND_BITS | kind`, or 0. It keeps its extension for ever, so no probe sequence breaks.
pub struct FileTypes([AtomicU64; Self::CAPACITY]);

impl Default for FileTypes {
    fn default() -> Self {
        let types = Self(core::array::from_fn(|_| AtomicU64::new(0)));
        for (kind, extensions) in BUILT_IN {
            for extension in extensions.split(' ').filter_map(|text| Extension::new(text.as_bytes())) {
                // The built-in extensions fill less than half of the table.
                let _ = types.set(extension, kind);
            }
        }
        types
    }
}

impl FileTypes {
    /// How many extensions fit. Their listing must fit in one sysfs page.
    pub const CAPACITY: usize = 112;

    fn probes(&self, extension: Extension) -> impl Iterator<Item = &AtomicU64> {
        let first = place(mix(0, extension.0), Self::CAPACITY);
        self.0.iter().skip(first).chain(self.0.iter().take(first))
    }

    /// The kind of a file, from its name's extension or else from its execute permission.
    pub fn kind(&self, extension: Option<Extension>, executable: bool) -> Kind {
        let listed = extension.and_then(|extension| {
            let slots = self.probes(extension).map_while(|slot| unpack(slot.load(Relaxed)));
            slots.into_iter().find(|(held, _)| *held == extension)
        });
        match listed {
            Some((_, kind)) => kind,
            None if executable => Kind::Executable,
            None => Kind::Other,
        }
    }

    /// Adds an extension or changes its kind. [`Kind::Other`] takes it off the list.
    pub fn set(&self, extension: Extension, kind: Kind) -> Result<(), TableFull> {
        let packed = extension.0 << KIND_BITS | kind as u64;
        let claim = |held: u64| (held == 0 || held >> KIND_BITS == extension.0).then_some(packed);
        let placed = self.probes(extension).any(|slot| slot.fetch_update(Relaxed, Relaxed, claim).is_ok());
        placed.then_some(()).ok_or(TableFull)
    }

    /// Every listed extension, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (Extension, Kind)> + '_ {
        self.0.iter().filter_map(|slot| unpack(slot.load(Relaxed))).filter(|(_, kind)| *kind != Kind::Other)
    }
}

fn unpack(slot: u64) -> Option<(Extension, Kind)> {
    let kind = Kind::ALL.get((slot % (1 << KIND_BITS)) as usize)?;
    (slot != 0).then_some((Extension(slot >> KIND_BITS), *kind))
}
