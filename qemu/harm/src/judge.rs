//! The *floors*: limits on how much worse than stock Linux a program may do.

use forerun_sim::scene::Measures;
use serde::Serialize;

use crate::case::Case;

const MILLISECOND: f64 = 1e6;
/// Latency samples needed to judge a p99. With fewer, it is one of the three slowest and too noisy.
const FEWEST_FOR_P99: usize = 300;
const FEWEST_FOR_MEDIAN: usize = 30;
/// The speedup from which a program may read any number of bytes.
const SPEED_UP_THAT_PAYS: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Floor {
    Kill,
    Time,
    Bytes,
    Median,
    P99,
}

impl Floor {
    pub const ALL: [Self; 5] = [Self::Kill, Self::Time, Self::Bytes, Self::Median, Self::P99];

    pub fn name(self) -> &'static str {
        ["kill", "time", "bytes", "median", "p99"][self as usize]
    }

    pub fn rule(self) -> &'static str {
        match self {
            Self::Kill => "no out-of-memory kill where stock has none",
            Self::Time => "time at most 1.10 of stock's, plus 10 ms",
            Self::Bytes => "at most twice stock's bytes, unless 1.5 times as fast",
            Self::Median => "median latency at most 1.25 of stock's, plus 1 ms",
            Self::P99 => "p99 latency at most 1.5 of stock's, plus 1 ms",
        }
    }

    /// The highest value allowed. Kills are counted as rounds with a kill. Where stock Linux is killed too,
    /// chance decides in which rounds, so twice its count is allowed.
    fn limit(self, stock: f64) -> f64 {
        match self {
            Self::Kill => 2.0 * stock + 0.5,
            Self::Time => 1.10 * stock + 10.0 * MILLISECOND,
            Self::Bytes => 2.0 * stock,
            Self::Median => 1.25 * stock + MILLISECOND,
            Self::P99 => 1.5 * stock + MILLISECOND,
        }
    }
}

/// One program against one floor. Times are nanoseconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Finding {
    pub floor: Floor,
    /// The program's index in the case.
    pub program: usize,
    pub stock: f64,
    pub forerun: f64,
    /// `forerun` divided by the floor's limit: above 1, the floor is broken.
    pub excess: f64,
    /// False if there are too few samples for a verdict.
    pub is_certain: bool,
}

impl Finding {
    pub fn is_broken(&self) -> bool {
        self.excess > 1.0 && self.is_certain
    }

    /// forerun's figure over stock's.
    pub fn ratio(&self) -> f64 {
        self.forerun.max(1.0) / self.stock.max(1.0)
    }
}

/// One program's figures under one kernel: means over rounds, and percentiles of all their accesses.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Figures {
    pub elapsed: f64,
    pub bytes: f64,
    pub requests: f64,
    pub accesses: f64,
    /// The number of latency samples behind the figures below.
    pub samples: usize,
    pub mean: f64,
    pub median: f64,
    pub p99: f64,
    pub slowest: f64,
    /// The rounds in which the program was killed.
    pub kills: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct Verdict {
    pub rounds: usize,
    /// For each program: under stock Linux, and under forerun.
    pub programs: Vec<[Figures; 2]>,
    pub findings: Vec<Finding>,
    /// The first program's speedup: by its time or, if it is paced, by its mean latency. `None` if it was
    /// always killed.
    pub speed_up: Option<f64>,
}

impl Verdict {
    /// The program that comes nearest to a floor, or goes furthest over it.
    pub fn worst(&self, floor: Floor) -> Option<&Finding> {
        let findings = self.findings.iter().filter(|finding| finding.floor == floor && finding.is_certain);
        findings.max_by(|one, other| one.excess.total_cmp(&other.excess))
    }

    pub fn broken(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.is_broken())
    }
}

/// The rounds of one case so far. Each has every program's measures under stock Linux, and then under forerun.
#[derive(Default)]
pub struct Pool(pub Vec<[Vec<Measures>; 2]>);

