//! `forerun types`.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::Result;
use forerun_control::{file_types, learned};
use forerun_text::Table;

/// List and extend the file types, or save and load their learned statistics
///
/// A file's extension gives the module an initial hint about how it will be read. The reads observed for each
/// kind of file then override the hint. With no subcommand, the extensions of each kind are listed.
#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// Print the list as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Assign extensions to a kind, until the module is unloaded
    Set {
        /// Such as mxf=media; the kind `none` removes an extension
        #[arg(required = true, value_name = "EXTENSION=KIND")]
        changes: Vec<String>,
    },
    /// Save the module's learned statistics to a file
    Save {
        /// A new file, or one that was saved before
        file: PathBuf,
    },
    /// Replace the module's learned statistics with those in a file
    Load {
        /// A file from `forerun types save`
        file: PathBuf,
    },
}

pub fn run(args: Args) -> Result<ExitCode> {
    match args.action {
        Some(Action::Set { changes }) => {
            file_types::apply(&changes.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?)?;
        }
        Some(Action::Save { file }) => learned::save(&file)?,
        Some(Action::Load { file }) => learned::load(&file)?,
        None if args.json => writeln!(io::stdout(), "{}", serde_json::to_string(&file_types::list()?)?)?,
        None => {
            let mut table = Table::new(["kind", "extensions"]).text_columns(2);
            for (kind, extensions) in file_types::list()? {
                table.row([kind, extensions.join(" ")]);
            }
            writeln!(io::stdout(), "{table}")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
