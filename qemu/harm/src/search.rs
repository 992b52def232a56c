//! Judges many cases, and picks out the worst.

use anyhow::{Context, Result};
use forerun_sim::scene::Forerun;
use rayon::prelude::*;

use crate::{
    case::Case,
    generate::{Scope, generate},
    judge::{Finding, Floor, Verdict},
    shrink::shrink,
    trial::try_case,
};

/// The most edits tried when shrinking one case.
const SHRINK_TRIES: usize = 60;
/// A shrunk case must keep the original's excess raised to this power: 4.3 may fall to 3, and 1.2 to 1.15.
const LOSS_KEPT: f64 = 0.75;

#[derive(Clone)]
pub struct Judged {
    /// The case's seed or name.
    pub label: String,
    pub case: Case,
    pub verdict: Verdict,
}

impl Judged {
    pub fn new(label: String, case: Case, forerun: &Forerun) -> Result<Self> {
        let verdict = try_case(&case, forerun).with_context(|| format!("cannot run `{case}`"))?;
        Ok(Self { label, case, verdict })
    }
}

/// A case that breaks a floor.
pub struct Worst {
    /// The finding before shrinking.
    pub finding: Finding,
    /// Shrunk, if that was asked for. It keeps the label of the original.
    pub judged: Judged,
}

pub struct Search(pub Vec<Judged>);

impl Search {
    /// Judges the first `cases` of a scope from a seed on, on every core.
    pub fn run(first_seed: u64, cases: usize, scope: Scope, forerun: &Forerun) -> Result<Self> {
        let seeds: Vec<_> =
            (first_seed..=u64::MAX).filter(|&seed| scope.includes(seed)).take(cases).collect();
        let judge = |seed: u64| Judged::new(seed.to_string(), generate(seed), forerun);
        seeds.into_par_iter().map(judge).collect::<Result<_>>().map(Self)
    }

    /// The cases that break a floor, from the worst.
    pub fn breaking(&self, floor: Floor) -> Vec<(Finding, &Judged)> {
        let findings = self.0.iter().filter_map(|judged| Some((*judged.verdict.worst(floor)?, judged)));
        let mut broken: Vec<_> = findings.filter(|(finding, _)| finding.is_broken()).collect();
        broken.sort_by(|(one, _), (other, _)| other.excess.total_cmp(&one.excess));
        broken
    }

    /// Picks from each floor in turn, since excesses over different floors are not comparable and one kind of
    /// loss would hide the others.
    pub fn worst(&self, count: usize) -> Vec<Worst> {
        let ranked = Floor::ALL.iter().flat_map(|&floor| self.breaking(floor).into_iter().enumerate());
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        let mut worst: Vec<Worst> = Vec::new();
        for (_, (finding, judged)) in ranked {
            if worst.len() < count && worst.iter().all(|other| other.judged.label != judged.label) {
                worst.push(Worst { finding, judged: judged.clone() });
            }
        }
        worst
    }
}

impl Worst {
    pub fn shrink(&mut self, forerun: &Forerun) {
        let (Finding { floor, excess, .. }, judged) = (self.finding, &mut self.judged);
        judged.case = shrink(judged.case.clone(), SHRINK_TRIES, |case| {
            let keeps_loss = |verdict: &Verdict| {
                verdict.worst(floor).is_some_and(|found| found.excess >= excess.powf(LOSS_KEPT))
            };
            try_case(case, forerun).ok().filter(keeps_loss).map(|verdict| judged.verdict = verdict).is_some()
        });
    }
}
