// SPDX-License-Identifier: GPL-2.0

//! Attaches and detaches arrays, and tracks changes to the attached ones.

use core::mem;

use super::files::ArrayFiles;
use super::requests::{Housekeeper, Requests};
use super::slots::{Attachment, Engine, MAX_ARRAYS, Slots};
use crate::facade::{
    Arc, EINVAL, ENODEV, ENOMEM, ENOSPC, ENOTSUPP, ERANGE, GFP_KERNEL, KBox, KVec, Mutex, Result, pr_info,
    pr_warn,
};
use crate::os::page::{PAGE_BYTES, memory_bytes};
use crate::os::worker::{Job, Worker};
use crate::os::{cond_resched, gate::Gate, md, shrinker::Shrinker, sysfs::Directory};
use crate::policy::raid::{BLOCK_BYTES, Geometry, Refusal, Settings, SetupError, default_cache_bytes};

type ArrayHooks = md::Hooks<Requests<Housekeeping>>;

/// The interval at which geometry is re-read, since no hook reports a reshape. A resize wakes the job at once.
const HOUSEKEEPING_MS: u32 = 1000;

/// A parsed write to `attach`.
pub(super) struct AttachRequest {
    pub(super) major: u32,
    pub(super) minor: u32,
    pub(super) cache_bytes: Option<u64>,
    pub(super) settings: Settings,
}

struct State {
    /// `None` before the module is ready, and once it is unloading.
    directory: Option<Directory>,
    /// For each slot that is in use.
    files: KVec<Option<ArrayFiles>>,
    /// While any slot is in use.
    hooks: Option<(ArrayHooks, Shrinker<Arc<Slots>>)>,
}

pub(super) struct Control {
    slots: Arc<Slots>,
    state: Mutex<State>,
}

impl Control {
    pub(super) fn new() -> Result<Self> {
        let mut files = KVec::with_capacity(MAX_ARRAYS, GFP_KERNEL)?;
        for _ in 0..MAX_ARRAYS {
            files.push(None, GFP_KERNEL)?;
        }
        let state = Mutex::new(State { directory: None, files, hooks: None })?;
        Ok(Self { slots: Arc::new(Slots::new()?, GFP_KERNEL)?, state })
    }

    pub(super) fn start(&self, directory: Directory) {
        self.state.lock().directory = Some(directory);
    }

    pub(super) fn shut_down(&self) {
        let mut state = self.state.lock();
        (0..MAX_ARRAYS).for_each(|index| self.remove(&mut state, index));
        state.unhook_if_unused();
        let directory = state.directory.take();
        // Removing the commands waits for their callers, who may be waiting for the lock.
        drop(state);
        drop(directory);
    }

    /// An array that is attached already gets the new settings, and a new cache if the size differs. On
    /// failure nothing changes.
    pub(super) fn attach(&self, request: &AttachRequest, housekeeper: &Arc<Worker<Housekeeping>>) -> Result {
        if PAGE_BYTES as u64 != BLOCK_BYTES {
            return Err(ENOTSUPP);
        }
        // Open until we return, so that the array cannot stop before the hooks would tell us. Linux 7.3 stops a
        // read-only array all the same, which the housekeeper notices.
        let device = md::OpenDevice::new(request.major, request.minor)?;
        let array = device.array(Geometry::ATTRIBUTES)?;
        let geometry = geometry_of(&array)?.map_err(|refusal| {
            pr_info!("{} is not attached: {}\n", array.name(), refusal.reason());
            EINVAL
        })?;
        let by_default = || default_cache_bytes(memory_bytes()).max(geometry.smallest_cache_bytes());
        let cache_bytes = request.cache_bytes.unwrap_or_else(by_default).min(memory_bytes());

        let mut state = self.state.lock();
        self.remove_unusable(&mut state);
        let attached = match self.slots.find(array.id()) {
            Some(index) => self.reconfigure(index, &array, geometry, cache_bytes, Some(request.settings)),
            None => new_engine(geometry, cache_bytes, request.settings)
                .and_then(|engine| self.add(&mut state, array, engine, housekeeper)),
        };
        state.unhook_if_unused();
        housekeeper.wake();
        attached
    }

    pub(super) fn detach(&self, name: &str) -> Result {
        let mut state = self.state.lock();
        let is_named = |&index: &usize| self.array(index).is_some_and(|array| array.name() == name);
        let index = (0..MAX_ARRAYS).find(is_named).ok_or(ENODEV)?;
        self.remove(&mut state, index);
        state.unhook_if_unused();
        Ok(())
    }

