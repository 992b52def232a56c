//! One row an event, as CSV or JSON Lines.

use std::{
    io::{self, Write},
    os::unix::ffi::OsStrExt,
    path::Path,
};

use anyhow::Result;
use forerun_recording::{Advice, Event, Kind, PAGE_SIZE};
use serde::{Serialize, Serializer};

use crate::Source;

/// Users' scripts count on this order: a new column goes at the end.
const COLUMNS: [&str; 17] = [
    "time_ns",
    "event",
    "pid",
    "path",
    "page",
    "pages",
    "tid",
    "offset",
    "bytes",
    "detail",
    "waited_ns",
    "used_pages",
    "device",
    "inode",
    "child",
    "lost",
    "path_hex",
];

#[derive(Serialize)]
#[serde(untagged)]
enum Value<'a> {
    Number(u64),
    Text(&'a str),
}

/// A file's cells, made once.
struct Name {
    path: String,
    /// The exact bytes, where `path` is not.
    hex: Option<String>,
    device: String,
}

fn each_row(
    source: &Source,
    spell: fn(&Path) -> String,
    mut write: impl FnMut([Option<Value<'_>>; COLUMNS.len()]) -> io::Result<()>,
) -> Result<()> {
    let names: Vec<_> = (source.files().iter())
        .map(|file| {
            let (path, bytes) = (spell(&file.path), file.path.as_os_str().as_bytes());
            let hex =
                (path.as_bytes() != bytes).then(|| bytes.iter().map(|byte| format!("{byte:02x}")).collect());
            Name { path, hex, device: file.device.to_string() }
        })
        .collect();
    source.each_event(|event| {
        let (file, span) = (event.kind.file(), event.kind.span());
        let name = file.map(|file| &names[file.index()]);
        let particulars = Particulars::of(event);
        let number = |number: Option<u64>| number.map(Value::Number);
        Ok(write([
            Some(Value::Number(event.time_ns)),
            Some(Value::Text(event.kind.name())),
            Some(Value::Number(event.pid.into())),
            name.map(|name| Value::Text(&name.path)),
            number(span.map(|span| span.page)),
            number(span.map(|span| span.pages.into())),
            Some(Value::Number(event.tid.into())),
            number(particulars.extent.map(|(offset, _)| offset)),
            number(particulars.extent.map(|(_, bytes)| bytes)),
            particulars.detail.map(Value::Text),
            number(particulars.waited_ns),
            number(particulars.used_pages),
            name.map(|name| &*name.device).or(particulars.array.as_deref()).map(Value::Text),
            number(file.map(|file| source.file(file).inode)),
            number(particulars.child),
            number(particulars.lost),
            name.and_then(|name| name.hex.as_deref()).map(Value::Text),
        ])?)
    })
}

/// The cells that only some kinds of event have.
#[derive(Default)]
struct Particulars {
    extent: Option<(u64, u64)>,
    detail: Option<&'static str>,
    waited_ns: Option<u64>,
    used_pages: Option<u64>,
    array: Option<String>,
    child: Option<u64>,
    lost: Option<u64>,
}

impl Particulars {
    fn of(event: &Event) -> Self {
        let extent = event.kind.span().map(|span| (span.page * PAGE_SIZE, u64::from(span.pages) * PAGE_SIZE));
        let plain = Self { extent, ..Self::default() };
        match event.kind {
            Kind::Read { offset, bytes, call, waited_ns, .. } => {
                Self { extent: Some((offset, bytes.into())), detail: Some(call.name()), waited_ns, ..plain }
            }
            Kind::Fault { waited_ns, .. } => Self { waited_ns, ..plain },
            Kind::Window { trigger, .. } => Self { detail: Some(trigger.name()), ..plain },
            Kind::Add { cause, .. } => Self { detail: Some(cause.name()), ..plain },
            Kind::Evict { cause, used_pages, .. } => {
                Self { detail: Some(cause.name()), used_pages: used_pages.map(u64::from), ..plain }
            }
            Kind::ArrayRequest { device, sector, sectors, write } => Self {
                extent: Some((sector * 512, u64::from(sectors) * 512)),
                detail: Some(if write { "write" } else { "read" }),
                array: Some(device.to_string()),
                ..plain
            },
            Kind::Advice { advice, offset, bytes, .. } => {
                let extent = matches!(advice, Advice::WillNeed | Advice::DontNeed).then_some((offset, bytes));
                Self { extent, detail: Some(advice.name()), ..plain }
            }
            Kind::DirectRead { offset, bytes, .. } => Self { extent: Some((offset, bytes.into())), ..plain },
            Kind::Fork { child } => Self { child: Some(child.into()), ..plain },
            Kind::Lost { events } => Self { lost: Some(events), ..plain },
            _ => plain,
        }
    }
}

pub fn write_csv(source: &Source, output: impl Write) -> Result<()> {
    let mut csv = csv::WriterBuilder::new().has_headers(false).from_writer(output);
    csv.write_record(COLUMNS)?;
    // As an `io::Error`, a closed pipe is recognised and stays quiet.
    let unwrap_io = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    each_row(source, spreadsheet_text, |row| csv.serialize(row).map_err(unwrap_io))?;
    Ok(csv.flush()?)
}

/// A spreadsheet runs a cell that starts like a formula, and in many locales a semicolon starts a cell.
fn spreadsheet_text(path: &Path) -> String {
    let text = forerun_text::inert_path(path);
    let guard = |cell: &str| {
        let formula = cell.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{cell}", if formula { "'" } else { "" })
    };
    text.split(';').map(guard).collect::<Vec<_>>().join(";")
}

pub fn write_json_lines(source: &Source, mut output: impl Write) -> Result<()> {
    let spell = |path: &Path| path.to_str().map_or_else(|| forerun_text::inert_path(path), str::to_owned);
    each_row(source, spell, |row| {
        let present = COLUMNS.iter().zip(row).filter_map(|(key, value)| Some((key, value?)));
        serde_json::Serializer::with_formatter(&mut output, AsciiOnly).collect_map(present)?;
        output.write_all(b"\n")
    })
}

/// Escapes all but printable ASCII, so that a name is exact to a parser and inert to a terminal.
struct AsciiOnly;

impl serde_json::ser::Formatter for AsciiOnly {
    fn write_string_fragment<W: Write + ?Sized>(&mut self, output: &mut W, text: &str) -> io::Result<()> {
        if text.bytes().all(|byte| byte < 0x7f) {
            return output.write_all(text.as_bytes());
        }
        text.encode_utf16().try_for_each(|unit| match unit {
            ..0x7f => output.write_all(&[unit as u8]),
            _ => write!(output, "\\u{unit:04x}"),
        })
    }
}
