//! A case: a machine, and the programs that read on it. Its text is the only form in which it is stored or changed.
//!
//! ```text
//! disk=hdd fs=xfs; program files=32 size=16M type=mp4 memory=64M; heads block=64K length=2M; random count=9 mapped
//! ```

use std::{fmt, str::FromStr};

use anyhow::{Context, Result, ensure};
use forerun_disk_profiles::{Parameters, Profile};
use forerun_policy::raid::default_cache_bytes;
use forerun_sim::{
    Array,
    scene::{Advice, Cgroup, Storage},
};

use crate::words::{Words, choose, joined, statements};

pub(crate) const PAGE: u64 = 4096;
/// The machine's memory, which is also the limit of a cgroup that has none.
pub(crate) const MEMORY: u64 = 2 << 30;
const LARGEST_FILE: u64 = 64 << 30;
const LARGEST_BLOCK: u64 = 64 << 20;
/// The limit on a script's length. A longer one would take gigabytes of memory.
const MOST_ACCESSES: u64 = 1 << 24;

#[derive(Clone, Debug)]
pub struct Case {
    text: String,
    /// The disk as the text names it: `hdd`, or `hdd:7` for one drawn at random.
    pub disk_name: String,
    pub disk: Parameters,
    pub storage: Storage,
    pub(crate) seed: u64,
    pub(crate) programs: Vec<Program>,
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub files: u64,
    pub size: u64,
    pub extension: Option<String>,
    /// The program reads the previous program's files.
    pub has_same_files: bool,
    /// `None` puts the program in the previous program's cgroup.
    pub cgroup: Option<Cgroup>,
    pub threads: u64,
    pub division: Division,
    pub shares_descriptors: bool,
    pub keeps_open: bool,
    /// Each thread has all its files open, and takes an access from each in turn.
    pub merges: bool,
    pub is_background: bool,
    pub delay: u64,
    pub phases: Vec<Phase>,
}

/// How threads that share a file divide a pattern's accesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Division {
    /// Each takes one contiguous part.
    Parts,
    /// Each takes every nth access.
    Turns,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pattern {
    Forward,
    Backward,
    Strided,
    Heads,
    Walk,
    Random,
    Hot,
    Runs,
    Bisect,
    Lock,
}

pub(crate) const PATTERNS: [(&str, Pattern); 10] = [
    ("forward", Pattern::Forward),
    ("backward", Pattern::Backward),
    ("strided", Pattern::Strided),
    ("heads", Pattern::Heads),
    ("walk", Pattern::Walk),
    ("random", Pattern::Random),
    ("hot", Pattern::Hot),
    ("runs", Pattern::Runs),
    ("bisect", Pattern::Bisect),
    ("lock", Pattern::Lock),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Advising {
    /// Once, for the whole file.
    AtOpen(Advice),
    /// `WILLNEED` for the next access, before each.
    Ahead,
    /// `DONTNEED` for each access, after it.
    Behind,
    /// `DONTNEED` for the whole file, after each access.
    DropAll,
}

pub(crate) const ADVICE: [(&str, Advising); 8] = [
    ("normal", Advising::AtOpen(Advice::Normal)),
    ("random", Advising::AtOpen(Advice::Random)),
    ("sequential", Advising::AtOpen(Advice::Sequential)),
    ("noreuse", Advising::AtOpen(Advice::NoReuse)),
    ("willneed", Advising::AtOpen(Advice::WillNeed)),
    ("willneed-next", Advising::Ahead),
    ("dontneed", Advising::Behind),
    ("dontneed-all", Advising::DropAll),
];

/// One pattern, applied to each of a program's files. Sizes are bytes, and times nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Phase {
    pub pattern: Pattern,
    pub block: u64,
    pub upto: u64,
    pub step: u64,
    pub gap: u64,
    pub from: u64,
    pub length: u64,
    pub count: u64,
    pub hops: u64,
    pub hot: u64,
    pub passes: u64,
    pub is_mapped: bool,
    pub never_waits: bool,
    pub advice: Option<Advising>,
    pub pace: u64,
    pub work: u64,
}

impl Case {
    /// How the first program reads: `forward`, `random, mapped` or `several phases`.
    pub fn pattern_name(&self) -> String {
        match &self.programs[0].phases[..] {
            [phase] => {
                let name = PATTERNS
                    .iter()
                    .find(|(_, pattern)| *pattern == phase.pattern)
                    .map_or("", |(name, _)| name);
                format!("{name}{}", if phase.is_mapped { ", mapped" } else { "" })
            }
            _ => "several phases".into(),
        }
    }

