//! Finding a table's delimiter, header and format.
//!
//! The risk is to mistake a damaged record for a title, or a title for a header. So a line that looks like
//! data is never skipped, and a header must match the row below it.

use anyhow::{Context, Result, bail, ensure};

use super::{
    Table,
    fields::Delimiter,
    known::{self, KNOWN},
    role::{self, Columns, FILETIME, Role, plain},
};
use crate::{
    Format, Options,
    fault::quote,
    number::{self, MICROSECOND, MILLISECOND, SECOND, is_lost_number, is_number},
    parser::{Found, Line, is_comment},
    reader::EMPTY,
};

const MOST_TITLES: usize = 20;

/// Whether a line may be a record, valid or damaged.
pub(crate) fn looks_like_data(line: &[u8]) -> bool {
    let has_numbers = |delimiter: Delimiter| {
        let fields = delimiter.fields(line);
        delimiter != Delimiter::Space
            && fields.len() > 2
            && fields.iter().filter(|field| is_number(field)).count() > 1
    };
    let text = line.trim_ascii();
    let is_lost_number = is_lost_number(text) || String::from_utf8_lossy(text).chars().all(char::is_numeric);
    !is_comment(line)
        && (is_lost_number || is_mostly_numbers(line) || Delimiter::ALL.into_iter().any(has_numbers))
}

