//! Plain findings: what costs time, the evidence for it, and the setting to try.
//!
//! A rule speaks only when its cause is a large part of the recording and the kernel gave its evidence.

use forerun_recording::{
    Capability::{Evictions, Faults, InsertionCauses, Insertions, Reads, TimeWaited, Windows},
    Device, PAGE_SIZE,
};
use forerun_text::{format_nanos, format_size};

use crate::{
    Report,
    analysis::{Counts, FileUse, Pattern, share},
    wording::{counted, format_median, format_pages, format_percent},
};

/// 1 MiB. Less than this is not worth a change of settings.
const FEW_PAGES: u64 = 256;
/// 512 KiB: from here a disk spends about as long moving data as finding it.
const SMALL_WINDOW_PAGES: u64 = 128;
/// 256 KiB: too little for readahead to get going.
const SMALL_FILE_PAGES: u64 = 64;
/// An estimated speed-up below the first is a loss, and one below the second no reason to load the module.
const LOSS: f64 = 0.95;
const GAIN: f64 = 1.02;

pub const NONE: &str = "No findings: no rule saw waste or waiting that a setting would mend.";

pub struct Finding {
    pub title: &'static str,
    pub evidence: String,
    pub remedies: Vec<Remedy>,
}

pub struct Remedy {
    pub command: String,
    pub effect: &'static str,
}

pub fn of(report: &Report) -> Vec<Finding> {
    let rules = [
        nothing_read,
        loss,
        random_advice,
        thrashing,
        small_windows,
        read_around,
        unseen_pattern,
        small_files,
        refaults,
        small_array_reads,
    ];
    rules.iter().filter_map(|rule| rule(report)).collect()
}

/// Some of the files, taken together.
struct Files<'a> {
    count: u64,
    counts: Counts,
    busiest: &'a FileUse,
}

impl<'a> Files<'a> {
    fn matching(report: &'a Report, test: impl Fn(&FileUse) -> bool) -> Option<Self> {
        let files = report.files.iter().filter(|file| file.counts.fetched > 0 && test(file));
        let counts: Counts = files.clone().map(|file| file.counts).sum();
        let busiest = files.clone().next().filter(|_| counts.fetched >= FEW_PAGES)?;
        Some(Self { count: files.count() as u64, counts, busiest })
    }

    fn named(&self, report: &Report) -> String {
        match self.count {
            1 => report.name(self.busiest),
            count => format!("{} and {}", report.name(self.busiest), counted(count - 1, "more file")),
        }
    }

    fn device<'r>(&self, report: &'r Report) -> Option<&'r Device> {
        report.source.header().device(report.source.file(self.busiest.id).device)
    }

    /// A sentence on the time that they cost, or `None` if that is slight.
    fn cost(&self, report: &Report) -> Option<String> {
        let (counts, duration) = (&self.counts, report.source.duration_ns);
        if !report.has(&[TimeWaited]) {
            let part = share(counts.fetched, report.total.fetched);
            return (part >= 0.2)
                .then(|| format!("That is {} of all that was fetched.", format_percent(part)));
        }
        (share(counts.waited_ns, duration) >= 0.1).then(|| {
            format!(
                "Their readers waited {} in all, during {}.",
                format_nanos(counts.waited_ns),
                format_nanos(duration)
            )
        })
    }
}

fn remedy(command: impl Into<String>, effect: &'static str) -> Option<Remedy> {
    Some(Remedy { command: command.into(), effect })
}

fn finding<const N: usize>(
    title: &'static str,
    evidence: String,
    remedies: [Option<Remedy>; N],
) -> Option<Finding> {
    Some(Finding { title, evidence, remedies: remedies.into_iter().flatten().collect() })
}

fn turn_on_auto(report: &Report, effect: &'static str) -> Option<Remedy> {
    match report.source.header().readahead_policy.as_deref() {
        _ if report.outlook.as_ref().is_ok_and(|comparison| comparison.speedup() < GAIN) => None,
        None => remedy("forerun load", effect),
        Some("auto") => None,
        Some(_) => remedy("forerun set readahead=auto", effect),
    }
}

