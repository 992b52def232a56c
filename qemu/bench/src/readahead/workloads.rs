//! The workloads. docs/benchmarks/readahead.md describes each; none may be changed to improve a result.

use std::time::Duration;

use forerun_guest::{KIB, MIB};

use super::dataset::*;
use super::pattern::{PAGE, Pace, Reader};

const READ: u64 = 64 * KIB;
const TIGHT: u64 = 48 * MIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// One of the twelve kinds that the targets are about. A kind may have several workloads.
    Main(u8),
    /// An experiment of Khot, Mathew and Shenoy.
    Paper,
    /// A main workload's pattern again, by a reader that we did not write.
    Fio,
}

pub struct Workload {
    pub name: &'static str,
    pub family: Family,
    /// They run at once, and the workload ends when the last does.
    pub parts: fn() -> Vec<Part>,
}

/// A process in a cgroup of its own.
pub struct Part {
    pub name: &'static str,
    pub work: Work,
    pub memory: Option<u64>,
    /// Read twice before the clock starts.
    pub warm: Option<Files>,
    pub delay: Duration,
    /// Once the disk has read this much, a reader of a mapping may stop and have its time estimated.
    pub patience: Option<u64>,
}

pub enum Work {
    Readers(Vec<Reader>),
    Program(Files, Vec<String>),
    Fio(Files, String),
}

impl Part {
    fn new(work: Work) -> Self {
        Self { name: "all", work, memory: None, warm: None, delay: Duration::ZERO, patience: None }
    }

    fn within(self, memory: u64) -> Self {
        Self { memory: Some(memory), ..self }
    }

    pub fn files(&self) -> Vec<Files> {
        match &self.work {
            Work::Readers(readers) => readers.iter().map(|reader| reader.files).collect(),
            Work::Program(files, _) | Work::Fio(files, _) => vec![*files],
        }
    }
}

fn threads(readers: impl IntoIterator<Item = Reader>) -> Part {
    Part::new(Work::Readers(readers.into_iter().collect()))
}

fn program(files: Files, words: &[&str]) -> Part {
    Part::new(Work::Program(files, words.iter().map(|&word| word.into()).collect()))
}

fn fio(files: Files, options: &str) -> Part {
    Part::new(Work::Fio(files, options.into()))
}

const fn workload(name: &'static str, family: Family, parts: fn() -> Vec<Part>) -> Workload {
    Workload { name, family, parts }
}

use Family::{Fio, Main, Paper};

pub static WORKLOADS: [Workload; 27] = [
    workload("stream", Main(1), || vec![threads([Reader::forward(LONG, 0, 128 * KIB)])]),
    workload("streams", Main(2), streams),
    workload("tight", Main(3), tight),
    workload("mmap-large", Main(4), || vec![scattered_touches(1500, 256 * MIB)]),
    workload("mmap-warm", Main(5), || vec![threads([Reader::random_touches(MEDIUM, MEDIUM.bytes / PAGE)])]),
    workload("pread", Main(6), || {
        vec![threads((0..4).map(|seed| Reader::random(LARGE, PAGE, 500, seed))).within(TIGHT)]
    }),
    workload("backward", Main(7), || vec![threads([Reader::backward(MEDIUM, READ)])]),
    workload("tac", Main(7), || vec![program(LOG, &["tac", &LOG.path(0)])]),
    workload("strided", Main(8), || vec![threads([strided(LONG, 0)])]),
    workload("strided-4", Main(8), || vec![threads((0..WIDE.count).map(|file| strided(WIDE, file)))]),
    workload("mixed", Main(9), mixed),
    workload("document", Main(10), || vec![threads([Reader::document(BOOK)])]),
    workload("columns", Main(10), || vec![threads([Reader::columns(TABLES)])]),
    workload("hot-set", Main(11), hot_set),
    workload("sqlite", Main(12), sqlite),
    // tar would not read the files at all for /dev/null.
    workload("tar", Main(12), || vec![program(TREE, &["tar", "-cf", "/dev/zero", TREE.folder])]),
    workload("grep", Main(12), || vec![program(TREE, &["grep", "-rc", "if", TREE.folder])]),
    workload("figure-8", Paper, || vec![rising_rate()]),
    workload("figure-8-tight", Paper, || vec![rising_rate().within(8 * MIB)]),
    workload("figure-9", Paper, || vec![constant_rate(MEDIUM)]),
    workload("figure-10", Paper, || vec![constant_rate(WIDE)]),
    workload("figure-11", Paper, || vec![constant_rate(MEDIUM).within(16 * MIB)]),
    workload("figure-12", Paper, || vec![constant_rate(WIDE).within(16 * MIB)]),
    workload("fio-streams", Fio, || {
        vec![fio(LONG, "--rw=read --bs=64k --numjobs=16 --size=8M --offset_increment=8M")]
    }),
    workload("fio-mmap", Fio, || {
        vec![fio(MEDIUM, "--rw=randread --bs=4k --ioengine=mmap --norandommap --number_ios=4096")]
    }),
    workload("fio-pread", Fio, || vec![fio(LARGE, "--rw=randread --bs=4k --number_ios=1000").within(TIGHT)]),
    workload("fio-strided", Fio, || {
        vec![fio(LONG, "--rw=read:112k --bs=16k --numjobs=4 --size=32M --io_size=4M --offset_increment=32M")]
    }),
];