    /// This case on the standard profile of its disk, if the disk was drawn at random.
    pub fn on_profile(&self) -> Self {
        let profile = self.disk.profile;
        let text =
            self.text.replace(&format!("disk={}", self.disk_name), &format!("disk={}", profile.name()));
        Self { text, disk_name: profile.name().into(), disk: profile.parameters(), ..self.clone() }
    }

    pub fn is_array(&self) -> bool {
        matches!(self.storage, Storage::Array { .. })
    }

    fn check_array(&self) -> Result<()> {
        ensure!(self.programs.len() == 1, "an array takes one program");
        let is_direct = |phase: &Phase| {
            let is_aligned =
                [phase.block, phase.step, phase.from].iter().all(|bytes| bytes.is_multiple_of(PAGE));
            is_aligned && !phase.is_mapped && !phase.never_waits && phase.advice.is_none()
        };
        ensure!(
            self.programs[0].phases.iter().all(is_direct),
            "an array is read directly: in whole pages, and with no `mapped`, `nowait` or `advice`"
        );
        Ok(())
    }
}

impl fmt::Display for Case {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl FromStr for Case {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (statements, mut machine, mut programs) = (statements(text), Words(Vec::new()), Vec::new());
        for statement in &statements {
            let (first, rest) = (statement[0], Words(statement[1..].to_vec()));
            if first.contains('=') {
                machine.0.extend(statement);
            } else if first == "program" {
                programs.push(Program::parse(rest, programs.last())?);
            } else {
                let pattern = choose("pattern", first, &PATTERNS)?;
                let program =
                    programs.last_mut().with_context(|| format!("`{first}` needs a `program` before it"))?;
                program.phases.push(Phase::parse(pattern, rest, program)?);
            }
        }
        ensure!(
            programs.iter().any(|program| !program.is_background),
            "a case needs a `program` that is not `background`"
        );
        for program in &programs {
            ensure!(!program.phases.is_empty(), "each `program` needs a pattern after it, such as `forward`");
            ensure!(!program.is_background || program.is_paced(), "a `background` program needs a `pace`");
        }

        let disk_name = machine.text("disk").unwrap_or("hdd").to_owned();
        let storage = match machine.count("array", 3, 16)? {
            Some(disks) => {
                let strip_bytes = machine.size("strip", PAGE, 512 << 10)?.unwrap_or(512 << 10);
                ensure!(strip_bytes.is_power_of_two(), "`strip` takes a power of two");
                Storage::Array {
                    array: Array { disks: disks as u32, strip_bytes },
                    cache_bytes: default_cache_bytes(MEMORY),
                }
            }
            None => machine
                .choice("fs", &[("ext4", Storage::Ext4), ("xfs", Storage::Xfs)])?
                .unwrap_or(Storage::Ext4),
        };
        let seed = machine.count("seed", 0, u64::MAX)?.unwrap_or(0);
        machine.finish("the machine")?;
        let case = Self {
            text: joined(&statements),
            disk: parse_disk(&disk_name)?,
            disk_name,
            storage,
            seed,
            programs,
        };
        if case.is_array() {
            case.check_array()?;
        }
        Ok(case)
    }
}

fn parse_disk(text: &str) -> Result<Parameters> {
    let (name, seed) = text.split_once(':').map_or((text, None), |(name, seed)| (name, Some(seed)));
    let profile = choose("disk", name, &Profile::ALL.map(|profile| (profile.name(), profile)))?;
    let seed = seed
        .map(str::parse)
        .transpose()
        .with_context(|| format!("`disk={text}` needs a number after its `:`"))?;
    Ok(seed.map_or(profile.parameters(), |seed| Parameters::random_of(profile, seed)))
}

impl Program {
    fn parse(mut words: Words, previous: Option<&Self>) -> Result<Self> {
        let (has_same_files, has_same_cgroup) = (words.flag("same-files"), words.flag("same-cgroup"));
        ensure!(
            previous.is_some() || !(has_same_files || has_same_cgroup),
            "the first program has none to share with"
        );
        let (files, size, extension) = match previous.filter(|_| has_same_files) {
            Some(previous) => (previous.files, previous.size, previous.extension.clone()),
            None => (
                words.count("files", 1, 4096)?.unwrap_or(1),
                words.size("size", PAGE, LARGEST_FILE)?.unwrap_or(64 << 20).next_multiple_of(PAGE),
                words.text("type").map(str::to_owned),
            ),
        };
        let is_plain = |text: &String| text.bytes().all(|byte| byte.is_ascii_alphanumeric());
        ensure!(
            extension.iter().all(is_plain),
            "`type` takes an extension of letters and digits, such as mp4"
        );
        let mut cgroup = None;
        if !has_same_cgroup {
            let limit = words.size("memory", 1 << 20, MEMORY)?.unwrap_or(MEMORY);
            cgroup = Some(Cgroup { limit, heap: words.size("heap", 0, limit)?.unwrap_or(0) });
        }
        let divisions = [("parts", Division::Parts), ("turns", Division::Turns), ("all", Division::All)];
        let program = Self {
            files,
            size,
            extension,
            has_same_files,
            cgroup,
            threads: words.count("threads", 1, 256)?.unwrap_or(1),
            division: words.choice("divide", &divisions)?.unwrap_or(Division::Parts),
            shares_descriptors: words.flag("one-descriptor"),
            keeps_open: words.flag("keep-open"),
            merges: words.flag("merge"),
            is_background: words.flag("background"),
            delay: words.time("delay")?,
            phases: Vec::new(),
        };
        words.finish("a `program`")?;
        Ok(program)
    }