/// The module sizes windows itself, so the device's number is worth changing only under stock readahead.
fn is_stock(report: &Report) -> bool {
    matches!(report.source.header().readahead_policy.as_deref(), None | Some("stock"))
}

fn set_read_ahead(device: &Device, kb: u32, effect: &'static str) -> Option<Remedy> {
    let folder = match device.id.major {
        0 => format!("class/bdi/{}", device.id),
        _ => format!("block/{}/queue", plain(device.disk.as_ref().unwrap_or(&device.name))?),
    };
    remedy(format!("echo {kb} > /sys/{folder}/read_ahead_kb"), effect)
}

/// A name from the recording goes into a command only if a shell would see nothing in it.
fn plain(name: &str) -> Option<&str> {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)).then_some(name)
}

fn more_memory(report: &Report, effect: &'static str) -> Option<Remedy> {
    let limit = report.source.header().memory_limit_bytes?;
    remedy(format!("echo {}M > CGROUP/memory.max", limit.div_ceil(1 << 20) * 2), effect)
}

/// A client that only talks to a server reads nothing but its own program.
fn nothing_read(report: &Report) -> Option<Finding> {
    let header = report.source.header();
    let is_narrow = header.pid.is_some() || (!header.command.is_empty() && !header.is_whole_machine);
    let is_data = |file: &&FileUse| report.file_type(file) != ".so" && !file.is_executed;
    let fetched: u64 = report.files.iter().filter(is_data).map(|file| file.counts.fetched).sum();
    let asked_bytes: u64 = report.files.iter().filter(is_data).map(|file| file.counts.asked_bytes).sum();
    let is_idle = fetched < FEW_PAGES && asked_bytes + report.direct_bytes < FEW_PAGES * PAGE_SIZE;
    if !is_narrow || header.cgroup.is_some() || !is_idle || !report.has(&[Reads, Insertions]) {
        return None;
    }
    let evidence = format!(
        "Apart from their own code they asked for {}. If they are clients, their server did the reading, and it \
         was not recorded.",
        format_size(asked_bytes)
    );
    let cgroup = remedy("forerun record --cgroup SERVICE -o FILE -- COMMAND", "records the server's cgroup");
    let all = remedy("forerun record --all -o FILE -- COMMAND", "records the whole machine");
    finding("The recorded processes read almost nothing", evidence, [cgroup, all])
}

fn loss(report: &Report) -> Option<Finding> {
    let comparison = report.outlook.as_ref().ok().filter(|comparison| comparison.speedup() < LOSS)?;
    let (stock, forerun) = (comparison.outlook.stock, comparison.outlook.forerun);
    let evidence = format!(
        "In the simulator it takes {} and reads {}, where stock Linux takes {} and reads {}.",
        format_nanos(forerun.elapsed_ns),
        format_size(forerun.disk_bytes),
        format_nanos(stock.elapsed_ns),
        format_size(stock.disk_bytes),
    );
    let measure = remedy("forerun compare -- COMMAND", "measures it");
    let keep_out = remedy("forerun set readahead=stock", "leaves the reads to stock Linux");
    finding("forerun is likely to slow this down", evidence, [measure, keep_out])
}

fn random_advice(report: &Report) -> Option<Finding> {
    let files = Files::matching(report, |file| {
        let pattern = file.pattern();
        file.is_advised_random
            && (pattern.is_forward() || matches!(pattern, Pattern::Backward | Pattern::Strided))
    })?;
    if report.source.header().advice_policy.as_deref() == Some("verify") {
        return None;
    }
    let verifying = report.outlook.as_ref().ok().and_then(|comparison| {
        let speedup = comparison.speedup_of(comparison.outlook.verifying?);
        Some(format!(" With advice=verify the estimate is {speedup:.2}x."))
    });
    let evidence = format!(
        "The program says that it reads {} at random, and both Linux and the module obey, but the reads are {}. {}{}",
        files.named(report),
        files.busiest.pattern().name(),
        files.cost(report)?,
        verifying.unwrap_or_default(),
    );
    let verify =
        remedy("forerun set advice=verify", "lets the module prefetch where reads belie that advice");
    finding("The program's advice keeps readahead out", evidence, [verify])
}

