//! The host's half of a confirmation: one guest for each kind of disk.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use forerun_guest::{Disk, GIB, MIB, Vm};
use forerun_harm::{Case, Judged, Pool, Verdict};
use forerun_sim::scene::{Forerun, Storage};

use super::stage::{self, Job, SUITE};
use crate::suite::progress;

const TIMEOUT: Duration = Duration::from_secs(2 * 3600);
/// The simulator's memory for a case without a limit, plus some for the kernel.
const MEMORY: u64 = 2 * GIB + 256 * MIB;

pub struct Confirmed {
    /// The case as it ran in both. The guest has only the named profiles, so a random disk is replaced by its
    /// profile.
    pub case: Case,
    pub simulator: Verdict,
    pub guest: Verdict,
}

pub fn run(shown: &[Judged], forerun: &Forerun, most_rounds: usize) -> Result<Vec<Confirmed>> {
    let cases: Vec<_> = shown.iter().map(|judged| judged.case.on_profile()).collect();
    let mut boots = BTreeMap::<_, Vec<usize>>::new();
    for (index, case) in cases.iter().enumerate() {
        boots.entry((&case.disk_name, case.scene(0).capacity)).or_default().push(index);
    }

    let mut pools: Vec<_> = cases.iter().map(|_| Pool::default()).collect();
    for ((name, capacity), indexes) in boots {
        let members = |index: &usize| match cases[*index].storage {
            Storage::Array { array, .. } => array.disks,
            _ => 1,
        };
        let disk = Disk::new(cases[indexes[0]].disk.profile, capacity);
        let vm = Vm::new().virtual_time().cpus(1).memory(MEMORY).in_memory(stage::TOOLS).timeout(TIMEOUT);
        let vm = (0..indexes.iter().map(members).max().unwrap_or(1)).fold(vm, |vm, _| vm.disk(disk.clone()));
        let order = |&index: &usize| stage::Order {
            index,
            case: cases[index].to_string(),
            rounds: shown[index].verdict.rounds.min(most_rounds) as u64,
        };
        let job = Job::Cases(stage::Cases {
            orders: indexes.iter().map(order).collect(),
            settings: forerun.settings.clone(),
            array_policy: forerun.array_policy.name().into(),
        });
        crate::guest::run_named::<stage::Round>(SUITE, &vm, &job, |(index, round)| {
            pools[index].0.push(round);
            progress(format_args!("{} on {name}, round {}", shown[index].label, pools[index].0.len()));
            Ok(())
        })?;
    }

    let conclude = |(case, guest): (Case, Pool)| {
        let mut simulator = Pool::default();
        guest.0.iter().try_for_each(|_| simulator.simulate_round(&case, forerun))?;
        Ok(Confirmed { simulator: simulator.judge(&case), guest: guest.judge(&case), case })
    };
    cases.into_iter().zip(pools).map(conclude).collect()
}
