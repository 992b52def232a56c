//! `forerun module`.

use std::{
    ffi::OsString,
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Result;
use forerun_kbuild::{Build, Tools, Tree};
use forerun_text::{inert_path, say};

/// Build the module for your kernel, from the source embedded in this program
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Check the kernel and the compiler, build the module, and print its path
    ///
    /// It needs the kernel's headers and C compiler, bindgen, and rustc 1.85 or newer with rust-src. The
    /// kernel needs no Rust support. By default the module is written to lib/forerun beside this program's
    /// bin directory, where `forerun load` finds it.
    Build(BuildArgs),
    /// Write the module's source into a new directory
    Source {
        /// The directory
        folder: PathBuf,
    },
}

#[derive(clap::Args)]
struct BuildArgs {
    #[command(flatten)]
    kernel: KernelFlags,
    /// Only check that it could be built
    #[arg(long)]
    check: bool,
    /// Write the module to this file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Build from the source in this directory, and leave the module there
    #[arg(long, value_name = "DIR", conflicts_with = "output")]
    source: Option<PathBuf>,
    /// More arguments for make, such as CC=gcc-14 or V=1
    #[arg(last = true)]
    make_arguments: Vec<OsString>,
}

#[derive(clap::Args)]
pub(super) struct KernelFlags {
    /// The kernel's headers or build tree [default: /lib/modules/$(uname -r)/build]
    #[arg(long, value_name = "DIR", env = "KDIR", hide_env_values = true)]
    kdir: Option<PathBuf>,
    /// The Rust compiler [default: search for it]
    #[arg(long, value_name = "PROGRAM", env = "FORERUN_RUSTC", hide_env_values = true)]
    rustc: Option<PathBuf>,
    /// bindgen [default: search for it]
    #[arg(long, value_name = "PROGRAM", env = "FORERUN_BINDGEN", hide_env_values = true)]
    bindgen: Option<PathBuf>,
}

impl KernelFlags {
    pub(super) fn check(&self, source: Option<&Path>, make_arguments: &[OsString]) -> Result<(Tree, Tools)> {
        let tree = Tree::open(self.kdir.as_deref())?;
        let tools = Tools::find(&tree, self.rustc.as_deref(), self.bindgen.as_deref())?;
        Build { tree: &tree, tools: &tools, make_arguments }.check(source)?;
        Ok((tree, tools))
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    match args.action {
        Action::Build(args) => build(args)?,
        Action::Source { folder } => forerun_kbuild::write_source(&folder)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn build(args: BuildArgs) -> Result<()> {
    let (tree, tools) = args.kernel.check(args.source.as_deref(), &args.make_arguments)?;
    let (release, rustc) = (tree.release(), tools.rustc().display());
    if args.check {
        say(format_args!("the module can be built for Linux {release}, by {rustc}"));
        return Ok(());
    }
    say(format_args!("building the module for Linux {release} with {rustc} (about a minute)"));
    let build = Build { tree: &tree, tools: &tools, make_arguments: &args.make_arguments };
    let module = match args.source {
        Some(source) => build.in_place(&source)?,
        None => {
            let output = args.output.map_or_else(|| forerun_kbuild::built_path(release), Ok)?;
            build.carried(&output)?;
            output
        }
    };
    Ok(writeln!(io::stdout(), "{}", inert_path(module))?)
}