fn is_thrashing(counts: &Counts) -> bool {
    counts.wasted_by_reclaim >= FEW_PAGES && share(counts.wasted_by_reclaim, counts.prefetched) >= 0.1
}

fn thrashing(report: &Report) -> Option<Finding> {
    let files = Files::matching(report, |file| file.pattern().is_forward())?;
    let counts = &files.counts;
    if !report.has(&[Insertions, Evictions, Reads]) || !is_thrashing(counts) {
        return None;
    }
    let evidence = format!(
        "Reclaim evicted {} unused, {} of what was prefetched for {}. The median page lived {}.",
        format_pages(counts.wasted_by_reclaim),
        format_percent(share(counts.wasted_by_reclaim, counts.prefetched)),
        files.named(report),
        format_median(&report.lifetimes.from_insertion)?,
    );
    let smaller = files.device(report).filter(|_| is_stock(report)).and_then(|device| {
        let kb = device.read_ahead_kb.filter(|&kb| kb >= 64)?;
        set_read_ahead(device, kb / 4, "shrinks the windows of every reader of the device")
    });
    let auto = turn_on_auto(report, "keeps each window within what its reader uses in a page's lifetime");
    let memory = more_memory(report, "lets pages live longer");
    finding("Prefetched pages are evicted before they are read", evidence, [auto, smaller, memory])
}

fn small_windows(report: &Report) -> Option<Finding> {
    let files = Files::matching(report, |file| {
        file.pattern().is_forward() && !file.is_advised_random && file.counts.fetched >= 2 * FEW_PAGES
    })?;
    let (counts, device) = (&files.counts, files.device(report));
    let mean_window = counts.window_pages.checked_div(counts.windows).unwrap_or(0);
    if !report.has(&[Windows, Insertions]) || mean_window >= SMALL_WINDOW_PAGES || is_thrashing(counts) {
        return None;
    }
    let (named, fetched, cost) = (files.named(report), format_pages(counts.fetched), files.cost(report)?);
    let larger =
        |device| set_read_ahead(device, 1024, "reads further ahead, at a cost to mmap and tight cgroups");
    if let Some(device) = device.filter(|device| device.read_ahead_kb == Some(0)) {
        let evidence = format!(
            "read_ahead_kb is 0 on {}, yet {fetched} of {named} was read in order. {cost}",
            device.name
        );
        return finding("Readahead is turned off", evidence, [larger(device)]);
    }
    if counts.windows == 0 {
        return None;
    }
    let setting = device.and_then(|device| Some(format!(" (read_ahead_kb is {})", device.read_ahead_kb?)));
    let evidence = format!(
        "{fetched} of {named} was read in order, in {} that averaged {}{}. {cost}",
        counted(counts.windows, "window"),
        format_pages(mean_window),
        setting.unwrap_or_default(),
    );
    let by_hand =
        device.filter(|device| is_stock(report) && device.read_ahead_kb < Some(1024)).and_then(larger);
    let auto = turn_on_auto(report, "grows each window with its reader's rate");
    finding("Sequential readers wait on small windows", evidence, [auto, by_hand])
}

fn read_around(report: &Report) -> Option<Finding> {
    let files = Files::matching(report, |file| matches!(file.pattern(), Pattern::Random | Pattern::Mixed))?;
    let counts = &files.counts;
    let unused = counts.prefetched.saturating_sub(counts.used);
    if !report.has(&[Insertions, Reads, Faults]) || share(unused, counts.fetched) < 0.5 {
        return None;
    }
    let evidence = format!(
        "Scattered reads of {} asked for {} and fetched {}, of which {} was never used. {}",
        files.named(report),
        format_size(counts.asked_bytes),
        format_pages(counts.fetched),
        format_pages(unused),
        files.cost(report)?,
    );
    let mapped = counts.faults > counts.requests / 2;
    let advice = if mapped { "madvise(MADV_RANDOM)" } else { "posix_fadvise(POSIX_FADV_RANDOM)" };
    let auto = turn_on_auto(report, "fetches less around reads whose neighbours go unused");
    finding(
        "Random reads fetch far more than they use",
        evidence,
        [auto, remedy(advice, "does so from the program")],
    )
}

