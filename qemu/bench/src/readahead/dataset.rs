//! The files that the workloads read, and the disk image that holds them all.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use fastrand::Rng;
use forerun_guest::{GIB, KIB, MIB, random_bytes, run, target_dir};
use forerun_vm::find_program;

use crate::suite::progress;

pub const DISK_BYTES: u64 = 2 * GIB;

/// A fixed identity and hash seed give every image the same order of names in a folder.
const UUID: &str = "666f7265-7275-4e00-8000-000000000001";

/// A folder of like files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Files {
    pub folder: &'static str,
    extension: &'static str,
    pub count: u64,
    /// The size of each; of [`Contents::Sources`], the largest.
    pub bytes: u64,
    contents: Contents,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Contents {
    Noise,
    Holes,
    Text,
    /// Text, with sizes spread evenly on a logarithmic scale from 1 KiB.
    Sources,
    Database,
}

const fn files(folder: &'static str, extension: &'static str, count: u64, bytes: u64) -> Files {
    Files { folder, extension, count, bytes, contents: Contents::Noise }
}

// `dat` is no type that the module knows, so only the files of a real type give it a hint.
pub const SHORT: Files = files("short", "dat", 32, 8 * MIB);
pub const WIDE: Files = files("wide", "dat", 4, 32 * MIB);
pub const MEDIUM: Files = files("medium", "dat", 1, 64 * MIB);
pub const LONG: Files = files("long", "dat", 1, 128 * MIB);
pub const LARGE: Files = files("large", "dat", 1, 512 * MIB);
pub const HOT: Files = files("hot", "dat", 1, 40 * MIB);
pub const FILMS: Files = files("films", "mp4", 2, 64 * MIB);
pub const BOOK: Files = files("book", "pdf", 1, 48 * MIB);
pub const TABLES: Files = files("tables", "parquet", 4, 32 * MIB);
pub const LOG: Files = Files { contents: Contents::Text, ..files("log", "txt", 1, 16 * MIB) };
pub const SHOP: Files = Files { contents: Contents::Database, ..files("shop", "sqlite", 1, 64 * MIB) };
pub const TREE: Files = Files { contents: Contents::Sources, ..files("tree", "c", 1000, 128 * KIB) };
pub const SPARSE: Files = Files { contents: Contents::Holes, ..files("sparse", "dat", 10_000, 32 * KIB) };
pub const HOLES: Files = Files { contents: Contents::Holes, ..files("holes", "dat", 1, 4 * GIB) };

const ALL: [Files; 14] =
    [SHORT, WIDE, MEDIUM, LONG, LARGE, HOT, FILMS, BOOK, TABLES, LOG, SHOP, TREE, SPARSE, HOLES];

/// Four of these rows fill one of SQLite's pages.
pub const SHOP_ROWS: u64 = SHOP.bytes / KIB;

impl Files {
    /// Relative to the file system's root. Numerous files are kept 50 to a folder.
    pub fn path(&self, index: u64) -> String {
        let Self { folder, extension, .. } = self;
        match self.count {
            ..=50 => format!("{folder}/{index:02}.{extension}"),
            _ => format!("{folder}/{:03}/{:02}.{extension}", index / 50, index % 50),
        }
    }

    pub fn write(&self, root: &Path) -> Result<()> {
        let mut random = Rng::with_seed(self.bytes);
        let block = match self.contents {
            Contents::Text | Contents::Sources => text(&mut random),
            _ => random_bytes(MIB as usize, self.bytes),
        };
        for index in 0..self.count {
            let path = root.join(self.path(index));
            fs::create_dir_all(path.parent().unwrap_or(root))?;
            let mut file = File::create(&path)?;
            match self.contents {
                Contents::Noise | Contents::Text => {
                    (0..self.bytes / MIB).try_for_each(|_| file.write_all(&block))?;
                }
                Contents::Sources => {
                    let bytes = KIB as f64 * ((self.bytes / KIB) as f64).powf(random.f64());
                    file.write_all(&block[..bytes as usize])?;
                }
                Contents::Holes => file.set_len(self.bytes)?,
                Contents::Database => fill_database(&path)?,
            }
        }
        Ok(())
    }
}

/// One MiB of lines.
fn text(random: &mut Rng) -> Vec<u8> {
    let letter = |draw| match draw {
        0 => b'\n',
        1..=12 => b' ',
        _ => b'a' + draw % 26,
    };
    (0..MIB).map(|_| letter(random.u8(..80))).collect()
}

/// An odd multiplier makes `code` a permutation of the rows, so that the index has another order than the table.
fn fill_database(path: &Path) -> Result<()> {
    let script = format!(
        "PRAGMA journal_mode = OFF;
         CREATE TABLE orders (id INTEGER PRIMARY KEY, code INTEGER, note TEXT, amount INTEGER);
         INSERT INTO orders SELECT value, value * 40503 % {SHOP_ROWS}, printf('%.980c', 'x'), value % 97
             FROM generate_series(1, {SHOP_ROWS});
         CREATE INDEX by_code ON orders (code);"
    );
    run(Command::new("sqlite3").arg(path).arg(script)).map(drop)
}

/// An ext4 image of all the files. It is kept until this source file changes.
pub fn image() -> Result<PathBuf> {
    let mut recipe = DefaultHasher::new();
    include_str!("dataset.rs").hash(&mut recipe);
    let folder = target_dir().join("images");
    let image = folder.join(format!("readahead-{:016x}.ext4", recipe.finish()));
    if image.exists() {
        return Ok(image);
    }
    progress("making the disk image (2 GiB, under a minute)");
    fs::create_dir_all(&folder)?;
    let work = tempfile::tempdir_in(&folder)?;
    let (contents, fresh) = (work.path().join("contents"), work.path().join("image"));
    ALL.iter().try_for_each(|files| files.write(&contents))?;
    File::create(&fresh)?.set_len(DISK_BYTES)?;
    let options = format!("lazy_itable_init=0,hash_seed={UUID}");
    let mut mkfs = Command::new(find_program("mkfs.ext4")?);
    run(mkfs.args(["-q", "-F", "-b", "4096", "-U", UUID, "-E", &options, "-d"]).arg(contents).arg(&fresh))?;
    fs::rename(fresh, &image)?;
    Ok(image)
}
