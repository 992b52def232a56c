//! Draws cases at random. The choices are independent of each other and of the policy, so any combination can
//! occur.
//!
//! Amounts are log-uniform, since a program may stop at any scale.

use fastrand::Rng;
use forerun_disk_profiles::Profile;

use crate::{
    case::{ADVICE, Case, PAGE, PATTERNS, Pattern},
    words::{joined, size_text, time_text},
};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const MICROSECOND: u64 = 1000;
/// Most programs ask for at most this much. One in ten may ask for [`MOST_BYTES`].
const USUAL_BYTES: u64 = 96 * MIB;
const MOST_BYTES: u64 = 768 * MIB;
/// A program's files are together at most this large.
const MOST_DATA: u64 = 2048 * MIB;
/// The most accesses in one phase.
const MOST_ACCESSES: u64 = 20_000;
/// What stock Linux reads for a fault that misses.
const READ_AROUND: u64 = 128 * KIB;
/// One of each type that the module knows, and one that it does not.
const EXTENSIONS: [&str; 8] = ["mp4", "tar", "pdf", "parquet", "db", "safetensors", "so", "dat"];

/// Which cases to draw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Scope {
    /// One case in eight is on an array
    #[default]
    All,
    Readahead,
    Arrays,
}

impl Scope {
    /// Whether a search draws the case of this seed. A seed has the same case in every scope.
    pub fn includes(self, seed: u64) -> bool {
        self == Self::All || (self == Self::Arrays) == is_array(seed)
    }
}

fn is_array(seed: u64) -> bool {
    seed % 8 == 7
}

/// The case of a seed.
pub fn generate(seed: u64) -> Case {
    let mut draft = Draft { random: Rng::with_seed(seed), statements: Vec::new(), is_array: is_array(seed) };
    draft.machine(seed);
    draft.program(true);
    if !draft.is_array {
        if draft.chance(12) {
            draft.program(false);
        }
        if draft.chance(25) {
            draft.small_reader();
        }
    }
    let text = joined(&draft.statements);
    text.parse().unwrap_or_else(|error| panic!("the generator wrote `{text}`: {error:#}"))
}

struct Draft {
    random: Rng,
    statements: Vec<Vec<String>>,
    is_array: bool,
}

impl Draft {
    fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    /// From `least` to `most`, with three significant bits.
    fn amount(&mut self, least: u64, most: u64) -> u64 {
        let most = most.max(least);
        let drawn = (least as f64 * ((most + 1) as f64 / least as f64).powf(self.random.f64())) as u64;
        let dropped = drawn.ilog2().saturating_sub(2);
        (drawn >> dropped << dropped).clamp(least, most)
    }

    fn pages(&mut self, least: u64, most: u64) -> u64 {
        self.amount(least.div_ceil(PAGE), most / PAGE) * PAGE
    }

    fn begin(&mut self, word: &str) {
        self.statements.push(vec![word.into()]);
    }

    fn word(&mut self, word: impl Into<String>) {
        self.statements.last_mut().expect("a statement has begun").push(word.into());
    }

    fn maybe(&mut self, percent: u8, word: &str) -> bool {
        let is_chosen = self.chance(percent);
        if is_chosen {
            self.word(word);
        }
        is_chosen
    }

    fn size(&mut self, key: &str, least: u64, most: u64) -> u64 {
        let bytes = self.pages(least, most);
        self.word(format!("{key}={}", size_text(bytes)));
        bytes
    }

    /// Draws a stride. One in four is not page-aligned.
    fn step(&mut self, least: u64, most: u64) -> u64 {
        let bytes = self.pages(least, most)
            + if !self.is_array && self.chance(25) { self.random.u64(..PAGE) } else { 0 };
        self.word(format!("step={}", size_text(bytes)));
        bytes
    }

    fn count(&mut self, key: &str, least: u64, most: u64) -> u64 {
        let count = self.amount(least, most);
        self.word(format!("{key}={count}"));
        count
    }

    fn time(&mut self, least_us: u64, most_us: u64) -> String {
        time_text(self.amount(least_us, most_us) * MICROSECOND)
    }

