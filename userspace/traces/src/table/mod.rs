//! The tabular formats: public ones with fixed columns, and CSV with named ones.

mod detect;
mod fields;
mod key;
mod known;
mod operation;
mod role;

use std::ops::Range;

pub(crate) use detect::{detect, looks_like_data};
pub(crate) use fields::is_empty_row;
pub use role::Columns;

use self::{
    fields::Delimiter,
    key::Keys,
    operation::Dialect,
    role::{Role, Unit, is_called, plain},
};
use crate::{
    Format, Kind,
    fault::{Fault, quote},
    lines::MAX_LINE_BYTES,
    number::{digits, expect_time, expect_whole, is_number, whole},
    parser::Parser,
    request::{Origin, Sink},
};

/// A larger count is more likely a wrong column, and would take hours.
const MOST_REPEATS: u64 = u32::MAX as u64;

/// Which column holds what.
pub(crate) struct Table {
    format: Format,
    delimiter: Delimiter,
    widths: Range<usize>,
    header: Vec<String>,
    place: Option<(usize, Unit)>,
    /// Set if rows are addressed by key.
    keys: Option<Keys>,
    length: Option<(usize, Unit)>,
    repeat: Option<usize>,
    time: Option<(usize, u64)>,
    operation: Option<(usize, Dialect)>,
    task: Option<usize>,
    file: Vec<usize>,
    fields: Vec<Range<usize>>,
    /// The last row's file, and a buffer for the next row's.
    last_file: Option<(Vec<u8>, u32)>,
    name: Vec<u8>,
    /// A row whose quoted field goes on in the next line.
    unfinished: Vec<u8>,
    has_open_quote: bool,
    notes: Vec<String>,
}

impl Table {
    /// `rows` are the trace's first rows.
    fn new(
        format: Format,
        delimiter: Delimiter,
        roles: &[Role],
        header: Vec<String>,
        rows: &[Vec<&[u8]>],
    ) -> Result<Self, Fault> {
        let all = |wanted: Role| (0..roles.len()).filter(move |&index| roles[index] == wanted);
        let only = |wanted: Role| match all(wanted).collect::<Vec<_>>()[..] {
            [first, second, ..] => Err(Fault::from(format!(
                "columns {} and {} mean the same: choose one with --columns",
                first + 1,
                second + 1
            ))),
            ref one => Ok(one.first().copied()),
        };
        let first_of = |choices: &[(Role, Unit)]| {
            choices
                .iter()
                .find_map(|&(role, unit)| Some(only(role).transpose()?.map(|index| (index, unit))))
                .transpose()
        };
        let units = [Unit::Byte, Unit::Sector, Unit::Page, Unit::Block];
        let place = first_of(&units.map(|unit| (Role::Place(unit), unit)))?;
        let length = match place {
            Some((_, unit)) => first_of(&[
                (Role::Length(unit), unit),
                (Role::Length(Unit::Byte), Unit::Byte),
                (Role::Size, Unit::Byte),
                (Role::Length(Unit::Sector), Unit::Sector),
                (Role::Length(Unit::Page), Unit::Page),
                (Role::Count, unit),
            ])?,
            None => None,
        };
        // In a plain list of blocks, text is an error and not a key.
        let key = if place.is_none() { only(Role::Id)? } else { None };
        let keys = key.filter(|_| format != Format::Blocks).map(|index| {
            let is_name = |key: &&[u8]| header.get(index).is_some_and(|name| is_called(key, name));
            Keys::new(
                &rows
                    .iter()
                    .filter_map(|row| row.get(index).copied())
                    .filter(|key| !is_name(key))
                    .collect::<Vec<_>>(),
            )
        });
        let repeat = only(Role::Repeat)?;
        let unused_count = all(Role::Count).next().filter(|_| keys.is_some() && repeat.is_none());
        let notes = Vec::from_iter(unused_count.map(|index| {
            format!("column {0} is ignored, as a key is one block: if it repeats the row, give --columns repeat={0}", index + 1)
        }));
        let dialect = match format {
            Format::DiskSim => Dialect::Flags,
            Format::CloudPhysics => Dialect::Scsi,
            Format::Tencent => Dialect::WriteBit,
            _ if keys.is_some() => Dialect::Cache,
            _ => Dialect::Words,
        };
        Ok(Self {
            format,
            delimiter,
            widths: match format {
                Format::Csv => 1..roles.len() + 1,
                // The specification allows more fields.
                Format::Spc => roles.len()..usize::MAX,
                _ => roles.len()..roles.len().max(header.len()) + 1,
            },
            header,
            place: place.or(key.map(|index| (index, Unit::Block))),
            keys,
            length,
            repeat,
            time: roles.iter().enumerate().find_map(|(index, role)| match role {
                Role::Time(unit) => Some((index, (*unit)?)),
                _ => None,
            }),
            operation: all(Role::Operation).next().map(|index| (index, dialect)),
            task: all(Role::Task).next_back(),
            file: all(Role::File).collect(),
            fields: Vec::new(),
            last_file: None,
            name: Vec::new(),
            unfinished: Vec::new(),
            has_open_quote: false,
            notes,
        })
    }