    /// Whether the program is judged by its latency.
    pub fn is_paced(&self) -> bool {
        self.phases.iter().any(|phase| phase.pace > 0)
    }
}

impl Phase {
    fn parse(pattern: Pattern, mut words: Words, program: &Program) -> Result<Self> {
        use Pattern::*;
        let from = words.size("from", 0, program.size - PAGE)?.unwrap_or(0);
        let length = words.size("length", PAGE, LARGEST_FILE)?.unwrap_or(u64::MAX).min(program.size - from);
        let block = words.size("block", 1, LARGEST_BLOCK)?.unwrap_or(PAGE).min(length);
        let mut phase = Self {
            pattern,
            block,
            upto: block,
            step: if pattern == Strided { 16 * block } else { block },
            gap: if pattern == Walk { 1 << 20 } else { 0 },
            from,
            length,
            count: 1,
            hops: 4,
            hot: length / 10,
            passes: words.count("passes", 1, 1000)?.unwrap_or(1),
            is_mapped: words.flag("mapped") || pattern == Lock,
            never_waits: false,
            advice: words.choice("advice", &ADVICE)?,
            pace: words.time("pace")?,
            work: words.time("work")?,
        };
        phase.never_waits = !phase.is_mapped && words.flag("nowait");
        // A word that the pattern does not use stays unconsumed, and is reported as an error.
        for (key, patterns, size) in [
            ("step", &[Backward, Strided][..], &mut phase.step),
            ("gap", &[Walk, Runs], &mut phase.gap),
            ("upto", &[Random, Hot], &mut phase.upto),
            ("hot", &[Hot], &mut phase.hot),
        ] {
            if patterns.contains(&pattern) {
                *size = words.size(key, 1, LARGEST_FILE)?.unwrap_or(*size);
            }
        }
        for (key, patterns, count) in [
            ("count", &[Random, Hot, Runs, Bisect][..], &mut phase.count),
            ("hops", &[Runs], &mut phase.hops),
        ] {
            if patterns.contains(&pattern) {
                *count = words.count(key, 1, MOST_ACCESSES)?.unwrap_or(*count);
            }
        }
        words.finish("that pattern")?;
        phase.upto = phase.upto.clamp(block, length.min(LARGEST_BLOCK));
        let accesses = match pattern {
            Random | Hot | Runs | Bisect => phase.count * phase.hops,
            _ => length / (phase.step + phase.gap / 2),
        };
        ensure!(accesses * program.files <= MOST_ACCESSES, "a pass takes at most {MOST_ACCESSES} accesses");
        Ok(phase)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_may_have_lines_and_comments_and_reads_back_on_one_line() {
        let case: Case = "disk=nvme:7 # any\nprogram size=1M\n  forward block=64K;".parse().unwrap();
        assert_eq!(case.to_string(), "disk=nvme:7; program size=1M; forward block=64K");
        assert_eq!(case.disk, Parameters::random_of(Profile::Nvme, 7));
    }

    #[test]
    fn an_error_names_the_word_at_fault() {
        for (text, message) in [
            ("", "needs a `program`"),
            ("forward", "needs a `program` before it"),
            ("program", "needs a pattern"),
            ("program; sideways", "no pattern `sideways`"),
            ("disk=tape; program; forward", "no disk `tape`"),
            ("program; forward count=3", "`count=3` is unknown"),
            ("program size=big; forward", "`size=big`"),
            ("program memory=8M heap=9M; forward", "`heap` takes"),
            ("program type=../x; forward", "`type` takes"),
            ("program same-files; forward", "none to share with"),
            ("program; forward; program background; random", "needs a `pace`"),
            ("array=4; program; forward mapped", "read directly"),
            ("program size=64G; forward block=1", "at most"),
        ] {
            let error = format!("{:#}", text.parse::<Case>().unwrap_err());
            assert!(error.contains(message), "{text}: {error}");
        }
    }
}
