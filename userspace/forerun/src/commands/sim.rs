//! `forerun sim`.

use std::{
    fmt::Write as _,
    fs::{self, File},
    io::{self, IsTerminal, Read, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use forerun_sim::{Array, CacheSize, FetchTime, Plan, Policy, Progress, Sweep, parse_nanoseconds};
use forerun_text::{format_size, inert_path, parse_size, say};
use forerun_traces::{Columns, Format, Options, Trace};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Replay a recording or a public trace under prefetching and caching policies
///
/// Every policy runs with every cache size and fetch time, from an empty cache. It needs no root.
#[derive(clap::Args)]
#[command(after_long_help = policy_list())]
pub struct Args {
    /// A recording or a trace, optionally compressed with gzip or zstd; - is standard input
    trace: PathBuf,
    /// The policies, which --help lists [default: linux,auto,bound for a recording, else
    /// lru-demand,lru-obl,aggressive,bound]
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    policy: Vec<Policy>,
    /// Cache sizes: in blocks, or in bytes with a unit (64M) [default: a recording's memory]
    #[arg(long, value_delimiter = ',', value_name = "N,M")]
    cache: Vec<CacheSize>,
    /// Times to fetch a block: in reference times, or with a unit (8ms) on the trace's clock [default: 10, or
    /// a model disk for the kernel's policies]
    #[arg(long, value_delimiter = ',', value_name = "F")]
    fetch_time: Vec<FetchTime>,
    /// Model disks, in place of a fetch time: hdd, cloud, ssd or nvme, each with an optional :SIZE
    #[arg(long, value_delimiter = ',', value_name = "PROFILE", value_parser = FetchTime::disk, conflicts_with = "fetch_time")]
    disk: Vec<FetchTime>,
    /// A fixed time per reference, instead of the trace's timestamps; 0 measures the disk alone
    #[arg(long, value_name = "TIME", value_parser = parse_nanoseconds)]
    reference_time: Option<u64>,
    /// Print one JSON object per line
    #[arg(long)]
    json: bool,
    /// Also draw curves against cache size and fetch time
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    kernel: Kernel,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the trace")]
struct Input {
    /// recording, blocks, spc, disksim, arc, msr, systor, cloudphysics, tencent, alibaba, twitter,
    /// oracle-general, blkparse, fio, strace or csv [default: detected]
    #[arg(long)]
    format: Option<Format>,
    /// What the columns of a CSV file mean, by name or number: offset=start,size=3,time_us=when
    #[arg(long, value_name = "MEANING=COLUMN")]
    columns: Option<Columns>,
    /// Split requests into blocks of this size [default: 4K, and 512 for ARC]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    block_size: Option<u64>,
    /// Take only the first block of each request
    #[arg(long)]
    no_split: bool,
    /// Ignore writes
    #[arg(long)]
    reads_only: bool,
    /// From a recording, replay the requests to md arrays instead of the file accesses
    #[arg(long)]
    arrays: bool,
    /// Stop after the request that reaches this many references
    #[arg(long, value_name = "REFERENCES")]
    limit: Option<u64>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The kernel's policies")]
struct Kernel {
    /// The disk's read_ahead_kb [default: a recording's own, or 128]
    #[arg(long, value_name = "KIB", value_parser = clap::value_parser!(u64).range(..=1 << 20))]
    read_ahead_kb: Option<u64>,
    /// The number of disks in the RAID 5
    #[arg(long, value_name = "N", default_value_t = Array::default().disks)]
    raid_disks: u32,
    /// The array's strip (chunk) size
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value = "64K")]
    raid_strip: u64,
}

fn policy_list() -> String {
    Policy::ALL.iter().fold("Policies:".to_owned(), |mut list, policy| {
        // Writing to a `String` cannot fail.
        let _ = write!(list, "\n  {:16}{}", policy.name(), policy.about());
        list
    })
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut plan = Plan {
        policies: args.policy,
        caches: args.cache,
        fetch_times: [args.fetch_time, args.disk].concat(),
        reference_time: args.reference_time,
        read_ahead: args.kernel.read_ahead_kb.map(|kib| kib << 10),
        array: Array { disks: args.kernel.raid_disks, strip_bytes: args.kernel.raid_strip },
        limit: args.input.limit,
    };
    let options = Options {
        format: args.input.format,
        columns: args.input.columns,
        block_size: args.input.block_size,
        split: !args.input.no_split,
        writes: !args.input.reads_only,
        clock: plan.needs_clock(),
        arrays: args.input.arrays,
    };
    if let Some(plot) = &args.plot {
        check_plot(plot, &args.trace)?;
    }
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    let mut trace = open(&args.trace, &options, &bar)?;
    if plan.policies.is_empty() {
        plan.policies = default_policies(&plan, trace.format());
    }
    let sweep = plan.run(&mut trace, |progress| match progress {
        Progress::Read(requests) => bar.set_message(format!("{requests} requests")),
        Progress::Finished { cases, of } => {
            bar.set_length(of as u64);
            bar.set_position(cases as u64);
            bar.set_message(format!("{cases} of {of} cases"));
        }
    });
    bar.finish_and_clear();
    // A warning may explain the error.
    trace.warnings().into_iter().for_each(say);
    let sweep = sweep?;
    // Try both outputs: a failure to write the plot or the table must not lose the other.
    let printed = print(&sweep, &trace, args.json);
    if let Some(path) = &args.plot {
        fs::write(path, forerun_sim::plot(&sweep.outcomes)?)
            .with_context(|| format!("cannot write {}", inert_path(path)))?;
    }
    printed.map(|()| ExitCode::SUCCESS)
}

fn default_policies(plan: &Plan, format: Format) -> Vec<Policy> {
    match (format, plan.fetch_times.first()) {
        (Format::Recording, None) | (_, Some(FetchTime::Disk { .. })) => {
            vec![Policy::Linux, Policy::Auto, Policy::Bound]
        }
        _ => vec![Policy::LruDemand, Policy::LruObl, Policy::Aggressive, Policy::Bound],
    }
}

/// Checks the plot's path before the sweep, which may be long.
fn check_plot(plot: &Path, trace: &Path) -> Result<()> {
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let trace = identity(if trace == Path::new("-") { Path::new("/dev/stdin") } else { trace });
    ensure!(
        trace.is_none() || identity(plot) != trace,
        "--plot would overwrite the trace: choose another name"
    );
    let folder = plot.parent().filter(|folder| !folder.as_os_str().is_empty());
    ensure!(
        folder.is_none_or(Path::is_dir),
        "cannot write {}: its directory does not exist",
        inert_path(plot)
    );
    Ok(())
}

/// The bar counts raw file bytes, so that its length is known even for a compressed file.
fn open(path: &Path, options: &Options, bar: &ProgressBar) -> Result<Trace> {
    let (name, input): (_, Box<dyn Read>) = if path == Path::new("-") {
        ensure!(!io::stdin().is_terminal(), "standard input is a terminal: pipe a trace in, or name a file");
        ("standard input".to_owned(), Box::new(io::stdin()))
    } else {
        let name = inert_path(path);
        let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
        bar.set_length(file.metadata()?.len());
        (name, Box::new(file))
    };
    let has_length = bar.length().is_some_and(|length| length > 0);
    bar.set_style(ProgressStyle::with_template(if has_length {
        "{bar:40} {elapsed} {msg}"
    } else {
        "{spinner} {elapsed} {msg}"
    })?);
    // The last cases may run for a long time without reading.
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    Trace::new(&name, bar.wrap_read(input), options)
}

fn print(sweep: &Sweep, trace: &Trace, json: bool) -> Result<()> {
    let mut out = io::stdout().lock();
    if json {
        for outcome in &sweep.outcomes {
            writeln!(out, "{}", serde_json::to_string(outcome)?)?;
        }
        return Ok(());
    }
    let references = sweep.outcomes.first().map_or(0, |outcome| outcome.tally.references);
    let first = if sweep.is_cut_short { "the first " } else { "" };
    writeln!(
        out,
        "{} trace: {first}{references} references to blocks of {}\n",
        trace.format(),
        format_size(trace.block_size())
    )?;
    Ok(writeln!(out, "{}", forerun_sim::table(&sweep.outcomes))?)
}