fn unseen_pattern(report: &Report) -> Option<Finding> {
    let files = Files::matching(report, |file| {
        matches!(file.pattern(), Pattern::Backward | Pattern::Strided)
            && !file.is_advised_random
            && share(file.counts.used, file.counts.fetched) < 0.5
    })?;
    let evidence = format!(
        "The reads of {} are {}, but only {} of the {} fetched was prefetched and used. {}",
        files.named(report),
        files.busiest.pattern().name(),
        format_percent(share(files.counts.used, files.counts.fetched)),
        format_pages(files.counts.fetched),
        files.cost(report).filter(|_| report.has(&[InsertionCauses, Reads]))?,
    );
    let auto = turn_on_auto(report, "follows backward and strided readers");
    let advice = remedy("posix_fadvise(POSIX_FADV_WILLNEED)", "lets the program announce its next reads");
    finding("Readahead misses a regular pattern", evidence, [auto, advice])
}

fn small_files(report: &Report) -> Option<Finding> {
    let files =
        Files::matching(report, |file| file.counts.fetched <= SMALL_FILE_PAGES && file.counts.requests > 0)
            .filter(|files| files.count >= 50)?;
    let evidence = format!(
        "{} were read cold, {} of each on average, and readahead stops at the end of a file. {}",
        counted(files.count, "file"),
        format_pages(files.counts.fetched / files.count),
        files.cost(report)?,
    );
    let predict = remedy("forerun predict -- COMMAND", "learns which files come next and fetches them early");
    finding("Small files are fetched one at a time", evidence, [predict])
}

fn refaults(report: &Report) -> Option<Finding> {
    let files = Files::matching(report, |file| file.counts.refaults > 0)?;
    // Pages that thrashing evicted unused come back too, but have their own finding.
    let again = files.counts.refaults.saturating_sub(files.counts.wasted_by_reclaim);
    if again < FEW_PAGES || share(again, report.total.fetched) < 0.2 {
        return None;
    }
    let evidence = format!(
        "{} of {} was fetched again after reclaim evicted it: {} of all that was fetched.",
        format_pages(files.counts.refaults),
        files.named(report),
        format_percent(share(files.counts.refaults, report.total.fetched)),
    );
    let prefetch = remedy("forerun prefetch RECORDING -- COMMAND", "keeps the pages that are needed soonest");
    finding(
        "The working set does not fit in memory",
        evidence,
        [prefetch, more_memory(report, "makes room for it")],
    )
}

fn small_array_reads(report: &Report) -> Option<Finding> {
    report.arrays.iter().find_map(|(&id, array)| {
        let device = report.source.header().device(id)?;
        let strip = device.array.as_ref()?.strip_bytes;
        let (mean, (hot_bytes, hot_share)) = (array.read_bytes.checked_div(array.reads)?, array.hottest());
        if array.read_bytes < FEW_PAGES * PAGE_SIZE
            || mean > strip / 2
            || array.reads < array.writes
            || hot_share < 0.5
        {
            return None;
        }
        let evidence = format!(
            "{} of {} averaged {}, where a strip is {}, and {} of its requests fell in {}.",
            counted(array.reads, "read"),
            device.name,
            format_size(mean),
            format_size(strip),
            format_percent(hot_share),
            format_size(hot_bytes),
        );
        let command = format!("forerun raid attach /dev/{}", plain(&device.name).unwrap_or("DEVICE"));
        let attach = remedy(command, "fetches whole strips in hot areas");
        finding("Small reads crowd into part of an array", evidence, [attach])
    })
}
