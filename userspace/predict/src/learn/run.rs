//! Joins the engine to the probes, the workers, the saved model and the published counters.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use forerun_control::predictor::{Counters, Predictor, Publisher, predictors};
use forerun_recording::Kind;
use forerun_text::{format_size, say};
use forerun_tracer::{Item, Kinds, Run};

use super::{engine::Engine, knowledge::ModelName, machine::Machine, state};
use crate::{
    disk::Exclusions,
    memory::Memory,
    watch::{SHORT_PAUSE, Watch},
    worker::{self, Relay},
};

pub const DEFAULT_MEMORY: u64 = 48 << 20;
const LEAST_MEMORY: u64 = 64 << 10;
const STATE_FOLDER: &str = "/var/lib/forerun";
const SAVE_EVERY: Duration = Duration::from_secs(300);
const PUBLISH_EVERY: Duration = Duration::from_millis(500);
/// While nothing waits, events are gathered for twice as long each time, up to this. Each batch wakes several
/// threads, which can cost more than the files in it.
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

    /// Be one of the daemon's workers
    #[arg(long, hide = true)]
    worker: bool,

    /// Run this command and help only it and its children; without one, run until a signal
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

/// Runs until the command ends, and returns its status, or with no command until SIGINT, SIGTERM or SIGHUP.
pub fn predict(options: &PredictOptions) -> Result<ExitCode> {
    if options.worker {
        return worker::serve(&options.exclude).map(|()| ExitCode::SUCCESS);
    }
    if let Some(pid) = daemon_for(options) {
        if !options.quiet {
            say(format_args!("the daemon (pid {pid}) helps the command; `forerun status` has its counters"));
        }
        return Run::start(&options.command)?.finish();
    }
    let limit = options.memory.unwrap_or(DEFAULT_MEMORY);
    ensure!(limit >= LEAST_MEMORY, "--memory must be at least {}", format_size(LEAST_MEMORY));
    forerun_tracer::check_support()?;
    let exclusions = Exclusions::new(&options.exclude)?;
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
        state::load(path, options.model, limit.try_into()?, |file| !exclusions.cover(file))?;
    damage.into_iter().for_each(say);

    let machine =
        Machine::new(Relay::new(&options.exclude), exclusions, Memory::new(options.cgroup.as_deref()));
    let kinds = Kinds {
        opens: true,
        directories: true,
        processes: true,
        reads: true,
        faults: true,
        waits: true,
        walks: true,
        ..Kinds::NONE
    };
    let mut watch = Watch::start(kinds, options.cgroup.as_deref(), &options.command)?;
    let mut engine = Engine::new(machine, knowledge, watch.sees_waits());
    let shared =
        std::path::absolute(path).ok().filter(|_| options.command.is_empty() && options.cgroup.is_none());
    let mut publisher = Publisher::with_reach(options.model.name(), shared.as_deref())
        .map_err(|error| say(format_args!("{error:#}")))
        .ok();

    let served = serve(&mut engine, &mut watch, &mut publisher, save_to);
    engine.world.relay.finish();
    engine.expire(u64::MAX);
    let totals = publish(&engine, &watch, &mut publisher);
    let saved = save(&mut engine, save_to);
    // Freeing a large model piece by piece would only delay the exit.
    drop(engine.world);
    std::mem::forget(engine.knowledge);
    let status = watch.finish()?;
    if !options.quiet {
        let Counters { made, used, late, wasted, known_files, .. } = totals;
        let [fetched, unused] = [totals.fetched_bytes, totals.wasted_bytes].map(format_size);
        say(format_args!(
            "{made} predictions: {used} used, {late} late, {wasted} wasted; {fetched} fetched, {unused} of it unused; {known_files} files known"
        ));
    }
    match served.and(saved) {
        // A command's status is its own.
        Err(error) if !options.command.is_empty() => say(format_args!("{error:#}")),
        result => result?,
    }
    Ok(status)
}

/// A running daemon that will do all that the options ask for, and saves loading the probes again.
fn daemon_for(options: &PredictOptions) -> Option<u32> {
    let PredictOptions { model, state, cgroup: None, memory: None, exclude, command, .. } = options else {
        return None;
    };
    let mut daemons = (exclude.is_empty() && !command.is_empty()).then(predictors)?.into_iter();
    let state = state.as_deref().map(std::path::absolute).transpose().ok()?;
    let keeps_state =
        |one: &Predictor| state.is_none() || one.state.as_deref().map(Path::new) == state.as_deref();
    daemons
        .find(|one| one.running && one.machine_wide && one.model == model.name() && keeps_state(one))
        .map(|one| one.pid)
}