/// Whether a line is mostly numbers, or starts with a number and has no word.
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
    let first = sample.iter().find(|line| !is_comment(&line.text)).context(EMPTY)?;
    let (number, text) = (first.number, quote(&first.text));
    match (options.format, &options.columns) {
        (_, Some(_)) => bail!("line {number}: {text} does not have the columns that --columns names"),
        (Some(Format::Csv), _) => {
            bail!(
                "line {number}: {text} names no offset, sector, page, block or key: name one with --columns"
            )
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

/// The format that most of the rows have, and any that nearly as many have. A damaged row is left for the parser to
/// report.
fn known_formats(rows: &[Vec<&[u8]>], options: &Options) -> Vec<Format> {
    if options.columns.is_some() {
        return Vec::new();
    }
    let allowed = KNOWN.into_iter().filter(|format| options.format.is_none_or(|chosen| chosen == *format));
    let votes: Vec<_> =
        allowed.map(|format| (format, rows.iter().filter(|row| known::fits(format, row)).count())).collect();
    let most = votes.iter().map(|&(_, count)| count).max().unwrap_or(0);
    let is_likely = |&(format, count): &(Format, usize)| {
        count > 0 && count * 4 >= most * 3 && (count * 2 >= rows.len() || known::fits(format, &rows[0]))
    };
    votes.into_iter().filter(is_likely).map(|(format, _)| format).collect()
}

/// Reads the rows as one of `formats`. If there are several, it picks the only one for which the values are
/// typical, with a warning.
fn known_table(
    formats: &[Format],
    delimiter: Delimiter,
    rows: &[Vec<&[u8]>],
    header: &[String],
    options: &Options,
) -> Result<Option<(Format, Table)>> {
    let is_typical = |format: &&Format| {
        rows.iter().filter(|row| known::is_typical(**format, row)).count() * 2 > rows.len()
    };
    let names = formats.iter().map(|format| format.name()).collect::<Vec<_>>().join(" and ");
    let (format, warning) = match (formats, &formats.iter().filter(is_typical).collect::<Vec<_>>()[..]) {
        ([], _) => return Ok(None),
        // ARC traces are written with spaces, and any other table of four numbers has their shape.
        (&[Format::Arc], _) if delimiter != Delimiter::Space && options.format.is_none() => {
            let warning =
                "rows of four numbers were read as arc: --format arc confirms it, and --columns names others";
            (Format::Arc, Some(warning.to_owned()))
        }
        (&[format], _) => (format, None),
        (_, &[&format]) => (
            format,
            Some(format!("the rows fit the formats {names}, and were read as {format}: --format chooses")),
        ),
        _ => bail!("the rows fit the formats {names}: choose one with --format"),
    };
    let mut table = Table::new(format, delimiter, &known::roles(format, rows), header.to_vec(), rows)?;
    table.notes.extend(warning);
    Ok(Some((format, table)))
}

fn without_header(lines: &[Line], options: &Options) -> Result<Option<(Format, Table)>> {
    if is_comment(&lines[0].text) {
        return Ok(None);
    }
    let is_data = looks_like_data(&lines[0].text);
    for delimiter in Delimiter::ALL {
        let rows = rows(lines, delimiter);
        let mut formats = known_formats(&rows, options);
        formats.retain(|&format| is_data || known::fits(format, &rows[0]));
        if let Some(table) = known_table(&formats, delimiter, &rows, &[], options)? {
            return Ok(Some(table));
        }
        let mut roles = vec![Role::Ignored; rows[0].len()];
        if options.columns.as_ref().is_some_and(|columns| assign(columns, &[], &mut roles))
            && (roles.len() > 1 || is_list(lines, delimiter) && roles == [Role::Id])
            && roles.iter().enumerate().any(|(index, role)| match role {
                Role::Place(_) => is_number(rows[0][index]),
                Role::Id => {
                    is_number(rows[0][index]) || rows.get(1).is_none_or(|next| are_alike(&rows[0], next))
                }
                _ => false,
            })
        {
            settle_time(&mut roles, &rows[0], options);
            return Ok(Some((Format::Csv, Table::new(Format::Csv, delimiter, &roles, Vec::new(), &rows)?)));
        }
    }
    Ok(None)
}

/// Whether two rows have their numbers in the same columns, as a header and a record seldom do.
fn are_alike(a: &[&[u8]], b: &[&[u8]]) -> bool {
    a.iter().map(|field| is_number(field)).eq(b.iter().map(|field| is_number(field)))
}

/// Whether the lines are a single column. It counts as comma-separated.
fn is_list(lines: &[Line], delimiter: Delimiter) -> bool {
    delimiter == Delimiter::Byte(b',')
        && Delimiter::ALL.into_iter().all(|any| rows(lines, any).iter().take(3).any(|row| row.len() == 1))
}

/// Whether a header can be that of a public format. If not, its own names say what the columns are.
fn is_header_of(
    format: Format,
    fixed: &[Role],
    header: &[String],
    roles: &[Role],
    options: &Options,
) -> bool {
    let names_place = roles.iter().copied().any(is_place);
    let agrees = roles.iter().zip(fixed).all(|(role, fixed)| role.allows(*fixed));
    roles.len() >= fixed.len()
        && match format {
            Format::Tencent if header == known::TENCENT_HEADER => true,
            _ if options.format.is_some() => agrees || !names_place,
            // Many other tables have the same layout, with different units.
            Format::Alibaba | Format::Twitter => agrees && !names_place,
            Format::Tencent => agrees && (!names_place || roles.contains(&Role::Operation)),
            _ => agrees,
        }
}

fn with_header(lines: &[Line], options: &Options) -> Result<Option<(Format, Table)>> {
    let header = lines[0].text.trim_ascii_start();
    let header = header.strip_prefix(b"#").unwrap_or(header);
    for delimiter in Delimiter::ALL {
        let names = delimiter.fields(header);
        let rows = rows(&lines[1..], delimiter);
        let mut roles = role::of_header(&names);
        let Some(first) = rows.first() else {
            ensure!(delimiter == Delimiter::Space || !roles.iter().copied().any(is_place), EMPTY);
            continue;
        };
        let lists_keys = roles == [Role::Id]
            && is_list(&lines[1..], delimiter)
            && !rows.iter().take(3).any(|row| row.first().is_some_and(|key| looks_like_data(key)));
        let has_columns = rows.iter().take(3).any(|row| row.len() >= 2 && row.len() <= names.len());
        // With text keys and columns chosen by number, only a known name distinguishes a header from a
        // record.
        let is_record = roles.iter().all(|&role| role == Role::Ignored)
            && are_alike(&names, first)
            && options.columns.as_ref().is_some_and(|columns| assign(columns, &[], &mut roles.clone()));
        if !(has_columns || lists_keys)
            || is_record
            || looks_like_data(header)
            || first.iter().all(|field| !is_number(field))
                && first.iter().any(|field| is_place(Role::named(field)))
            || options.columns.as_ref().is_some_and(|columns| !assign(columns, &names, &mut roles))
        {
            continue;
        }
        let understood = roles.iter().filter(|&&role| role != Role::Ignored).count();
        // A sentence such as "Trace of block accesses" is not a header.
        let is_prose =
            delimiter == Delimiter::Space && understood * 2 < roles.len() && options.columns.is_none();
        let header: Vec<_> = names.iter().map(|name| plain(name)).collect();
        // A line above another title is a title too, whatever format the rows below them have.
        let is_above_data = lines[1..]
            .iter()
            .find(|line| !is_comment(&line.text))
            .is_some_and(|line| looks_like_data(&line.text));
        let mut formats = known_formats(&rows, options);
        formats.retain(|&format| {
            (is_above_data || known::fits(format, first))
                && is_header_of(format, &known::roles(format, &rows), &header, &roles, options)
        });
        if let Some(table) = known_table(&formats, delimiter, &rows, &header, options)? {
            return Ok(Some(table));
        }
        let lists_files = roles.contains(&Role::File) && understood == roles.len();
        if !is_prose && (roles.iter().copied().any(is_place) || lists_files) {
            settle_time(&mut roles, first, options);
            return Ok(Some((Format::Csv, Table::new(Format::Csv, delimiter, &roles, header, &rows)?)));
        }
        // This header contradicts the format that the rows resemble, so it must not be skipped as a title.
        if !is_prose && understood > 0 && first.len() == names.len() && !is_comment(&lines[0].text) {
            bail!(
                "the header names no offset, sector, page, block or key: name one with --columns, as in offset=NAME"
            );
        }
    }
    Ok(None)
}

fn is_place(role: Role) -> bool {
    matches!(role, Role::Place(_) | Role::Id)
}

/// Applies `--columns`, and returns whether the row has every column that it names.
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
