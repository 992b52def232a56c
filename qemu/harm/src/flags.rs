//! The command line, which `scripts/bench harm` and this crate's own binary share.

use anyhow::{Context, Result, ensure};
use clap::Args;
use forerun_disk_profiles::Profile;
use forerun_policy::raid;
use forerun_sim::scene::Forerun;
use rayon::prelude::*;

use crate::{
    case::Case,
    generate::{Scope, generate},
    named::named,
    present::{self, Presentation},
    search::{Judged, Search},
    words::choose,
};

#[derive(Args)]
pub struct Flags {
    /// How many cases to draw
    #[arg(long, default_value_t = 5000, value_parser = clap::value_parser!(u32).range(1..))]
    cases: u32,
    /// The seed of the first; each case has the next
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Which cases to draw
    #[arg(long, value_enum, default_value_t)]
    only: Scope,
    /// How many of the worst to show
    #[arg(long, value_name = "COUNT", default_value_t = 10)]
    worst: usize,
    /// Show the worst as they were drawn
    #[arg(long)]
    no_shrink: bool,
    /// In place of a search, show one case in full: a seed, a name or a text
    #[arg(long, conflicts_with_all = ["cases", "seed", "only", "named"])]
    case: Option<String>,
    /// With --case, list each request to the disk
    #[arg(long, requires = "case")]
    requests: bool,
    /// In place of a search, run the named cases: all of them, or these
    #[arg(long, value_name = "NAME", num_args = 0.., value_delimiter = ',', conflicts_with_all = ["cases", "seed"])]
    named: Option<Vec<String>>,
    /// The disks for cases that name none [default: every profile, or hdd with --case]
    #[arg(long, value_delimiter = ',')]
    disk: Vec<String>,
    /// The readahead policy
    #[arg(long, default_value = "auto", value_parser = ["auto", "rate", "stock"])]
    policy: String,
    /// The strip cache's policy
    #[arg(long, value_name = "POLICY", default_value = raid::Policy::default().name(), value_parser = raid::Policy::ALL.map(raid::Policy::name))]
    array_policy: String,
    /// Change one of the module's settings, as `forerun set` does
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

/// What a run of the command found.
pub struct Found {
    pub presentation: Presentation,
    /// Every case that it judged.
    pub search: Search,
    /// Those that it showed, which a guest can confirm.
    pub shown: Vec<Judged>,
}

impl Flags {
    pub fn forerun(&self) -> Result<Forerun> {
        let mut settings = vec![("readahead".to_owned(), self.policy.clone())];
        for setting in &self.set {
            let (key, value) =
                setting.split_once('=').with_context(|| format!("--set {setting} is not KEY=VALUE"))?;
            settings.push((key.into(), value.into()));
        }
        Ok(Forerun {
            settings,
            array_policy: raid::Policy::from_name(&self.array_policy).unwrap_or_default(),
        })
    }

    /// The command that shows a case again, but for the case itself.
    fn command(&self) -> String {
        let policies = [("policy", &self.policy), ("array-policy", &self.array_policy)];
        let changes = policies.into_iter().filter(|(_, policy)| *policy != "auto");
        let changes = changes.chain(self.set.iter().map(|setting| ("set", setting)));
        format!(
            "scripts/bench harm {}--case",
            changes.map(|(flag, value)| format!("--{flag} {value} ")).collect::<String>()
        )
    }

    pub fn run(&self) -> Result<Found> {
        let forerun = &self.forerun()?;
        if let Some(text) = &self.case {
            let judged = Judged::new("case".into(), self.one_case(text)?, forerun)?;
            let run = |forerun| judged.case.scene(0).run(forerun, self.requests);
            let presentation = present::one(&judged, [run(None)?, run(Some(forerun))?]);
            return Ok(Found { presentation, search: Search(vec![judged.clone()]), shown: vec![judged] });
        }
        if let Some(names) = &self.named {
            let judge = |(name, case)| Judged::new(name, case, forerun);
            let shown: Vec<_> = self.named_cases(names)?.into_par_iter().map(judge).collect::<Result<_>>()?;
            return Ok(Found { presentation: present::named(&shown), search: Search(shown.clone()), shown });
        }
        ensure!(self.disk.is_empty(), "a search draws its own disks: --disk goes with --named or --case");
        let search = Search::run(self.seed, self.cases as usize, self.only, forerun)?;
        let mut worst = search.worst(self.worst);
        if !self.no_shrink {
            worst.par_iter_mut().for_each(|worst| worst.shrink(forerun));
        }
        let presentation = present::search(&search, &worst, &self.command());
        Ok(Found { presentation, search, shown: worst.into_iter().map(|worst| worst.judged).collect() })
    }

    fn one_case(&self, text: &str) -> Result<Case> {
        let text = match text.parse() {
            Ok(seed) => &generate(seed).to_string(),
            Err(_) if text.contains([' ', ';', '\n']) => text,
            Err(_) => choose("named case", text, &named().collect::<Vec<_>>())?,
        };
        ensure!(self.disk.len() <= 1, "--case takes one --disk");
        let disk = self.disk.first().map_or(String::new(), |disk| format!("disk={disk};"));
        format!("{disk}{text}").parse().context("cannot read the case")
    }

    fn named_cases(&self, names: &[String]) -> Result<Vec<(String, Case)>> {
        let all: Vec<_> = named().collect();
        names.iter().try_for_each(|name| choose("named case", name, &all).map(drop))?;
        let profiles = Profile::ALL.map(|profile| profile.name().to_owned());
        let mut cases = Vec::new();
        for (name, text) in
            named().filter(|(name, _)| names.is_empty() || names.iter().any(|wanted| wanted == name))
        {
            for disk in if self.disk.is_empty() { &profiles[..] } else { &self.disk } {
                let case: Case = format!("disk={disk}; {text}").parse()?;
                if self.only == Scope::All || case.is_array() == (self.only == Scope::Arrays) {
                    cases.push((name.to_owned(), case));
                }
            }
        }
        Ok(cases)
    }
}
