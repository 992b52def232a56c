//! `forerun export`.

use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::{Context, ensure};
use forerun_report::{Source, export};
use forerun_text::say;

/// Convert a recording for spreadsheets, scripts, fio or libCacheSim
#[derive(clap::Args)]
pub struct Args {
    /// A file from `forerun record`, or - for standard input
    #[arg(value_name = "FILE")]
    recording: PathBuf,
    /// What to convert it to
    #[arg(long, value_enum, ignore_case = true, default_value = "csv")]
    format: Format,
    /// Write to this file (mode 0600) instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A header, then a row for each event
    Csv,
    /// A JSON object for each event
    Jsonl,
    /// Reads and faults, for fio --read_iolog
    Fio,
    /// A binary record for each page reference, for libCacheSim
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let format = match args.format {
        Format::Csv => export::Format::Csv,
        Format::Jsonl => export::Format::JsonLines,
        Format::Fio => export::Format::FioLog,
        Format::OracleGeneral => export::Format::OracleGeneral,
    };
    let source = Source::open(&args.recording)?;
    let output: Box<dyn Write> = match &args.output {
        Some(path) => Box::new(source.create_output(path)?),
        None => {
            let garbles = format == export::Format::OracleGeneral && io::stdout().is_terminal();
            ensure!(!garbles, "oracle-general is binary: send it to a file with -o");
            Box::new(io::stdout().lock())
        }
    };
    for warning in export::write(&source, format, output).context("cannot export")? {
        say(format_args!("warning: {warning}"));
    }
    Ok(ExitCode::SUCCESS)
}
