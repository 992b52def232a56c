//! The short text form of a report.

use std::fmt;

use forerun_text::{Table, inert, tail};

use crate::{
    Report, findings,
    listing::{self, ASKED, FETCHED, WAITED, WASTED},
    outlook,
    wording::{counted, format_median},
};

const WIDTH: usize = 80;
const MOST_FILES: usize = 8;
const NAME_WIDTH: usize = 24;

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        paragraph(out, "", &listing::overview(self))?;
        for warning in &self.warnings {
            writeln!(out, "warning: {}", inert(warning.as_bytes()))?;
        }
        writeln!(out)?;
        for figure in listing::ALL {
            writeln!(out, "{:<13}{:>10}  {}", figure.title, figure.text(self, &self.total), figure.meaning)?;
        }
        if let Some(median) = format_median(&self.lifetimes.from_insertion) {
            writeln!(out, "The median evicted page lived {median}.")?;
        }
        if !self.files.is_empty() {
            writeln!(out, "\n{}", busiest_files(self))?;
        }
        if self.files.len() > MOST_FILES {
            writeln!(out, "and {}", counted((self.files.len() - MOST_FILES) as u64, "more file"))?;
        }
        writeln!(out, "\n{}", outlook::TITLE)?;
        match &self.outlook {
            Ok(comparison) => {
                let mut table = Table::new(outlook::COLUMNS);
                comparison.rows().iter().for_each(|row| table.row(&row.cells));
                paragraph(out, "  ", &comparison.premise())?;
                table.to_string().lines().try_for_each(|line| writeln!(out, "  {line}"))?;
            }
            Err(why) => paragraph(out, "  ", why)?,
        }
        let findings = findings::of(self);
        if findings.is_empty() {
            writeln!(out, "\n{}", findings::NONE)?;
        }
        for finding in findings {
            writeln!(out, "\n{}", finding.title)?;
            paragraph(out, "  ", &finding.evidence)?;
            for remedy in finding.remedies {
                writeln!(out, "  try: {}\n       {}", remedy.command, remedy.effect)?;
            }
        }
        Ok(())
    }
}

fn busiest_files(report: &Report) -> Table {
    let figures = [ASKED, FETCHED, WASTED, WAITED];
    let mut table =
        Table::new(["file", "pattern"].into_iter().chain(figures.iter().map(|figure| figure.title)))
            .text_columns(2);
    for file in report.files.iter().take(MOST_FILES) {
        let names = [tail(&report.name(file), NAME_WIDTH), file.pattern().name().to_owned()];
        table.row(names.into_iter().chain(figures.iter().map(|figure| figure.text(report, &file.counts))));
    }
    table
}

fn paragraph(out: &mut fmt::Formatter<'_>, indent: &str, text: &str) -> fmt::Result {
    let mut line = String::new();
    for word in inert(text.as_bytes()).split(' ') {
        if !line.is_empty() && indent.len() + line.len() + word.len() > WIDTH {
            writeln!(out, "{indent}{}", std::mem::take(&mut line).trim_end())?;
        }
        line.extend([word, " "]);
    }
    writeln!(out, "{indent}{}", line.trim_end())
}
