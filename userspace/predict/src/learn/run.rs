//! Joins the engine to the probes, the workers, the saved model and the published counters.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use anyhow::{Result, ensure};
use forerun_control::predictor::{Counters, Publisher};
use forerun_recording::FileInfo;
use forerun_text::{format_size, say};
use forerun_tracer::Kinds;

use super::{
    engine::{Engine, World},
    knowledge::ModelName,
    state,
    uses::Standing,
};
use crate::{
    disk::{Gate, Pool, Request},
    memory::Memory,
    watch::{SHORT_PAUSE, Watch},
};

pub const DEFAULT_MEMORY: u64 = 48 << 20;
const LEAST_MEMORY: u64 = 64 << 10;
const STATE_FOLDER: &str = "/var/lib/forerun";
const SAVE_EVERY: Duration = Duration::from_secs(300);
const PUBLISH_EVERY: Duration = Duration::from_millis(500);
/// While every tree that is heard from dozes, events are gathered for longer, which costs less.
const LONG_PAUSE: Duration = Duration::from_millis(8);

#[derive(Clone, Debug, clap::Args)]
pub struct PredictOptions {
    /// How to predict
    #[arg(long, value_name = "NAME", default_value = "epcm")]
    model: ModelName,

    /// Where the model is kept between runs [default: /var/lib/forerun/NAME.model]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,

    /// Watch only this cgroup and those below it
    #[arg(long, value_name = "PATH")]
    cgroup: Option<PathBuf>,

    /// Neither learn nor touch this file or folder, or what matches this shell pattern; may be repeated
    #[arg(long, value_name = "PATH")]
    exclude: Vec<PathBuf>,

    /// The most memory for the model, which forgets the files used longest ago [default: 48M]
    #[arg(long, value_name = "SIZE", value_parser = forerun_text::parse_size)]
    memory: Option<u64>,

    /// Print no summary at the end
    #[arg(short, long)]
    quiet: bool,

    /// Run this command and help only it and its children; without one, run until a signal
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

/// Runs until the command ends, and returns its status, or with no command until SIGINT, SIGTERM or SIGHUP.
pub fn predict(options: &PredictOptions) -> Result<ExitCode> {
    let limit = options.memory.unwrap_or(DEFAULT_MEMORY);
    ensure!(limit >= LEAST_MEMORY, "--memory must be at least {}", format_size(LEAST_MEMORY));
    forerun_tracer::check_support()?;
    let gate = Arc::new(Gate::new(&options.exclude)?);
    let default_path = Path::new(STATE_FOLDER).join(options.model.name()).with_extension("model");
    let path = options.state.as_deref().unwrap_or(&default_path);
    let save_to = match state::check_writable(path) {
        Ok(()) => Some(path),
        Err(error) if options.state.is_some() => return Err(error),
        Err(error) => {
            say(format_args!("{error:#}; pass --state to keep what is learned"));
            None
        }
    };
    let (knowledge, damage) =
        state::load(path, options.model, limit.try_into()?, |file| !gate.excludes(file))?;
    damage.into_iter().for_each(say);

    let machine =
        Machine { pool: Pool::start(gate.clone())?, gate, memory: Memory::new(options.cgroup.as_deref()) };
    let kinds = Kinds {
        opens: true,
        directories: true,
        processes: true,
        reads: true,
        faults: true,
        waits: true,
        ..Kinds::NONE
    };
    let mut watch = Watch::start(kinds, options.cgroup.as_deref(), &options.command)?;
    let mut engine = Engine::new(machine, knowledge, watch.sees_waits());
    let mut publisher =
        Publisher::new(options.model.name()).map_err(|error| say(format_args!("{error:#}"))).ok();

    let served = serve(&mut engine, &mut watch, &mut publisher, save_to);
    engine.expire(u64::MAX);
    let totals = publish(&engine, &watch, &mut publisher);
    let saved = save(&mut engine, save_to);
    // Freeing a large model piece by piece would only delay the exit.
    drop(engine.world);
    std::mem::forget(engine.knowledge);
    let status = watch.finish()?;
    if !options.quiet {
        let Counters { made, used, late, wasted, known_files, .. } = totals;
        let fetched = format_size(totals.fetched_bytes);
        say(format_args!(
            "{made} predictions: {used} used, {late} late, {wasted} wasted; {fetched} fetched; {known_files} files known"
        ));
    }
    match served.and(saved) {
        // A command's status is its own.
        Err(error) if !options.command.is_empty() => say(format_args!("{error:#}")),
        result => result?,
    }
    Ok(status)
}

fn serve(
    engine: &mut Engine<Machine>,
    watch: &mut Watch,
    publisher: &mut Option<Publisher>,
    save_to: Option<&Path>,
) -> Result<()> {
    let [mut published, mut saved] = [Instant::now(); 2];
    let mut pause = SHORT_PAUSE;
    loop {
        if !watch.next(pause, PUBLISH_EVERY, |event, file| engine.handle(event, file))? {
            return Ok(());
        }
        let hearing = engine.take_hearing();
        if hearing.has_woken {
            watch.unmute_all()?;
        }
        hearing.to_mute().try_for_each(|pid| watch.mute(pid))?;
        pause = if hearing.has_wakeful_tree { SHORT_PAUSE } else { LONG_PAUSE };

        let now = Instant::now();
        if now - published >= PUBLISH_EVERY {
            published = now;
            engine.expire(watch.now_ns());
            publish(engine, watch, publisher);
        }
        if now - saved >= SAVE_EVERY {
            saved = now;
            save(engine, save_to).unwrap_or_else(|error| say(format_args!("{error:#}")));
        }
    }
}

fn publish(engine: &Engine<Machine>, watch: &Watch, publisher: &mut Option<Publisher>) -> Counters {
    let fetched_bytes = engine.world.pool.fetched_bytes();
    let counters = Counters { fetched_bytes, lost_events: watch.lost_events, ..engine.counters() };
    if let Some(Err(error)) = publisher.as_mut().map(|publisher| publisher.publish(counters)) {
        say(format_args!("cannot publish the counters: {error}"));
        *publisher = None;
    }
    counters
}

fn save(engine: &mut Engine<Machine>, path: Option<&Path>) -> Result<()> {
    if let Some(path) = path.filter(|path| engine.has_learned || !path.exists()) {
        state::save(path, &engine.knowledge)?;
        engine.has_learned = false;
    }
    Ok(())
}

struct Machine {
    gate: Arc<Gate>,
    pool: Pool,
    memory: Memory,
}

impl World for Machine {
    fn standing(&mut self, file: &FileInfo, age_ns: u64) -> Standing {
        // In another mount namespace the same path can name another file.
        let Some(found) = self.gate.find(&file.path).filter(|found| found.stat.stx_ino == file.inode) else {
            return Standing::Ignored;
        };
        let changed = found.stat.stx_ctime;
        let changed = UNIX_EPOCH.checked_add(Duration::new(changed.tv_sec.unsigned_abs(), changed.tv_nsec));
        match changed.and_then(|changed| SystemTime::now().duration_since(changed).ok()) {
            Some(age) if age <= Duration::from_nanos(age_ns) => Standing::Written,
            _ => Standing::Learned,
        }
    }

    fn spare_bytes(&mut self) -> u64 {
        self.memory.spare()
    }

    fn fetch(&mut self, requests: Vec<Request>) {
        self.pool.submit(requests);
    }

    fn hurry(&mut self) {
        self.pool.hurry();
    }

    fn take_latency(&mut self) -> Option<u64> {
        self.pool.take_latency()
    }
}