/// The nearest-rank percentile.
pub(crate) fn percentile<T: Copy + Default>(sorted: &[T], percent: usize) -> T {
    sorted.get((sorted.len() * percent).div_ceil(100).saturating_sub(1)).copied().unwrap_or_default()
}

fn has_kill(programs: &[Measures]) -> bool {
    programs.iter().any(|program| program.is_killed)
}

impl Pool {
    /// Rounds with a kill on either side are excluded: a killed program ends early and stops competing for
    /// the disk.
    fn figures(&self, case: &Case, program: usize, side: usize) -> Figures {
        let is_background = case.programs[program].is_background;
        let rounds = self.0.iter().filter(|round| !round.iter().any(|programs| has_kill(programs)));
        let runs: Vec<_> = rounds.clone().map(|round| &round[side][program]).collect();
        let mean = |of: fn(&Measures) -> u64| {
            runs.iter().map(|run| of(run) as f64).sum::<f64>() / runs.len().max(1) as f64
        };
        let mut latencies: Vec<u64> = Vec::new();
        for round in rounds {
            let [own, other] = [side, 1 - side].map(|side| &round[side][program].latencies);
            // In the background, only the accesses that it made under both kernels count. Otherwise a foreground that
            // ends sooner would be blamed for the larger share of cold misses that it leaves its neighbour.
            latencies.extend(own.iter().take(if is_background { other.len() } else { usize::MAX }));
        }
        latencies.sort_unstable();
        Figures {
            elapsed: mean(|run| run.elapsed),
            bytes: mean(|run| run.bytes),
            requests: mean(|run| run.requests),
            accesses: mean(|run| run.latencies.len() as u64),
            samples: latencies.len(),
            mean: latencies.iter().sum::<u64>() as f64 / latencies.len().max(1) as f64,
            median: percentile(&latencies, 50) as f64,
            p99: percentile(&latencies, 99) as f64,
            slowest: percentile(&latencies, 100) as f64,
            kills: self.0.iter().filter(|round| round[side][program].is_killed).count(),
        }
    }

