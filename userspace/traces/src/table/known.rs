//! The public formats with a fixed column order.

use super::{
    operation::Dialect,
    role::{FILETIME, Role, Unit},
};
use crate::{
    Format,
    number::{MICROSECOND, MILLISECOND, SECOND, is_number, whole},
};

pub(super) const KNOWN: [Format; 10] = [
    Format::Blocks,
    Format::Spc,
    Format::Msr,
    Format::Systor,
    Format::CloudPhysics,
    Format::DiskSim,
    Format::Arc,
    Format::Tencent,
    Format::Alibaba,
    Format::Twitter,
];

/// The names that Tencent gives its columns. They do not say that offset and size count sectors.
pub(super) const TENCENT_HEADER: [&str; 5] = ["timestamp", "offset", "size", "iotype", "volumeid"];
/// From 2001 to 2096.
const DATES_IN_SECONDS: std::ops::Range<u64> = 1_000_000_000..4_000_000_000;

/// Whether a row has the shape of a format.
pub(super) fn fits(format: Format, row: &[&[u8]]) -> bool {
    let numbers = |fields: &[&[u8]]| fields.iter().all(|field| is_number(field));
    let is_word =
        |field: &[u8]| field.iter().all(u8::is_ascii_alphabetic) && Dialect::Words.kind(field).is_ok();
    match (format, row) {
        (Format::Blocks, &[id]) => whole(id).is_some(),
        (Format::Spc, &[unit, sector, bytes, operation, time, ..]) => {
            is_word(operation) && numbers(&[unit, sector, bytes, time])
        }
        (Format::Msr, &[time, _, disk, operation, offset, bytes, _]) => {
            is_word(operation) && numbers(&[time, disk, offset, bytes])
        }
        (Format::Systor, &[time, _, operation, unit, offset, bytes]) => {
            is_word(operation) && numbers(&[time, unit, offset, bytes])
        }
        (Format::CloudPhysics, &[version, time, operation, bytes, sector]) => {
            matches!(Dialect::Scsi.kind(operation), Ok(Some(_)))
                && whole(version).is_some_and(|version| version < 10)
                && whole(bytes).is_some_and(|bytes| bytes % 512 == 0)
                && numbers(&[time, sector])
                && whole(sector) > Some(1)
        }
        (Format::DiskSim, &[_, _, _, _, flags]) => {
            numbers(row) && whole(flags).is_some_and(|flags| flags < 1000)
        }
        (Format::Arc, [_, _, _, _]) => row.iter().all(|field| whole(field).is_some()),
        (Format::Tencent, &[time, _, _, operation, _]) => {
            row.iter().all(|field| whole(field).is_some())
                && whole(time) < Some(DATES_IN_SECONDS.end)
                && Dialect::WriteBit.kind(operation).is_ok()
        }
        (Format::Alibaba, &[device, operation, offset, bytes, time]) => {
            is_word(operation) && [device, offset, bytes, time].iter().all(|field| whole(field).is_some())
        }
        // A key may hold commas.
        (Format::Twitter, &[time, _, .., key_bytes, value_bytes, client, operation, lifetime]) => {
            operation.len() > 2
                && Dialect::Cache.kind(operation).is_ok()
                && numbers(&[time, key_bytes, value_bytes, client, lifetime])
        }
        _ => false,
    }
}

/// Whether a row that [`fits`] also has the values that are usual in the format. It decides between two that fit.
pub(super) fn is_typical(format: Format, row: &[&[u8]]) -> bool {
    fits(format, row)
        && match (format, row) {
            (Format::Spc, &[unit, _, _, operation, ..]) => {
                operation.len() == 1 && whole(unit) < Some(1 << 16)
            }
            (Format::Msr, &[time, _, _, operation, ..]) => {
                operation.len() > 1 || whole(time) >= Some(1 << 16)
            }
            (Format::CloudPhysics, &[_, _, _, bytes, _]) => whole(bytes) > Some(0),
            (Format::DiskSim, &[_, _, _, sectors, flags]) => {
                whole(sectors) > Some(0) && whole(flags) <= Some(1)
            }
            (Format::Tencent, &[time, ..]) => {
                whole(time).is_some_and(|time| DATES_IN_SECONDS.contains(&time))
            }
            _ => true,
        }
}

/// The columns of a format. `rows` are the trace's first rows.
pub(super) fn roles(format: Format, rows: &[Vec<&[u8]>]) -> Vec<Role> {
    use Role::{Count, File, Id, Ignored, Length, Operation, Place, Time};
    use Unit::{Byte, Sector};
    let seconds = Time(Some(SECOND));
    match format {
        Format::Spc => vec![File, Place(Sector), Length(Byte), Operation, seconds],
        Format::Msr => vec![Time(Some(FILETIME)), File, File, Operation, Place(Byte), Length(Byte), Ignored],
        Format::Systor => vec![seconds, Ignored, Operation, File, Place(Byte), Length(Byte)],
        Format::CloudPhysics => vec![Ignored, seconds, Operation, Length(Byte), Place(Sector)],
        Format::DiskSim => {
            // DiskSim itself writes milliseconds with decimals, and the simulators after it whole nanoseconds.
            let has_decimals = rows
                .iter()
                .filter_map(|row| row.first())
                .any(|time| time.contains(&b'.') || time.contains(&b','));
            vec![
                Time(Some(if has_decimals { MILLISECOND } else { 1 })),
                File,
                Place(Sector),
                Length(Sector),
                Operation,
            ]
        }
        Format::Arc => vec![Place(Sector), Count, Ignored, Ignored],
        Format::Tencent => vec![seconds, Place(Sector), Length(Sector), Operation, File],
        Format::Alibaba => vec![File, Operation, Place(Byte), Length(Byte), Time(Some(MICROSECOND))],
        Format::Twitter => vec![seconds, Id, Ignored, Ignored, Ignored, Operation, Ignored],
        _ => vec![Id],
    }
}