pub fn named(name: &str) -> anyhow::Result<&'static Workload> {
    let found = WORKLOADS.iter().find(|workload| workload.name == name);
    found.ok_or_else(|| anyhow::anyhow!("there is no workload {name:?}"))
}

/// 24 streams have a file each. The other 8 share two descriptors.
fn streams() -> Vec<Part> {
    let own = (0..24).map(|file| Reader::forward(SHORT, file, READ));
    let shared = (0..8).map(|n| Reader::range(WIDE, n / 4, n % 4 * SHORT.bytes, SHORT.bytes, READ));
    vec![threads(own.chain(shared))]
}

/// The roomy cgroup starts once the tight one is full.
fn tight() -> Vec<Part> {
    let paced = (0..SHORT.count).map(|file| Reader::forward(SHORT, file, READ).paced(Pace::Rate(MIB)));
    let roomy = (0..WIDE.count).map(|file| Reader::range(WIDE, file, 0, 16 * MIB, READ));
    vec![
        Part { name: "tight", ..threads(paced).within(TIGHT) },
        Part { name: "roomy", delay: Duration::from_secs(3), ..threads(roomy) },
    ]
}

fn scattered_touches(count: u64, patience: u64) -> Part {
    Part { patience: Some(patience), ..threads([Reader::random_touches(LARGE, count)]).within(TIGHT) }
}

fn strided(files: Files, file: u64) -> Reader {
    Reader::strided(files, file, 16 * KIB, 128 * KIB)
}

fn mixed() -> Vec<Part> {
    let streams = threads((0..16).map(|file| Reader::forward(SHORT, file, READ)));
    vec![Part { name: "streams", ..streams }, Part { name: "mmap", ..scattered_touches(400, 640 * MIB) }]
}

/// Run alone, the media streams and the lookups would each take two seconds.
fn hot_set() -> Vec<Part> {
    let film = |file| Reader::forward(FILMS, file, 128 * KIB).paced(Pace::Rate(FILMS.bytes / 2));
    let look_ups = Reader::random(HOT, 16 * KIB, 4096, 1).paced(Pace::Rate(32 * MIB));
    vec![Part { warm: Some(HOT), ..threads([look_ups, film(0), film(1)]).within(64 * MIB) }]
}

fn sqlite() -> Vec<Part> {
    let scan = "SELECT sum(amount) FROM orders;";
    let look_ups = format!(
        "SELECT sum(amount) FROM generate_series(1, 500) CROSS JOIN orders
         ON code = value * value * 7919 % {SHOP_ROWS};"
    );
    vec![program(SHOP, &["sqlite3", "-readonly", &SHOP.path(0), scan, &look_ups, scan]).within(32 * MIB)]
}

fn rising_rate() -> Part {
    let pauses = Pace::Pauses(Duration::from_micros(10_000), Duration::from_micros(20));
    threads([Reader::range(MEDIUM, 0, 0, 3500 * PAGE, PAGE).paced(pauses)])
}

/// The paper gives no rate. This one, about 16 MB/s, is within what its disk could do.
fn constant_rate(files: Files) -> Part {
    let pause = Duration::from_micros(200);
    threads([Reader::interleaved(files, 32 * MIB).paced(Pace::Pauses(pause, pause))])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_access_is_within_its_file() {
        for workload in &WORKLOADS {
            for part in (workload.parts)() {
                let Work::Readers(readers) = part.work else { continue };
                for Reader { files, accesses, .. } in readers {
                    assert!(!accesses.is_empty(), "{}", workload.name);
                    let stray =
                        accesses.iter().find(|a| a.file >= files.count || a.offset + a.bytes > files.bytes);
                    assert_eq!(stray, None, "{}", workload.name);
                }
            }
        }
    }

    #[test]
    fn all_twelve_kinds_are_there() {
        assert!((1..=12).all(|kind| WORKLOADS.iter().any(|workload| workload.family == Main(kind))));
    }
}
