//! Column meanings, and the header names for each.

use std::str::FromStr;

use crate::number::{MICROSECOND, MILLISECOND, SECOND};

/// The unit of an address or a length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Byte,
    Sector,
    Page,
    Block,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Place(Unit),
    /// Names an object, which is one block whatever its size.
    Id,
    Length(Unit),
    /// A length whose name gives no unit: bytes, unless the format says otherwise.
    Size,
    /// A length in the unit of the address.
    Count,
    /// A repeat count for the row.
    Repeat,
    /// A time, with its unit in nanoseconds if the name gives one.
    Time(Option<u64>),
    File,
    Operation,
    Task,
    Ignored,
}

/// Windows counts tenths of a microsecond.
pub(super) const FILETIME: u64 = 100;

impl Role {
    /// Letter case, spaces and punctuation do not matter.
    pub fn named(name: &[u8]) -> Self {
        match plain(name).as_str() {
            "offset" | "byteoffset" | "offsetbytes" | "fileoffset" | "pos" | "position" | "address"
            | "addr" => Self::Place(Unit::Byte),
            "sector" | "startsector" | "firstsector" | "sectornumber" | "lba" | "lbn" | "blkno" => {
                Self::Place(Unit::Sector)
            }
            "page" | "pageindex" | "pageid" | "pagenumber" | "pgoff" => Self::Place(Unit::Page),
            "block" | "blk" | "blockid" | "blockno" | "blocknumber" | "firstblock" | "startblock"
            | "startingblock" => Self::Place(Unit::Block),
            "id" | "key" | "objid" | "objectid" | "object" | "cachekey" | "anonymizedkey" => Self::Id,
            "bytes" | "nbytes" | "sizebytes" | "sizeinbytes" | "lengthbytes" => Self::Length(Unit::Byte),
            "sectors" | "nsectors" | "nrsectors" | "sectorcount" | "sizesectors" => {
                Self::Length(Unit::Sector)
            }
            "pages" | "npages" | "nrpages" | "pagecount" => Self::Length(Unit::Page),
            "size" | "length" | "len" | "iosize" | "requestsize" | "reqsize" => Self::Size,
            "count" | "blocks" | "nblocks" | "numblocks" | "blockcount" | "numberofblocks" | "bcount" => {
                Self::Count
            }
            "repeat" | "repeats" | "repeatcount" | "repetitions" | "opcount" => Self::Repeat,
            "time" | "optime" | "timestamp" | "ts" | "arrival" | "arrivaltime" | "clocktime" | "datetime" => {
                Self::Time(None)
            }
            "times" | "timesec" | "timestamps" | "seconds" | "sec" => Self::Time(Some(SECOND)),
            "timems" | "timestampms" | "ms" => Self::Time(Some(MILLISECOND)),
            "timeus" | "timestampus" | "us" => Self::Time(Some(MICROSECOND)),
            "timens" | "timestampns" | "ns" => Self::Time(Some(1)),
            "filetime" => Self::Time(Some(FILETIME)),
            "file" | "filename" | "fileid" | "path" | "inode" | "device" | "deviceid" | "dev" | "devno"
            | "disk" | "diskid" | "disknumber" | "lun" | "asu" | "volume" | "volumeid" | "host"
            | "hostname" => Self::File,
            "op" | "opcode" | "operation" | "type" | "iotype" | "rw" | "readwrite" | "event" | "action"
            | "direction" => Self::Operation,
            "pid" | "tid" | "thread" => Self::Task,
            _ => Self::Ignored,
        }
    }

    /// Whether a header's column `self` is compatible with the column that a known format has at that
    /// position.
    pub fn allows(self, fixed: Self) -> bool {
        match (self, fixed) {
            (Self::Ignored, _) | (Self::Time(None), Self::Time(_)) => true,
            (Self::Place(Unit::Block), Self::Place(Unit::Sector)) => true,
            (Self::Size, Self::Length(_)) | (Self::Count, Self::Length(Unit::Sector)) => true,
            (Self::Length(Unit::Sector), Self::Count) => true,
            _ => self == fixed,
        }
    }
}

/// The roles of a header's columns.
pub(super) fn of_header(names: &[&[u8]]) -> Vec<Role> {
    // In Meta's storage traces a "block" is an object of several MiB, and a request has an offset in it.
    let is_meta_storage =
        ["blockid", "iooffset"].iter().all(|own| names.iter().any(|name| is_called(name, own)));
    let role = |name: &&[u8]| match plain(name).as_str() {
        "blockid" | "rsshardid" if is_meta_storage => Role::File,
        "iooffset" if is_meta_storage => Role::Place(Unit::Byte),
        "opname" if is_meta_storage => Role::Operation,
        _ => Role::named(name),
    };
    names.iter().map(role).collect()
}

fn letters(name: &[u8]) -> impl Iterator<Item = char> {
    name.iter().filter(|byte| byte.is_ascii_alphanumeric()).map(|byte| char::from(byte.to_ascii_lowercase()))
}

pub(super) fn plain(name: &[u8]) -> String {
    letters(name).collect()
}

#[inline]
pub(super) fn is_called(name: &[u8], plain: &str) -> bool {
    letters(name).eq(plain.chars())
}

/// The value of `--columns`, such as `offset=start,size=3`. Columns count from 1.
#[derive(Clone, Debug)]
pub struct Columns(pub(super) Vec<(Role, String)>);

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pair = |pair: &str| {
            let (meaning, column) = pair.split_once('=').ok_or("write it like offset=start,size=3")?;
            match Role::named(meaning.as_bytes()) {
                Role::Ignored if meaning.trim() != "ignore" => Err(format!(
                    "`{meaning}` has no meaning here: choose from offset, sector, page, block, key, size, sectors, \
                     pages, blocks, repeat, time_s, time_ms, time_us, time_ns, file, op, pid, ignore"
                )),
                role => Ok((role, column.trim().to_owned())),
            }
        };
        text.split(',').map(pair).collect::<Result<_, _>>().map(Self)
    }
}
