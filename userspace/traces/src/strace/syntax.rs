//! The syntax of an strace line: `PID TIME name(arguments) = result <duration>`.

use memchr::memmem;

use crate::number::{SECOND, digits, hexadecimal, time};

/// The fields before the call.
pub(super) struct Prefix {
    pub task: Option<u32>,
    /// The task is printed as `7`, as with -o, and not as `[pid 7]`.
    pub is_bare: bool,
    pub time: Option<Stamp>,
}

pub(super) enum Stamp {
    /// From -t or -tt.
    OfDay(i128),
    /// From -ttt or -r.
    Seconds(i128),
}

fn first_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii_start();
    text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()))
}

/// `123` or, from -y, `123<what it stands for>`.
pub(super) fn decorated(text: &[u8]) -> (&[u8], Option<&[u8]>) {
    match (memchr::memchr(b'<', text), memchr::memrchr(b'>', text)) {
        (Some(open), Some(close)) if open < close => (&text[..open], Some(&text[open + 1..close])),
        _ => (text, None),
    }
}

pub(super) fn prefix(line: &[u8]) -> (Prefix, &[u8]) {
    let task = |word: &[u8]| u32::try_from(digits(decorated(word.trim_ascii()).0)?).ok();
    let line = line.trim_ascii();
    let (task, rest) = match (line.strip_prefix(b"[pid"), memchr::memchr(b']', line)) {
        (Some(_), Some(close)) => (task(&line[4..close]), &line[close + 1..]),
        _ => task(first_word(line).0).map_or((None, line), |task| (Some(task), first_word(line).1)),
    };
    let (word, after) = first_word(rest);
    let stamp = match word.split(|&byte| byte == b':').collect::<Vec<_>>()[..] {
        _ if !word.first().is_some_and(u8::is_ascii_digit) => None,
        [hours, minutes, seconds] => [(hours, 3600), (minutes, 60), (seconds, 1)]
            .into_iter()
            .map(|(count, unit)| time(count, unit * SECOND))
            .sum::<Option<i128>>()
            .map(Stamp::OfDay),
        _ => time(word, SECOND).map(Stamp::Seconds),
    };
    let mut rest = if stamp.is_some() { after } else { rest }.trim_ascii_start();
    // The call's number and address, from -n and -i.
    while let (Some(b'['), Some(close)) = (rest.first(), memchr::memchr(b']', rest)) {
        rest = rest[close + 1..].trim_ascii_start();
    }
    (Prefix { task, is_bare: task.is_some() && !line.starts_with(b"["), time: stamp }, rest)
}

/// The name of the call with which `text` starts.
pub(super) fn name(text: &[u8]) -> Option<&[u8]> {
    let length = text.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"_?".contains(byte)).count();
    (length > 0 && text.get(length) == Some(&b'(')).then(|| &text[..length])
}

/// The first half of a call that another task's line interrupted.
pub(super) fn unfinished(text: &[u8]) -> Option<&[u8]> {
    let mark = text.ends_with(b" ...>").then(|| memchr::memrchr(b'<', text))??;
    Some(text[..mark].trim_ascii_end())
}

/// Its second half.
pub(super) fn resumed(text: &[u8]) -> Option<&[u8]> {
    const MARK: &[u8] = b" resumed>";
    let text = text.strip_prefix(b"<... ")?;
    Some(&text[memmem::find(text, MARK)? + MARK.len()..])
}

/// Whether the line reports a task's exit.
pub(super) fn is_exit(text: &[u8]) -> bool {
    text.starts_with(b"+++ ") && text.ends_with(b" +++")
}

/// The digits with which `text` starts. A path from -y may follow them, or the program's output.
pub(super) fn leading_number(text: &[u8]) -> Option<u64> {
    digits(&text[..text.iter().take_while(|byte| byte.is_ascii_digit()).count()])
}

/// Splits a call at the last `) = RESULT`, without trusting the quotes and brackets before it.
pub(super) fn result(text: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr::memrchr_iter(b'=', text).find_map(|equals| {
        let (before, result) =
            (text[..equals].trim_ascii_end().strip_suffix(b")")?, text[equals + 1..].strip_prefix(b" ")?);
        let length =
            result.iter().take_while(|byte| byte.is_ascii_hexdigit() || b"-?x".contains(byte)).count();
        let is_result = matches!(result.first()?, b'0'..=b'9' | b'-' | b'?')
            && matches!(result.get(length), None | Some(b' ' | b'<'));
        is_result.then_some((before, result))
    })
}