    fn row(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        self.delimiter.split(line, &mut self.fields)?;
        // Twitter does not quote a key that holds commas.
        if self.format == Format::Twitter && self.fields.len() >= self.widths.end {
            let last_piece = self.fields.len() - self.widths.start + 1;
            self.fields[1].end = self.fields[last_piece].end;
            self.fields.drain(2..=last_piece);
        }
        if !self.widths.contains(&self.fields.len()) {
            let wanted = if self.format == Format::Csv { self.widths.end - 1 } else { self.widths.start };
            let (count, format) = (self.fields.len(), self.format);
            return Err(format!(
                "{} has {count} fields, and a row of this {format} trace has {wanted}",
                quote(line)
            )
            .into());
        }
        let Some(index) = self.repeat else { return self.request(line, sink) };
        let count = expect_whole(field(&self.fields, line, index), "repeat count")?;
        if count > MOST_REPEATS {
            return Err(format!("the repeat count {count} is over the limit of {MOST_REPEATS}").into());
        }
        let before = sink.requests.len();
        self.request(line, sink)?;
        match count {
            0 => sink.requests.truncate(before),
            _ if sink.requests.len() > before => sink.repeat_last(count - 1),
            _ => {}
        }
        Ok(())
    }

    /// Adds the request of an already split row, once.
    fn request(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let field = |index: usize| field(&self.fields, line, index);
        // A repeated header would otherwise be read as a row with a text key.
        if let (Some(_), Some((index, _))) = (&self.keys, self.place)
            && self.header.get(index).is_some_and(|name| is_called(field(index), name))
            && self.is_header(line)
        {
            return Ok(());
        }
        let kind = match self.operation {
            Some((index, dialect)) => dialect.kind(field(index))?,
            None => Some(Kind::Read),
        };
        let Some(kind) = kind else { return Ok(()) };

        self.name.clear();
        for &index in &self.file {
            let part = field(index);
            if !self.name.is_empty() {
                self.name.push(b':');
            }
            match (self.format, whole(part)) {
                // Normalise numbers, so that each spelling names the same device.
                (_, Some(number)) if digits(part).is_none() || part[0] == b'0' => {
                    self.name.extend(number.to_string().bytes())
                }
                (Format::Csv, _) | (_, Some(_)) => self.name.extend(part),
                (Format::Msr, _) if self.name.is_empty() => self.name.extend(part.to_ascii_lowercase()),
                _ => return expect_whole(part, "device").map(drop),
            }
        }
        let file = match &self.last_file {
            Some((name, file)) if *name == self.name => *file,
            _ => {
                let last = self.last_file.get_or_insert_default();
                last.1 = sink.file(&self.name);
                std::mem::swap(&mut last.0, &mut self.name);
                last.1
            }
        };
        let origin = Origin {
            time: self.time.map(|(index, unit)| expect_time(field(index), unit)).transpose()?,
            file,
            task: self.task.and_then(|index| whole(field(index))).unwrap_or(0) as u32,
            kind,
        };
        let (place, unit) = match self.place {
            // A list of files: each is one block.
            None => {
                return sink
                    .open(origin)
                    .and_then(|()| sink.blocks(Origin { kind: Kind::Read, ..origin }, 0, 1));
            }
            Some(_) if kind == Kind::Open => return sink.open(origin),
            Some((index, unit)) => match &mut self.keys {
                // A footer, for example, which would otherwise be read as a key.
                Some(_)
                    if self.header.len() > 1
                        && field(index) == line.trim_ascii()
                        && !is_number(field(index)) =>
                {
                    return Err(format!("{} is not a row of this table", quote(line)).into());
                }
                Some(keys) => (keys.block(field(index))?, unit),
                None => (expect_whole(field(index), unit.name())?, unit),
            },
        };
        let length = match self.length {
            Some((index, unit)) => u128::from(expect_whole(field(index), "length")?) * unit.bytes(sink),
            None => unit.bytes(sink),
        };
        sink.bytes(origin, u128::from(place) * unit.bytes(sink), length)
    }