    fn add(
        &self,
        state: &mut State,
        array: md::Array,
        engine: KBox<Engine>,
        housekeeper: &Arc<Worker<Housekeeping>>,
    ) -> Result {
        let directory = state.directory.as_ref().ok_or(ENODEV)?;
        let (index, files) =
            state.files.iter_mut().enumerate().find(|(_, files)| files.is_none()).ok_or(ENOSPC)?;
        if state.hooks.is_none() {
            let requests = Requests { slots: self.slots.clone(), housekeeper: housekeeper.clone() };
            state.hooks = Some((md::Hooks::new(requests, &array)?, Shrinker::new(self.slots.clone())?));
        }
        let attachment = Attachment::new(&self.slots, index, array.clone(), engine)?;
        *files = Some(ArrayFiles::new(directory, array.name(), &self.slots, index)?);
        self.slots.fill(index, array.id(), attachment);
        Ok(())
    }

    fn reconfigure(
        &self,
        index: usize,
        array: &md::Array,
        geometry: Geometry,
        cache_bytes: u64,
        settings: Option<Settings>,
    ) -> Result {
        let present =
            self.slots.with(index, |Attachment { engine, .. }| (engine.geometry(), engine.cache_bytes()));
        if present != Some((geometry, cache_bytes & !(BLOCK_BYTES - 1))) {
            let mut engine = new_engine(geometry, cache_bytes, Settings::new(Default::default()))?;
            if let Some(pause) = self.slots.pause(array.id()) {
                pause.with(|attachment| {
                    engine.succeed(&attachment.engine);
                    mem::swap(&mut attachment.engine, &mut engine);
                });
            }
        }
        if let Some(settings) = settings {
            self.slots.with(index, |attachment| attachment.engine.settings = settings);
        }
        Ok(())
    }

    fn remove(&self, state: &mut State, index: usize) {
        if let Some(files) = state.files.get_mut(index).and_then(Option::take) {
            drop(files);
            self.slots.clear(index);
        }
    }

    /// Detaches the arrays that have stopped, and those whose cache may be stale.
    fn remove_unusable(&self, state: &mut State) {
        for index in 0..MAX_ARRAYS {
            match (self.array(index), self.slots.with(index, |attachment| attachment.may_be_stale)) {
                (None, Some(_)) => self.remove(state, index),
                (Some(array), Some(true)) => {
                    pr_warn!("{} is detached: {}\n", array.name(), Refusal::Unreported.reason());
                    self.remove(state, index);
                }
                _ => {}
            }
        }
    }

    fn array(&self, index: usize) -> Option<md::Array> {
        self.slots.with(index, |attachment| attachment.array.clone())?
    }

    /// Picks up a reshape, and frees the strips that a very large discard invalidated.
    fn refresh(&self, state: &mut State, index: usize) {
        let Some(array) = self.array(index) else { return };
        match geometry_of(&array) {
            Ok(Ok(geometry)) => {
                let cache_bytes =
                    self.slots.with(index, |attachment| attachment.engine.cache_bytes()).unwrap_or(0);
                // Without memory the old geometry stays until the next run.
                let _ = self.reconfigure(
                    index,
                    &array,
                    geometry,
                    cache_bytes.max(geometry.smallest_cache_bytes()),
                    None,
                );
            }
            Ok(Err(refusal @ (Refusal::Clustered | Refusal::Unreported))) => {
                pr_warn!("{} is detached: {}\n", array.name(), refusal.reason());
                self.remove(state, index);
            }
            Ok(Err(Refusal::Stopped)) => self.remove(state, index),
            // A growing RAID 0 is RAID 4 for a moment before and after. The cache is right at any level, so it stays.
            _ => {}
        }
        drop(array);
        while self.slots.with(index, |attachment| attachment.engine.sweep()) == Some(true) {
            cond_resched();
        }
    }
}

impl State {
    fn unhook_if_unused(&mut self) {
        if self.files.iter().all(Option::is_none) {
            self.hooks = None;
        }
    }
}

fn geometry_of(array: &md::Array) -> Result<Result<Geometry, Refusal>> {
    if !array.reports_writes() {
        return Ok(Err(Refusal::Unreported));
    }
    array.read_attributes(|texts| Geometry::from_attributes(texts, array.sectors()))
}

fn new_engine(geometry: Geometry, cache_bytes: u64, settings: Settings) -> Result<KBox<Engine>> {
    match Engine::new(geometry, cache_bytes, settings) {
        Ok(engine) => Ok(KBox::new(engine, GFP_KERNEL)?),
        Err(SetupError::CacheTooSmall) => Err(ERANGE),
        Err(SetupError::NoMemory) => Err(ENOMEM),
    }
}

pub(super) struct Housekeeping(pub(super) Arc<Control>);

impl Housekeeper for Housekeeping {
    fn gate() -> &'static Gate<Requests<Self>> {
        static GATE: Gate<Requests<Housekeeping>> = Gate::new();
        &GATE
    }
}

impl Job for Housekeeping {
    const SERVES_IO: bool = false;

    fn run(&self) -> Option<u32> {
        let Self(control) = self;
        let mut state = control.state.lock();
        control.remove_unusable(&mut state);
        (0..MAX_ARRAYS).for_each(|index| control.refresh(&mut state, index));
        state.unhook_if_unused();
        state.hooks.is_some().then_some(HOUSEKEEPING_MS)
    }
}