/// Whether the call with which `text` starts has its closing bracket.
pub(super) fn is_closed(text: &[u8]) -> bool {
    name(text).is_some_and(|name| split_arguments(&text[name.len() + 1..], &mut Vec::new()).is_some())
}

pub(super) struct Call<'a> {
    pub name: &'a [u8],
    /// All that is between the brackets.
    inside: &'a [u8],
    arguments: Vec<&'a [u8]>,
    /// `None` if the call failed or never returned.
    pub result: Option<u64>,
    /// The path that -y shows beside the result.
    pub result_path: Option<&'a [u8]>,
}

impl<'a> Call<'a> {
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let name = name(text)?;
        let (text, mut arguments) = (&text[name.len() + 1..], Vec::new());
        let close = split_arguments(text, &mut arguments)?;
        let rest = text[close + 1..].trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start();
        Self::new(name, &text[..close], arguments, rest)
    }

    /// Parses a call that the program's output interrupted. The arguments before that output, and the result,
    /// are valid.
    pub fn salvage(text: &'a [u8]) -> Option<Self> {
        let name = name(text)?;
        let ((inside, rest), mut arguments) = (result(&text[name.len() + 1..])?, Vec::new());
        split_arguments(inside, &mut arguments);
        Self::new(name, inside, arguments, rest)
    }

    fn new(name: &'a [u8], inside: &'a [u8], arguments: Vec<&'a [u8]>, rest: &'a [u8]) -> Option<Self> {
        let length = rest.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
        let result_path =
            rest[length..].strip_prefix(b"<").and_then(|path| Some(&path[..memchr::memchr(b'>', path)?]));
        (!rest.is_empty()).then_some(Self {
            name,
            inside,
            arguments,
            result: digits(&rest[..length]),
            result_path,
        })
    }

    /// Empty if there is none.
    pub fn argument(&self, index: usize) -> &'a [u8] {
        self.arguments.get(index).copied().unwrap_or_default()
    }

    /// Counts from 0 at the last. It is for arguments that hold no comma.
    pub fn argument_from_end(&self, index: usize) -> &'a [u8] {
        let is_complete = self.inside.iter().filter(|&&byte| byte == b',').nth(index + 2).is_some();
        self.inside
            .rsplit(|&byte| byte == b',')
            .nth(index)
            .filter(|_| is_complete)
            .unwrap_or_default()
            .trim_ascii()
    }

    /// A string argument, unquoted and with the escapes of -x decoded. Other escapes stay, since paths are
    /// only compared with each other.
    pub fn string(&self, index: usize) -> Option<Vec<u8>> {
        let mut rest = self.argument(index).strip_prefix(b"\"")?.strip_suffix(b"\"")?;
        let mut string = Vec::new();
        while let Some(&first) = rest.first() {
            let escaped = rest.strip_prefix(b"\\x").and_then(|code| hexadecimal(code.get(..2)?));
            string.push(escaped.map_or(first, |byte| byte as u8));
            rest = &rest[if escaped.is_some() { 4 } else { 1 }..];
        }
        Some(string)
    }

    /// Whether a flag appears outside the strings.
    pub fn has(&self, flag: &str) -> bool {
        self.after(flag).is_some()
    }

    /// The number after `key`, as in `st_size=42`.
    pub fn number_after(&self, key: &str) -> Option<u64> {
        leading_number(self.after(key)?)
    }

    fn after(&self, key: &str) -> Option<&'a [u8]> {
        let mut plain = self.arguments.iter().filter(|argument| !argument.starts_with(b"\""));
        plain.find_map(|argument| Some(&argument[memmem::find(argument, key.as_bytes())? + key.len()..]))
    }
}

/// Collects the arguments, and returns where the closing bracket is. With none, the last argument is all the rest.
fn split_arguments<'a>(text: &'a [u8], arguments: &mut Vec<&'a [u8]>) -> Option<usize> {
    let mut start = 0;
    loop {
        let length = argument_length(&text[start..]);
        let end = length.map_or(text.len(), |length| start + length);
        arguments.push(text[start..end].trim_ascii());
        if *text.get(end)? == b')' {
            return Some(end);
        }
        start = end + 1;
    }
}

/// The length of the first argument, up to the comma or bracket that ends it.
fn argument_length(text: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (0usize, 0);
    loop {
        match *text.get(at)? {
            b'"' => {
                at += 1;
                while *text.get(at)? != b'"' {
                    at += 1 + usize::from(text[at] == b'\\');
                }
            }
            // A path from -y may hold commas and brackets.
            b'<' if text.get(at + 1) == Some(&b'/') => at += memchr::memchr(b'>', &text[at..])?,
            b',' | b')' if depth == 0 => return Some(at),
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
}
