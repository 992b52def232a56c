//! Separates strace's lines from the program's output, when both went to standard error.
//!
//! strace writes a call in two pieces, one on entry and one on return. So other text, including strace's own
//! notices, can appear between lines, before a line, or between the two pieces:
//!
//! ```text
//! password: read(0, "x", 1) = 1
//! write(1, "one\ntwo\n", 8one
//! two
//! ) = 8
//! ```

use std::borrow::Cow;

use memchr::memmem;

use super::{
    calls::{FOLLOWED, is_followed, is_fork},
    syntax::{self, Call, Prefix},
};
use crate::{
    fault::{Fault, quote},
    parser::is_comment,
};

/// System calls whose names merely end in that of a followed one. Those with `_` before that ending need no entry.
const LOOKALIKES: [&[u8]; 2] = [b"vmsplice", b"oldfstat"];

/// The first piece of a call, and whatever followed it on its line.
struct Cut {
    prefix: Prefix,
    text: Vec<u8>,
    /// The line is certainly strace's, and dropping it would corrupt the trace.
    is_needed: bool,
    line: u64,
}

#[derive(Default)]
pub(super) struct Separator {
    cut: Option<Cut>,
    in_summary: bool,
    /// How many lines held other text, and the first of them.
    mixed: u64,
    first_mixed: u64,
}

/// A line of strace's, without the lines that interrupted it.
type Joined<'a> = (Prefix, Cow<'a, [u8]>);

impl Separator {
    /// Takes the line numbered `number`, and returns the call or exit that it completes.
    pub fn take<'a>(&mut self, line: &'a [u8], number: u64) -> Result<Option<Joined<'a>>, Fault> {
        let (prefix, text) = syntax::prefix(line);
        let name = syntax::name(text);
        let follows = name.is_some_and(is_followed);
        let is_whole = is_whole(text);
        // The output of a write may look like a call, as `f(x) = 1` does.
        let is_printed =
            name.is_some() && !follows && self.cut.as_ref().is_some_and(|cut| is_write(&cut.text));
        let awaits_rest = self.cut.as_ref().is_some_and(|cut| cut.is_needed);
        if is_whole && !(is_printed && awaits_rest) {
            self.abandon()?;
            let glued = name.filter(|_| !follows).and_then(followed_ending);
            if glued.is_some() {
                self.note(number);
            }
            return Ok(Some((prefix, text[glued.unwrap_or(0)..].into())));
        }
        if !awaits_rest && let Some(start) = (!follows).then(|| late_start(line)).flatten() {
            self.note(number);
            return self.take(&line[start..], number);
        }
        if name.is_some() && !awaits_rest {
            self.abandon()?;
            let is_needed = follows && has_real_start(text) && (is_write(text) || !syntax::is_closed(text));
            self.cut = Some(Cut { prefix, text: text.to_vec(), is_needed, line: number });
            return Ok(None);
        }
        let rest = line.trim_ascii_end();
        let is_last_piece = syntax::result(rest).is_some() || syntax::unfinished(rest).is_some();
        if let Some(cut) = self.cut.take_if(|_| is_last_piece) {
            if !cut.text.ends_with(b" attached") {
                self.note(cut.line);
            }
            return Ok(Some((cut.prefix, [&cut.text, rest].concat().into())));
        }
        self.in_summary |= text.starts_with(b"% time");
        // Notices, signals, stack traces and hex dumps.
        let is_own = ["strace:", "--- ", "> ", "| "].iter().any(|mark| text.starts_with(mark.as_bytes()));
        if !is_own && !self.in_summary && !is_comment(line) {
            self.note(number);
        }
        Ok(None)
    }

    /// Gives up waiting for the rest of a call.
    pub fn abandon(&mut self) -> Result<(), Fault> {
        match self.cut.take() {
            Some(cut) if cut.is_needed => return Err(not_whole(&cut.text)),
            Some(cut) => self.note(cut.line),
            None => {}
        }
        Ok(())
    }

    fn note(&mut self, line: u64) {
        self.first_mixed = if self.mixed == 0 { line } else { self.first_mixed.min(line) };
        self.mixed += 1;
    }

    pub fn warning(&self) -> Option<String> {
        (self.mixed > 0).then(|| {
            format!(
                "line {}: skipped the program's own output, on {} of the lines: `strace -o FILE` keeps it out",
                self.first_mixed, self.mixed
            )
        })
    }
}

pub(super) fn not_whole(text: &[u8]) -> Fault {
    format!("{} is not a whole system call: `strace -o FILE` keeps the program's output out", quote(text))
        .into()
}

/// Whether strace ended this line itself.
fn is_whole(text: &[u8]) -> bool {
    match syntax::name(text) {
        Some(name) => {
            syntax::unfinished(text).is_some()
                || (is_followed(name) && syntax::result(text).is_some())
                || Call::parse(text).is_some()
        }
        None => syntax::resumed(text).is_some() || syntax::is_exit(text),
    }
}

fn is_write(text: &[u8]) -> bool {
    matches!(syntax::name(text), Some(b"write" | b"writev" | b"sendfile" | b"splice"))
}

/// Distinguishes `read(3, ` from the `read(fd, ` of a program that prints source code.
fn has_real_start(text: &[u8]) -> bool {
    syntax::name(text).is_some_and(|name| {
        let arguments = &text[name.len() + 1..];
        is_fork(name) || matches!(arguments, [b'0'..=b'9' | b'"', ..] | [b'A', b'T', b'_', ..])
    })
}

/// Where the name of a followed call starts in `word`, if output ran into it as in `doneclose`.
fn followed_ending(word: &[u8]) -> Option<usize> {
    let starts = FOLLOWED.iter().filter_map(|name| Some(word.strip_suffix(name.as_bytes())?.len()));
    starts.min().filter(|&start| !word[..start].ends_with(b"_") && !LOOKALIKES.contains(&word))
}

/// Where a line of strace's starts after output that had no newline.
fn late_start(line: &[u8]) -> Option<usize> {
    /// Each try may scan the line, so this keeps a long one from taking quadratic time.
    const MOST_TRIES: usize = 64;
    let line = line.trim_ascii_end();
    let indent = line.len() - line.trim_ascii_start().len();
    let is_hex_dump = line[indent..].starts_with(b"| ") && line.ends_with(b" |");
    let marked = ["[pid ", "<... ", "+++ "].into_iter().find_map(|mark| {
        let start = memmem::rfind(line, mark.as_bytes()).filter(|&start| start > indent)?;
        let text = syntax::prefix(&line[start..]).1;
        (syntax::name(text).is_some() || is_whole(text)).then_some(start)
    });
    let named = || {
        let mut starts =
            memchr::memchr_iter(b'(', line).filter_map(|bracket| followed_ending(&line[..bracket]));
        let is_call = |text| has_real_start(text) && is_whole(text);
        starts.by_ref().take(MOST_TRIES).find(|&start| start > indent && is_call(&line[start..]))
    };
    marked.or_else(named).filter(|_| !is_hex_dump)
}
