//! Schedules the faults in rounds.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::faults::Fault;

/// The length of run that [`Fault::quota`] is for.
const FULL_LENGTH: Duration = Duration::from_secs(30 * 60);

/// A fault that is behind its quota has this long in each round, so that the others still get their turns.
const LONGEST_TURN: Duration = Duration::from_secs(120);

pub struct Tally {
    pub fault: &'static Fault,
    pub count: u64,
    pub time: Duration,
}

impl Tally {
    pub fn new(fault: &'static Fault) -> Self {
        Self { fault, count: 0, time: Duration::ZERO }
    }

    pub fn due(&self, elapsed: Duration) -> u64 {
        (self.fault.quota as f64 * elapsed.div_duration_f64(FULL_LENGTH)) as u64
    }

    pub fn is_behind(&self, elapsed: Duration) -> bool {
        self.count < self.due(elapsed)
    }
}

/// Each round has every fault at least once, and tries to keep up with the quotas. Unmet quotas are completed
/// after the duration. After `time_limit`, only the current round is finished.
pub fn run(
    tallies: &mut [Tally],
    duration: Duration,
    time_limit: Duration,
    mut begin_turn: impl FnMut(&Tally) -> Result<()>,
    mut cause: impl FnMut(&Tally) -> Result<()>,
) -> Result<()> {
    let began = Instant::now();
    let mut take_turn = |tally: &mut Tally, least: u64| {
        let (before, least) = (Instant::now(), tally.count + least);
        begin_turn(tally)?;
        while tally.count < least
            || (tally.is_behind(began.elapsed().min(duration)) && before.elapsed() < LONGEST_TURN)
        {
            cause(tally)?;
            tally.count += 1;
        }
        tally.time += before.elapsed();
        anyhow::Ok(())
    };
    loop {
        tallies.iter_mut().try_for_each(|tally| take_turn(tally, tally.fault.least))?;
        if began.elapsed() >= duration.min(time_limit) {
            break;
        }
    }
    while let Some(owed) = tallies.iter_mut().find(|tally| tally.is_behind(duration))
        && began.elapsed() < time_limit
    {
        take_turn(owed, 0)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::faults::ALL;

    #[test]
    fn a_time_limit_ends_the_run_after_a_whole_round_with_the_quotas_unmet() {
        let mut tallies: Vec<_> = ALL.iter().map(Tally::new).collect();
        let mut turns = Vec::new();
        let note_turn = |tally: &Tally| {
            turns.push(tally.fault.name);
            Ok(())
        };
        run(&mut tallies, FULL_LENGTH, Duration::ZERO, note_turn, |_| Ok(())).unwrap();

        assert_eq!(turns, ALL.iter().map(|fault| fault.name).collect::<Vec<_>>());
        assert!(tallies.iter().all(|tally| tally.count >= tally.fault.least));
        let unmet = tallies.iter().filter(|tally| tally.is_behind(FULL_LENGTH));
        let quotas: Vec<_> = unmet.map(|tally| (tally.fault.name, tally.due(FULL_LENGTH))).collect();
        assert_eq!(quotas, [("cgroup", 2000), ("reload", 1000)]);
    }
}
