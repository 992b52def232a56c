//! The words of a case's text: `KEY=VALUE`, or a bare flag.

use anyhow::{Context, Result, bail, ensure};
use forerun_text::{parse_duration, parse_size};

/// The statements of a text, each as its words. A `;` or a line's end closes one, and `#` starts a comment.
pub(crate) fn statements(text: &str) -> Vec<Vec<&str>> {
    let lines = text.lines().filter_map(|line| line.split('#').next());
    let statements =
        lines.flat_map(|line| line.split(';')).map(|statement| statement.split_whitespace().collect());
    statements.filter(|words: &Vec<_>| !words.is_empty()).collect()
}

/// The inverse of [`statements`], on one line.
pub(crate) fn joined<S: std::borrow::Borrow<str>>(statements: &[Vec<S>]) -> String {
    statements.iter().map(|words| words.join(" ")).collect::<Vec<_>>().join("; ")
}

fn with_unit(amount: u64, units: &[(u64, &str)]) -> String {
    let (scale, unit) = units.iter().find(|(scale, _)| amount.is_multiple_of(*scale)).unwrap_or(&(1, ""));
    format!("{}{unit}", amount / scale)
}

/// Exactly, so that it reads back the same.
pub(crate) fn size_text(bytes: u64) -> String {
    with_unit(bytes, &[(1 << 30, "G"), (1 << 20, "M"), (1 << 10, "K")])
}

pub(crate) fn time_text(nanoseconds: u64) -> String {
    with_unit(nanoseconds, &[(1_000_000, "ms"), (1000, "us"), (1, "ns")])
}

/// The words of one statement that have not been consumed yet.
pub(crate) struct Words<'a>(pub Vec<&'a str>);

impl<'a> Words<'a> {
    pub fn flag(&mut self, name: &str) -> bool {
        self.0.iter().position(|word| *word == name).map(|place| self.0.remove(place)).is_some()
    }

    pub fn text(&mut self, key: &str) -> Option<&'a str> {
        let value = |word: &'a str| word.strip_prefix(key)?.strip_prefix('=');
        let place = self.0.iter().position(|word| value(word).is_some())?;
        value(self.0.remove(place))
    }

    fn number(
        &mut self,
        key: &str,
        (least, most): (u64, u64),
        parse: fn(&str) -> Result<u64>,
        show: fn(u64) -> String,
    ) -> Result<Option<u64>> {
        let Some(text) = self.text(key) else { return Ok(None) };
        let value = parse(text).with_context(|| format!("`{key}={text}`"))?;
        ensure!((least..=most).contains(&value), "`{key}` takes {} to {}", show(least), show(most));
        Ok(Some(value))
    }

    pub fn count(&mut self, key: &str, least: u64, most: u64) -> Result<Option<u64>> {
        self.number(
            key,
            (least, most),
            |text| text.parse().context("that is not a whole number"),
            |count| count.to_string(),
        )
    }

    pub fn size(&mut self, key: &str, least: u64, most: u64) -> Result<Option<u64>> {
        self.number(key, (least, most), parse_size, size_text)
    }

    /// In nanoseconds, and 0 if it is absent.
    pub fn time(&mut self, key: &str) -> Result<u64> {
        let parse = |text: &str| Ok(u64::try_from(parse_duration(text)?.as_nanos())?);
        Ok(self.number(key, (0, 60_000_000_000), parse, time_text)?.unwrap_or(0))
    }

    pub fn choice<T: Copy>(&mut self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        self.text(key).map(|text| choose(key, text, choices)).transpose()
    }

    pub fn finish(self, statement: &str) -> Result<()> {
        match self.0.first() {
            Some(word) => bail!("`{word}` is unknown, repeated or out of place in {statement}"),
            None => Ok(()),
        }
    }
}

pub(crate) fn choose<T: Copy>(what: &str, text: &str, choices: &[(&str, T)]) -> Result<T> {
    choices.iter().find(|(name, _)| *name == text).map(|(_, value)| *value).with_context(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("there is no {what} `{text}`: choose from {}", names.join(", "))
    })
}