    /// Buffers a line that is part of a multi-line row, and returns whether it did.
    fn continues(&mut self, line: &[u8]) -> Result<bool, Fault> {
        let has_odd_quotes = memchr::memchr_iter(b'"', line).count() % 2 == 1;
        // A quote inside an unquoted field, such as an inch mark, starts no quoted field.
        let opens_quote = has_odd_quotes && self.delimiter.split(line, &mut self.fields).is_err();
        if !self.has_open_quote && !opens_quote {
            return Ok(false);
        }
        self.has_open_quote ^= has_odd_quotes;
        self.unfinished.extend(line);
        self.unfinished.push(b'\n');
        if self.unfinished.len() > MAX_LINE_BYTES {
            self.end()?;
        }
        Ok(true)
    }

    /// Concatenated files repeat the header.
    fn is_header(&self, line: &[u8]) -> bool {
        !self.header.is_empty()
            && self.delimiter.fields(line).into_iter().map(plain).eq(self.header.iter().cloned())
    }
}

/// Empty if the row is too short to have it.
#[inline]
fn field<'a>(fields: &[Range<usize>], line: &'a [u8], index: usize) -> &'a [u8] {
    fields.get(index).map_or(&[], |field| &line[field.clone()])
}

impl Unit {
    fn bytes(self, sink: &Sink) -> u128 {
        match self {
            Self::Byte => 1,
            Self::Sector => 512,
            Self::Page => 4096,
            Self::Block => sink.block_size().into(),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Byte => "offset",
            Self::Sector => "sector",
            Self::Page => "page",
            Self::Block => "block",
        }
    }
}

impl Parser for Table {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let joined;
        let line = match self.format == Format::Csv && self.continues(line)? {
            true if self.has_open_quote => return Ok(()),
            true => {
                joined = std::mem::take(&mut self.unfinished);
                &joined
            }
            false => line,
        };
        if is_empty_row(line) {
            return Ok(());
        }
        self.row(line, sink).or_else(|fault| if self.is_header(line) { Ok(()) } else { Err(fault) })
    }

    fn warnings(&self) -> Vec<String> {
        self.notes.iter().cloned().chain(self.keys.as_ref().and_then(Keys::warning)).collect()
    }

    fn end(&mut self) -> Result<(), Fault> {
        match self.has_open_quote {
            true => Err(format!("the quoted field in {} never ends", quote(&self.unfinished)).into()),
            false => Ok(()),
        }
    }
}