fn handle(engine: &mut Engine<Machine>, item: Item<'_>) {
    let relay = &mut engine.world.relay;
    match item {
        Item::DiskRead(pid, disk) => relay.disk_read(pid, disk),
        Item::Access(pid, access) if !relay.is_worker(pid) => relay.access(pid, access),
        Item::Process(pid, process) => engine.named(pid, &process.name),
        Item::Hint(hint, file) if !relay.is_worker(hint.pid) => {
            if let Some(job) = engine.hint(hint, file) {
                engine.world.relay.hint(job, hint, file);
            }
        }
        Item::Event(event, file) if !relay.is_worker(event.pid) => {
            match event.kind {
                Kind::Fork { child } => relay.fork(event.pid, child),
                Kind::Exit => relay.exit(event.pid),
                _ => {}
            }
            if let Some((job, file)) = engine.handle(event, file).zip(file) {
                engine.world.relay.event(job, event, file);
            }
        }
        _ => {}
    }
}

fn serve(
    engine: &mut Engine<Machine>,
    watch: &mut Watch,
    publisher: &mut Option<Publisher>,
    save_to: Option<&Path>,
) -> Result<()> {
    let [mut published, mut saved] = [Instant::now(); 2];
    let (mut pause, mut had_workers, mut wasted) = (SHORT_PAUSE, false, 0);
    loop {
        let (mut has_listened, began) = (false, Instant::now());
        let goes_on = watch.next(pause, PUBLISH_EVERY, |item| {
            // Whether a file was ready must be known before its open is.
            if !std::mem::replace(&mut has_listened, true) {
                engine.world.relay.listen();
            }
            handle(engine, item);
        })?;
        if !goes_on {
            return Ok(());
        }
        let now = Instant::now();
        if now - published >= PUBLISH_EVERY {
            published = now;
            engine.world.relay.listen();
            engine.expire(watch.now_ns());
            let live = engine.live_trees(watch.now_ns());
            engine.world.relay.tidy(|job| !live.contains(&job));
            engine.world.tidy();
            publish(engine, watch, publisher);
        }
        if std::mem::replace(&mut wasted, engine.wasted()) != wasted {
            engine.world.relay.pass_on_cancellations();
        }
        let has_workers = engine.world.relay.has_workers();
        if std::mem::replace(&mut had_workers, has_workers) != has_workers {
            watch.send_disk_reads(has_workers)?;
        }
        engine.world.relay.flush();

        let hearing = engine.take_hearing();
        if hearing.has_woken {
            watch.unmute_all()?;
        }
        // Files that were fetched in time look warm, so only a worker can tell when its job really is.
        let is_unserved = |&(pid, job): &(u32, u64)| !engine.world.relay.serves(job, pid);
        hearing.to_mute().filter(is_unserved).try_for_each(|(pid, _)| watch.mute(pid))?;
        hearing.to_silence().filter(is_unserved).try_for_each(|(pid, _)| watch.silence(pid))?;
        let was_idle = now - began > 2 * LONG_PAUSE;
        let is_urgent = hearing.has_wait || (hearing.has_look_up && has_workers) || was_idle;
        pause = if is_urgent { SHORT_PAUSE } else { LONG_PAUSE.min(2 * pause) };

        if now - saved >= SAVE_EVERY {
            saved = now;
            save(engine, save_to).unwrap_or_else(|error| say(format_args!("{error:#}")));
        }
    }
}

fn publish(engine: &Engine<Machine>, watch: &Watch, publisher: &mut Option<Publisher>) -> Counters {
    let (learned, tally) = (engine.counters(), engine.world.relay.tally);
    let counters = Counters {
        made: learned.made + tally.made,
        used: learned.used + tally.used,
        late: learned.late + tally.late,
        wasted: learned.wasted + tally.wasted,
        held_back: learned.held_back + tally.held_back,
        walks: tally.walks,
        fetched_bytes: tally.fetched_bytes,
        wasted_bytes: tally.wasted_bytes,
        lost_events: watch.lost_events,
        ..learned
    };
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
