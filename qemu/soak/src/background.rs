//! The background load: verified reads, changes of settings, and the two daemons.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use forerun_guest::{Module, Order, Way, evict, verify};
use forerun_policy::file_type::Kind;
use forerun_policy::raid;
use forerun_policy::settings::{SETTINGS, Values};
use rustix::process::{Pid, Signal, kill_process};

use crate::scene::Scene;

pub const RECORDING: &str = "/run/soak.forerun";

pub fn choose<T: Clone>(items: &[T], random: &mut Rng) -> T {
    items[random.usize(..items.len())].clone()
}

pub fn piece(random: &mut Rng) -> usize {
    choose(&[12_345, 16_384, 65_536, 300_000], random)
}

#[derive(Default)]
pub struct Background {
    pub stop: AtomicBool,
    pub verified_bytes: AtomicU64,
    pub settings_changed: AtomicU64,
    /// The most that one load of the module was seen to prefetch, and to fetch from the array.
    pub pages_prefetched: AtomicU64,
    pub array_fetches: AtomicU64,
}

impl Background {
    /// Takes the files in turn, so that even a short run covers every file system.
    pub fn keep_reading(&self, scene: &Scene, first: usize) -> Result<()> {
        let (mut random, files) = (Rng::new(), scene.files());
        for (path, contents) in files.iter().cycle().skip(first).take_while(|_| !self.stop.load(Relaxed)) {
            let file = File::open(path)?;
            evict(&file)?;
            let (order, way) = (choose(&Order::ALL, &mut random), choose(&Way::ALL, &mut random));
            verify(&file, contents, order, way, piece(&mut random))?;
            self.verified_bytes.fetch_add(contents.len() as u64, Relaxed);
            // Under emulation, readers that never sleep would starve the faults of CPU time.
            sleep(Duration::from_millis(random.u64(..300)));
        }
        Ok(())
    }

    /// The module is reloaded concurrently, so any of its files may be missing.
    pub fn keep_changing_settings(&self) -> Result<()> {
        let (mut random, folder) = (Rng::new(), Path::new(Module::FOLDER));
        let number = |name| fs::read_to_string(folder.join(name)).ok()?.trim().parse().ok();
        while !self.stop.load(Relaxed) {
            let (file, value) = any_setting(&mut random);
            if fs::write(folder.join(file), value).is_ok() {
                self.settings_changed.fetch_add(1, Relaxed);
            }
            let _ = fs::read(folder.join(choose(&["streams", "cgroups", "devices", "learned"], &mut random)));
            self.pages_prefetched.fetch_max(number("counters/pages_prefetched").unwrap_or(0), Relaxed);
            self.array_fetches.fetch_max(number("raid/md0/fetches").unwrap_or(0), Relaxed);
            sleep(Duration::from_millis(random.u64(..500)));
        }
        Ok(())
    }
}

fn any_setting(random: &mut Rng) -> (PathBuf, String) {
    let array = Path::new("raid/md0");
    match random.u8(..8) {
        0 => (array.join("policy"), choose(&raid::Policy::ALL, random).name().into()),
        1 => {
            let tunable = &raid::Settings::TUNABLES[random.usize(..raid::Settings::TUNABLES.len())];
            (
                array.join(tunable.name),
                choose(&[tunable.range.start(), tunable.range.end()], random).to_string(),
            )
        }
        2 => ("file_types".into(), format!("extension=mp4 kind={}", choose(&Kind::ALL, random).name())),
        3 => ("readahead".into(), choose(&["rate", "auto"], random).into()),
        _ => {
            let setting = choose(SETTINGS, random);
            let value = match setting.values {
                Values::Range(least, most) => {
                    choose(&[least, most, random.u32(least..=most), setting.default], random)
                }
                Values::Names(names) => random.u32(..names.len() as u32),
            };
            (setting.name.into(), setting.display(value).to_string())
        }
    }
}

/// A `forerun` command that runs until it is interrupted.
pub struct Daemon {
    name: &'static str,
    child: Child,
}

impl Daemon {
    pub fn start(name: &'static str, arguments: &[&str]) -> Result<Self> {
        let child =
            Command::new("forerun").arg(name).args(arguments).spawn().context("cannot run forerun")?;
        Ok(Self { name, child })
    }

    pub fn check(&mut self) -> Result<()> {
        let status = self.child.try_wait()?;
        ensure!(status.is_none(), "`forerun {}` ended early: {status:?}", self.name);
        Ok(())
    }

    /// Each daemon writes a file once all its probes are attached, and no fault should come before that.
    pub fn wait_until(&mut self, is_ready: impl Fn() -> bool) -> Result<()> {
        while !is_ready() {
            self.check()?;
            sleep(Duration::from_millis(500));
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.check()?;
        kill_process(Pid::from_child(&self.child), Signal::INT)?;
        let status = self.child.wait()?;
        ensure!(status.success(), "`forerun {}` ended with {status}", self.name);
        Ok(())
    }
}