    fn machine(&mut self, seed: u64) {
        let profile = self.pick(&Profile::ALL).name();
        let drawn = if self.chance(60) { format!(":{}", self.random.u16(..)) } else { String::new() };
        self.begin(&format!("disk={profile}{drawn}"));
        if self.is_array {
            self.count("array", 3, 8);
            let strip = self.pick(&["64K", "128K", "256K", "512K", "512K"]);
            self.word(format!("strip={strip}"));
        } else {
            self.maybe(35, "fs=xfs");
        }
        self.word(format!("seed={seed}"));
    }

    fn program(&mut self, is_first: bool) {
        self.begin("program");
        let files = if !self.is_array && self.chance(40) { self.count("files", 2, 256) } else { 1 };
        let smallest = if self.is_array {
            16 * MIB
        } else if files == 1 {
            MIB
        } else {
            16 * KIB
        };
        let size = self.size("size", smallest, MOST_DATA / files);
        let patterns: Vec<_> = (0..self.pick(&[1, 1, 1, 1, 1, 2, 2, 3])).map(|_| self.pattern()).collect();
        if !self.is_array {
            self.file_type(patterns[0].1);
            if is_first || !self.maybe(40, "same-cgroup") {
                self.memory();
            }
        }
        let mut readers = files;
        if self.chance(30) {
            let threads = self.count("threads", 2, 32);
            if threads > files {
                self.maybe(40, "one-descriptor");
                if !self.maybe(30, "divide=turns") && self.maybe(20, "divide=all") {
                    readers = threads;
                }
            }
        }
        if files > 1 {
            self.maybe(15, "merge");
        }
        self.maybe(25, "keep-open");
        if !is_first && self.chance(50) {
            let delay = self.time(1000, 500_000);
            self.word(format!("delay={delay}"));
        }

        let pause = match self.random.u8(..100) {
            0..12 => Some(format!("pace={}", self.time(200, 40_000))),
            12..30 => Some(format!("work={}", self.time(10, 4000))),
            _ => None,
        };
        let budget = if self.chance(10) { MOST_BYTES } else { USUAL_BYTES } / readers / patterns.len() as u64;
        for (name, pattern) in patterns {
            self.begin(name);
            self.phase(pattern, size, budget, MOST_ACCESSES / readers);
            pause.iter().for_each(|pause| self.word(pause));
        }
    }

    /// Reading forwards is the commonest thing that programs do, and locking the rarest.
    fn pattern(&mut self) -> (&'static str, Pattern) {
        loop {
            let drawn = if self.chance(15) { PATTERNS[0] } else { self.pick(&PATTERNS) };
            if drawn.1 != Pattern::Lock || (!self.is_array && self.chance(25)) {
                return drawn;
            }
        }
    }

    /// A third are absent, a third right, and a third anything.
    fn file_type(&mut self, pattern: Pattern) {
        let right: &[&str] = match pattern {
            Pattern::Forward => &["mp4", "tar", "safetensors"],
            Pattern::Strided | Pattern::Runs => &["parquet"],
            Pattern::Heads | Pattern::Walk => &["pdf", "so"],
            Pattern::Lock => &["safetensors"],
            Pattern::Backward | Pattern::Random | Pattern::Hot | Pattern::Bisect => &["db"],
        };
        if let Some(choices) = self.pick(&[None, Some(right), Some(&EXTENSIONS[..])]) {
            let extension = self.pick(choices);
            self.word(format!("type={extension}"));
        }
    }

    fn memory(&mut self) {
        if self.chance(55) {
            return;
        }
        let limit = self.size("memory", 16 * MIB, 256 * MIB);
        let spare = match self.random.u8(..3) {
            0 => return,
            1 => self.pages(512 * KIB, 8 * MIB),
            _ => self.pages(limit / 8, limit * 7 / 8),
        };
        self.word(format!("heap={}", size_text(limit - spare)));
    }

