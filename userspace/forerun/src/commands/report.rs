//! `forerun report`.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forerun_report::{Profile, Progress, Report, Source, Stage};
use forerun_text::inert_path;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Explain a recording: patterns, waste, lifetimes, what forerun would gain, and the settings to try
///
/// Prints a short summary. With -o it also writes one HTML file that needs no network. The estimate comes from a
/// simulation of the recorded disk, and is given only if that reproduces the recording.
#[derive(clap::Args)]
pub struct Args {
    /// A file from `forerun record`, or - for standard input
    #[arg(value_name = "FILE")]
    recording: PathBuf,
    /// Write the full report to this file (mode 0600)
    #[arg(short, long, value_name = "PAGE.html")]
    output: Option<PathBuf>,
    /// List and plot only the files whose path contains this text
    #[arg(long, value_name = "TEXT", requires = "output")]
    files: Option<String>,
    /// Estimate as if the files were on this kind of disk [default: the recorded one, as measured]
    #[arg(long, value_name = "PROFILE", value_parser = profile())]
    disk: Option<Profile>,
    /// Print one JSON object in place of the summary; its `speedup` is the estimate, or null
    #[arg(long)]
    json: bool,
}

fn profile() -> impl TypedValueParser<Value = Profile> {
    PossibleValuesParser::new(Profile::ALL.map(Profile::name))
        .try_map(|name| Profile::from_name(&name).ok_or("no such disk"))
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let style = ProgressStyle::with_template("{bar:40} {elapsed} {msg}")?;
    let bar = ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear);
    // The simulator reads its input first and then computes, so progress updates can be far apart.
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    let shown = bar.clone();
    let source = Source::open_with_progress(&args.recording, move |progress| show(&shown, progress))?;
    let report = Report::on_disk(&source, args.disk)?;
    // Write the page first, so that it is saved even if stdout is a closed pipe.
    let closing = match &args.output {
        Some(path) => {
            let page = report.page(args.files.as_deref())?;
            bar.finish_and_clear();
            let written = source.create_output(path)?.write_all(page.as_bytes());
            written.with_context(|| format!("cannot write {}", inert_path(path)))?;
            format!("The full report is in {}", inert_path(path))
        }
        None => "For plots and every file, add -o PAGE.html".to_owned(),
    };
    bar.finish_and_clear();
    let text = if args.json { report.json() } else { format!("{report}\n{closing}") };
    writeln!(io::stdout(), "{text}")?;
    Ok(ExitCode::SUCCESS)
}

fn show(bar: &ProgressBar, progress: Progress) {
    bar.set_length(progress.length);
    bar.set_position(progress.done);
    bar.set_message(match progress.stage {
        Stage::Reading => "reading",
        Stage::Simulating => "simulating",
        _ => "analysing",
    });
}