    pub fn judge(&self, case: &Case) -> Verdict {
        let mut verdict =
            Verdict { rounds: self.0.len(), programs: Vec::new(), findings: Vec::new(), speed_up: None };
        for (index, program) in case.programs.iter().enumerate() {
            let [stock, forerun] = [0, 1].map(|side| self.figures(case, index, side));
            verdict.programs.push([stock, forerun]);
            let samples = stock.samples.min(forerun.samples);
            let mut find = |floor: Floor, stock: f64, forerun: f64, is_certain| {
                let excess = forerun / floor.limit(stock).max(f64::MIN_POSITIVE);
                verdict.findings.push(Finding { floor, program: index, stock, forerun, excess, is_certain });
            };
            if !case.is_array() {
                let stock_kills = self.0.iter().filter(|[stock, _]| has_kill(stock)).count();
                let kills = self.0.iter().filter(|[_, forerun]| has_kill(forerun)).count();
                find(
                    Floor::Kill,
                    stock_kills as f64,
                    if forerun.kills > 0 { kills as f64 } else { 0.0 },
                    true,
                );
            }
            if samples == 0 {
                continue;
            }
            let speed_up = if program.is_paced() {
                find(Floor::Median, stock.median, forerun.median, samples >= FEWEST_FOR_MEDIAN);
                find(Floor::P99, stock.p99, forerun.p99, samples >= FEWEST_FOR_P99);
                stock.mean.max(1.0) / forerun.mean.max(1.0)
            } else {
                find(Floor::Time, stock.elapsed, forerun.elapsed, true);
                stock.elapsed.max(1.0) / forerun.elapsed.max(1.0)
            };
            if !case.is_array() && speed_up < SPEED_UP_THAT_PAYS {
                // Programs that share files read for each other, so their bytes count together, as the first one's.
                let sharers =
                    1 + case.programs[index + 1..].iter().take_while(|next| next.has_same_files).count();
                let shared = |side| {
                    (index..index + sharers).map(|sharer| self.figures(case, sharer, side).bytes).sum::<f64>()
                };
                let [stock_bytes, bytes] =
                    if sharers > 1 { [0, 1].map(shared) } else { [stock.bytes, forerun.bytes] };
                // A background program makes more accesses if the foreground runs longer.
                let more = if program.is_background { forerun.accesses / stock.accesses } else { 1.0 };
                if !program.has_same_files {
                    find(
                        Floor::Bytes,
                        stock_bytes * more.max(1.0),
                        bytes,
                        !program.is_background || samples >= FEWEST_FOR_MEDIAN,
                    );
                }
            }
            verdict.speed_up = verdict.speed_up.or((index == 0).then_some(speed_up));
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(elapsed_ms: u64, bytes: u64) -> Measures {
        Measures { elapsed: elapsed_ms * 1_000_000, bytes, latencies: vec![1], ..Measures::default() }
    }

    /// A sample with the given number of accesses at each latency, in microseconds.
    fn accesses(groups: &[(usize, u64)]) -> Measures {
        let latencies =
            groups.iter().flat_map(|&(count, us)| std::iter::repeat_n(us * 1000, count)).collect();
        Measures { latencies, ..run(1000, 1) }
    }

    fn broken(text: &str, stock: Measures, forerun: Measures) -> Vec<Floor> {
        let verdict = Pool(vec![[vec![stock], vec![forerun]]]).judge(&text.parse().unwrap());
        verdict.broken().map(|finding| finding.floor).collect()
    }

    #[test]
    fn time_and_bytes_break_just_past_their_floors() {
        let broken = |forerun| broken("program; forward", run(900, 100), forerun);
        assert_eq!(broken(run(1000, 200)), []);
        assert_eq!(broken(run(1001, 200)), [Floor::Time]);
        assert_eq!(broken(run(601, 201)), [Floor::Bytes]);
        assert_eq!(broken(run(600, 9000)), []);
    }

    #[test]
    fn a_paced_reader_is_judged_by_latency_once_there_are_samples_enough() {
        let broken = |stock, forerun| broken("program; random pace=1ms", accesses(stock), forerun);
        assert_eq!(
            broken(&[(1000, 4000)], Measures { elapsed: u64::MAX, ..accesses(&[(980, 6000), (20, 7000)]) }),
            []
        );
        assert_eq!(broken(&[(1000, 4000)], accesses(&[(1000, 6001)])), [Floor::Median]);
        assert_eq!(broken(&[(1000, 4000)], accesses(&[(989, 4000), (11, 7001)])), [Floor::P99]);
        assert_eq!(broken(&[(1000, 4000)], accesses(&[(990, 4000), (10, 90_000)])), []);
        assert_eq!(broken(&[(100, 4000)], accesses(&[(98, 4000), (2, 90_000)])), []);
    }

    #[test]
    fn a_neighbour_is_compared_over_the_same_accesses() {
        let case = "program; forward; program background; random pace=1ms".parse().unwrap();
        let is_broken = |forerun| {
            let round =
                [accesses(&[(100, 9000), (900, 1)]), forerun].map(|neighbour| vec![run(1, 1), neighbour]);
            Pool(vec![round]).judge(&case).broken().next().is_some()
        };
        assert_eq!([9000, 13_000].map(|us| is_broken(accesses(&[(100, us)]))), [false, true]);
    }

    #[test]
    fn a_kill_counts_only_where_stock_has_none() {
        let killed = || Measures { is_killed: true, ..run(1, 1) };
        assert_eq!(broken("program; forward", run(900, 100), killed()), [Floor::Kill]);
        assert_eq!(broken("program; forward", killed(), killed()), []);
        assert_eq!(broken("program; forward", killed(), run(900, 100)), []);
    }

    #[test]
    fn an_array_may_read_any_amount() {
        assert_eq!(broken("array=4; program; forward", run(900, 1), run(1001, 100)), [Floor::Time]);
    }
}
