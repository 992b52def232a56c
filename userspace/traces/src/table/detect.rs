//! Finding a table's delimiter, header and format.
//!
//! The danger is to take a damaged record for a title, or a title for a header. So a line that looks
//! like data is never passed over, and a header must fit the row below it.

use anyhow::{Context, Result, bail, ensure};

use super::{
    Table,
    fields::Delimiter,
    known::{self, KNOWN},
    role::{Columns, FILETIME, Role, plain},
};
use crate::{
    Format, Options,
    fault::quote,
    number::{self, MICROSECOND, MILLISECOND, SECOND, is_number},
    text::{Found, Line, is_comment},
};

const MOST_TITLES: usize = 20;

/// Whether a line may be a record, sound or damaged.
pub(crate) fn looks_like_data(line: &[u8]) -> bool {
    let has_numbers = |delimiter: Delimiter| {
        let fields = delimiter.fields(line);
        delimiter != Delimiter::Space
            && fields.len() > 2
            && fields.iter().filter(|field| is_number(field)).count() > 1
    };
    let text = String::from_utf8_lossy(line.trim_ascii()).to_lowercase();
    let is_lost_number = ["nan", "inf", "n/a", "na", "null"].contains(&&*text)
        || text.starts_with('#')
        || text.chars().all(char::is_numeric);
    !is_comment(line)
        && (is_lost_number || is_mostly_numbers(line) || Delimiter::ALL.into_iter().any(has_numbers))
}

/// Or starts with a number and holds no word.
fn is_mostly_numbers(line: &[u8]) -> bool {
    let parts: Vec<_> =
        line.split(|byte| b",;|\" \t".contains(byte)).filter(|part| !part.is_empty()).collect();
    let numbers = parts.iter().filter(|part| is_number(part)).count();
    let has_word =
        line.windows(3).any(|letters| letters.iter().all(|byte| byte.is_ascii_alphabetic() || *byte > 127));
    let starts_with_digit = parts.first().is_some_and(|part| part[0].is_ascii_digit());
    // A sentence may hold a date and a count, but a record's first field is seldom a word.
    let is_sentence =
        has_word && !starts_with_digit && line.trim_ascii().contains(&b' ') && numbers * 4 < parts.len() * 3;
    !is_sentence && (numbers * 2 > parts.len() || (starts_with_digit && !has_word))
}

pub(crate) fn detect(sample: &[Line], options: &Options) -> Result<Found> {
    for (index, line) in sample.iter().enumerate().take(MOST_TITLES + 1) {
        let found = |(format, table): (Format, Table), first_record| {
            Ok(Found { format, parser: Box::new(table), titles: index, first_record })
        };
        let place = || format!("line {}", line.number);
        if let Some(table) = with_header(&sample[index..], options).with_context(place)? {
            return found(table, index + 1);
        }
        if let Some(table) = without_header(&sample[index..], options).with_context(place)? {
            return found(table, index);
        }
        if looks_like_data(&line.text) {
            break;
        }
    }
    let first = sample.iter().find(|line| !is_comment(&line.text)).context(crate::EMPTY)?;
    let (number, text) = (first.number, quote(&first.text));
    match (options.format, &options.columns) {
        (_, Some(_)) => bail!("line {number}: {text} does not have the columns that --columns names"),
        (Some(Format::Csv), _) => {
            bail!("line {number}: {text} names no offset, sector, page or block: name one with --columns")
        }
        (Some(format), _) => bail!("line {number}: {text} is not a record of the {format} format"),
        (None, _) => bail!(
            "line {number}: {text} does not begin a trace of any known format: name the format with --format, or the \
             columns with --columns"
        ),
    }
}

fn rows(lines: &[Line], delimiter: Delimiter) -> Vec<Vec<&[u8]>> {
    lines.iter().filter(|line| !is_comment(&line.text)).map(|line| delimiter.fields(&line.text)).collect()
}

/// The format that most of the rows have. A damaged row is left for the parser to report.
fn known_format(rows: &[Vec<&[u8]>], options: &Options) -> Option<Format> {
    if options.columns.is_some() {
        return None;
    }
    let allowed = |format: &Format| options.format.is_none_or(|chosen| chosen == *format);
    let votes = |format| rows.iter().filter(|row| known::fits(format, row)).count();
    // Of equals `max_by_key` takes the last.
    let best = KNOWN.into_iter().rev().filter(allowed).max_by_key(|&format| votes(format))?;
    (votes(best) > 0 && (votes(best) * 2 >= rows.len() || known::fits(best, &rows[0]))).then_some(best)
}

fn without_header(lines: &[Line], options: &Options) -> Result<Option<(Format, Table)>> {
    if is_comment(&lines[0].text) {
        return Ok(None);
    }
    let is_data = looks_like_data(&lines[0].text);
    for delimiter in Delimiter::ALL {
        let rows = rows(lines, delimiter);
        if let Some(format) =
            known_format(&rows, options).filter(|&format| is_data || known::fits(format, &rows[0]))
        {
            return Ok(Some((
                format,
                Table::new(format, delimiter, &known::roles(format, &rows), Vec::new())?,
            )));
        }
        let mut roles = vec![Role::Ignored; rows[0].len()];
        if options.columns.as_ref().is_some_and(|columns| assign(columns, &[], &mut roles))
            && roles.len() > 1
            && roles
                .iter()
                .zip(&rows[0])
                .any(|(role, field)| matches!(role, Role::Place(_) | Role::Id) && is_number(field))
        {
            settle_time(&mut roles, &rows[0], options);
            return Ok(Some((Format::Csv, Table::new(Format::Csv, delimiter, &roles, Vec::new())?)));
        }
    }
    Ok(None)
}