    /// `budget` and `most_accesses` are for each file.
    fn phase(&mut self, pattern: Pattern, size: u64, budget: u64, most_accesses: u64) {
        if pattern == Pattern::Lock {
            return;
        }
        let is_mapped = !self.is_array && self.maybe(40, "mapped");
        let passes = if self.chance(15) { self.count("passes", 2, 4) } else { 1 };
        let (budget, most_accesses) = ((budget / passes).max(PAGE), (most_accesses / passes).max(1));
        let is_stream = matches!(pattern, Pattern::Forward | Pattern::Backward | Pattern::Heads);
        let block = if !self.is_array && self.chance(10) {
            self.pick(&[64, 512, 1000, 10_240, 100_000])
        } else {
            let largest = if is_stream { 8 * MIB } else { 512 * KIB }.min(size / 4).min(budget).max(PAGE);
            let drawn = self.pages(PAGE, largest);
            if self.chance(20) { PAGE } else { 1 << drawn.ilog2() }
        };
        self.word(format!("block={}", size_text(block)));
        // How many accesses that are far apart fit the budget.
        let scattered =
            (budget / block.max(if is_mapped { READ_AROUND / 4 } else { PAGE })).clamp(1, most_accesses);

        let reach = match pattern {
            Pattern::Strided => self.step(2 * block, 256 * block) * scattered,
            Pattern::Backward if self.chance(20) => self.step(2 * block, 64 * block) * scattered,
            Pattern::Forward | Pattern::Backward | Pattern::Heads => budget.min(block * most_accesses),
            Pattern::Walk => self.size("gap", 16 * KIB, 8 * MIB) / 2 * scattered,
            _ => {
                self.scatter(pattern, size, block, scattered);
                size
            }
        };
        // Where it stops, and where it starts.
        if reach < size || self.chance(25) {
            let most = reach.min(size);
            let length = self.size("length", (most / 64).max(block).min(size), most);
            if pattern != Pattern::Heads && length < size && self.chance(40) {
                let from = self.random.u64(..=(size - length) / PAGE) * PAGE;
                self.word(format!("from={}", size_text(from)));
            }
        }
        if !self.is_array && self.chance(20) {
            // No real program drops a whole file after each small read.
            let choices = if block >= MIB { &ADVICE[1..] } else { &ADVICE[1..ADVICE.len() - 1] };
            let advice = self.pick(choices).0;
            self.word(format!("advice={advice}"));
        }
        if !self.is_array && !is_mapped {
            self.maybe(2, "nowait");
        }
    }

    fn scatter(&mut self, pattern: Pattern, size: u64, block: u64, mut accesses: u64) {
        match pattern {
            Pattern::Runs => {
                accesses /= self.count("hops", 2, accesses.min(64));
                if self.chance(40) {
                    self.size("gap", PAGE, 512 * KIB);
                }
            }
            Pattern::Bisect => accesses /= u64::from((size / block).max(2).ilog2()),
            Pattern::Hot => drop(self.size("hot", size / 256, size / 2)),
            _ if self.chance(20) => accesses = accesses * block / self.size("upto", 2 * block, 16 * block),
            _ => {}
        }
        self.count("count", accesses.div_ceil(512).max(1), accesses);
    }

    /// A database's point queries, which go on until the others end.
    fn small_reader(&mut self) {
        self.begin("program");
        self.word("background");
        if !self.maybe(10, "same-files") {
            self.size("size", 64 * MIB, 1024 * MIB);
        }
        self.maybe(25, "same-cgroup");
        let pattern = self.pick(&["random", "random", "random", "hot"]);
        self.begin(pattern);
        self.word("count=1000");
        if !self.maybe(15, "mapped") {
            self.maybe(40, "block=8K");
        }
        self.maybe(20, "advice=random");
        let pace = self.time(100, 10_000);
        self.word(format!("pace={pace}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_has_one_valid_case_and_together_they_use_every_word() {
        let texts: Vec<_> = (0..20_000).map(|seed| generate(seed).to_string()).collect();
        assert_eq!(texts[12], generate(12).to_string());
        let words = "fs=xfs array= files= type= memory= heap= threads= divide=turns divide=all one-descriptor merge \
                     keep-open background same-cgroup same-files delay= mapped nowait passes= from= upto= pace= work=";
        let advice = ADVICE[1..].iter().map(|(name, _)| *name);
        for word in words.split(' ').chain(PATTERNS.map(|(name, _)| name)).chain(advice) {
            assert!(texts.iter().any(|text| text.contains(word)), "{word}");
        }
    }
}
