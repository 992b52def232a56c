//! `forerun manual`.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap_complete::Shell;

/// Write man pages or shell completions
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    part: Part,
}

#[derive(clap::Subcommand)]
enum Part {
    /// Write a man page for each subcommand
    Pages {
        /// Such as ~/.local/share/man/man1
        folder: PathBuf,
    },
    /// Print the completions for a shell
    Completions {
        /// The shell
        shell: Shell,
    },
}

pub fn run(args: Args, mut command: clap::Command) -> Result<ExitCode> {
    match args.part {
        Part::Pages { folder } => fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(command, &folder))
            .with_context(|| format!("cannot write in {}", folder.display()))?,
        Part::Completions { shell } => {
            // The generator panics on a write error, such as a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, "forerun", &mut script);
            io::stdout().write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