fn with_header(lines: &[Line], options: &Options) -> Result<Option<(Format, Table)>> {
    let header = lines[0].text.trim_ascii_start();
    let header = header.strip_prefix(b"#").unwrap_or(header);
    for delimiter in Delimiter::ALL {
        let names = delimiter.fields(header);
        let rows = rows(&lines[1..], delimiter);
        let mut roles: Vec<_> = names.iter().map(|name| Role::named(name)).collect();
        let Some(first) = rows.first() else {
            ensure!(delimiter == Delimiter::Space || !roles.iter().copied().any(is_place), crate::EMPTY);
            continue;
        };
        if names.len() < 2
            || looks_like_data(header)
            || !rows.iter().take(3).any(|row| row.len() >= 2 && row.len() <= names.len())
            || first.iter().all(|field| !is_number(field))
                && first.iter().any(|field| is_place(Role::named(field)))
            || options.columns.as_ref().is_some_and(|columns| !assign(columns, &names, &mut roles))
        {
            continue;
        }
        let understood = roles.iter().filter(|&&role| role != Role::Ignored).count();
        // "Trace of block accesses" is no header.
        let is_prose =
            delimiter == Delimiter::Space && understood * 2 < roles.len() && options.columns.is_none();
        let header: Vec<_> = names.iter().map(|name| plain(name)).collect();
        // A line above another title is a title too, whatever format the rows below them have.
        let is_above_data = lines[1..]
            .iter()
            .find(|line| !is_comment(&line.text))
            .is_some_and(|line| looks_like_data(&line.text));
        if let Some(format) =
            known_format(&rows, options).filter(|&format| is_above_data || known::fits(format, first))
        {
            let fixed = known::roles(format, &rows);
            let agrees = roles.iter().zip(&fixed).all(|(role, fixed)| role.allows(*fixed));
            if (agrees || options.format.is_some() && !roles.iter().copied().any(is_place))
                && roles.len() >= fixed.len()
            {
                return Ok(Some((format, Table::new(format, delimiter, &fixed, header)?)));
            }
        }
        let lists_files = roles.contains(&Role::File) && understood == roles.len();
        if !is_prose && (roles.iter().copied().any(is_place) || lists_files) {
            settle_time(&mut roles, first, options);
            return Ok(Some((Format::Csv, Table::new(Format::Csv, delimiter, &roles, header)?)));
        }
        // Its columns are not those of the format that its rows resemble, so it must not pass for a title.
        if !is_prose && understood > 0 && first.len() == names.len() && !is_comment(&lines[0].text) {
            bail!(
                "the header names no offset, sector, page or block: name one with --columns, as in offset=NAME"
            );
        }
    }
    Ok(None)
}

fn is_place(role: Role) -> bool {
    matches!(role, Role::Place(_) | Role::Id)
}

/// Applies `--columns`, and says whether the row has all that it names.
fn assign(columns: &Columns, names: &[&[u8]], roles: &mut [Role]) -> bool {
    let is_length = |role| matches!(role, Role::Length(_) | Role::Size | Role::Count);
    let competes = |a: Role, b: Role| {
        let is_same = std::mem::discriminant(&a) == std::mem::discriminant(&b);
        is_same || (is_place(a) && is_place(b)) || (is_length(a) && is_length(b))
    };
    for role in roles.iter_mut().filter(|role| columns.0.iter().any(|(chosen, _)| competes(*chosen, **role)))
    {
        *role = Role::Ignored;
    }
    columns.0.iter().all(|(role, column)| {
        let is_named = |name: &&[u8]| {
            *name == column.as_bytes() || name.is_ascii() && plain(name) == plain(column.as_bytes())
        };
        let index = names.iter().position(is_named).or_else(|| column.parse::<usize>().ok()?.checked_sub(1));
        index.and_then(|index| roles.get_mut(index)).map(|slot| *slot = *role).is_some()
    })
}

/// A time whose name gives no unit is in seconds, unless it is so large that it must be a date in a finer one.
fn settle_time(roles: &mut [Role], first: &[&[u8]], options: &Options) {
    for (index, role) in roles.iter_mut().enumerate() {
        match *role {
            Role::Time(_) if !options.clock => *role = Role::Ignored,
            Role::Time(None) => {
                let count = first.get(index).and_then(|field| number::time(field, 1)).unwrap_or(0);
                *role = Role::Time(Some(match count.max(1).ilog10() {
                    ..=11 => SECOND,
                    12..=14 => MILLISECOND,
                    15..=16 => MICROSECOND,
                    17 => FILETIME,
                    _ => 1,
                }));
            }
            _ => {}
        }
    }
}
