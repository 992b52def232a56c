//! What each slice measured, and what the slices so far say. Nothing here touches the machine.

use serde::Serialize;

use super::{
    metric::{Metric, MetricKind, Readings},
    statistics::{Comparison, FEWEST_PAIRS, is_harm_evident},
};

/// Smaller ratios are not called a difference, however certain: of work done, and of time waited.
const LEAST_CHANGE: f64 = 1.02;
const LEAST_CHANGE_OF_WAIT: f64 = 1.05;
/// A slice is harmed if the other of its pair did this much more work, or did no less and waited this much less for it.
const HARMFUL_CHANGE: f64 = 1.1;
const HARMFUL_CHANGE_OF_WAIT: f64 = 2.0;
/// In seconds a second. Less waiting than this holds nobody up, whatever its ratio.
const NOTABLE_WAIT: f64 = 0.01;

/// One group's figures in one slice. What was not measured is absent.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Figures {
    /// Bytes a second that reads returned.
    pub(super) throughput: Option<f64>,
    /// Seconds a second in reads and faults, and the part of that in faults.
    pub(super) waited: Option<f64>,
    pub(super) waited_in_faults: Option<f64>,
    /// In seconds.
    pub(super) median_latency: Option<f64>,
    pub(super) p99_latency: Option<f64>,
    /// Bytes a second asked of the disks.
    pub(super) disk_bytes: Option<f64>,
    /// Seconds a second in user mode.
    pub(super) user_cpu: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slice {
    pub(super) service: Figures,
    /// Everyone else on its disks.
    pub(super) others: Figures,
    pub(super) metric: Option<Readings>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Group {
    Service,
    Others,
}

/// The figure that stands for the work that a group gets done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Work {
    Throughput,
    /// For a service that reads through mappings, whose accesses the kernel does not see.
    UserCpu,
    /// For neighbours that read directly or through mappings. Their policy is the same on both sides, so what they ask of
    /// the disks follows their progress.
    DiskBytes,
}

impl Work {
    fn of(self, figures: &Figures) -> Option<f64> {
        match self {
            Self::Throughput => figures.throughput,
            Self::UserCpu => figures.user_cpu,
            Self::DiskBytes => figures.disk_bytes,
        }
    }

    /// The time waited for each unit of it.
    fn wait(self, figures: &Figures) -> Option<f64> {
        Some(figures.waited? / self.of(figures).filter(|work| *work > 0.0)?)
    }
}

/// What a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    Work(Work),
    Wait,
    Metric,
}

/// A difference that chance does not explain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Finding {
    pub(super) group: Group,
    pub(super) subject: Subject,
    pub(super) comparison: Comparison,
    pub(super) is_gain: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Verdict {
    Gain,
    Loss,
    Mixed,
    NoDifference,
    /// The service read nothing.
    Idle,
    TooShort,
}

/// Stock's slice and then forerun's, of each pair.
#[derive(Default)]
pub(super) struct Slices {
    pub(super) pairs: Vec<[Slice; 2]>,
    pub(super) metric: Option<Metric>,
}

impl Slices {
    /// Over the pairs in which both slices have the figure.
    pub(super) fn compare(
        &self,
        group: Group,
        figure: impl Fn(&Figures) -> Option<f64>,
    ) -> Option<Comparison> {
        self.compare_slices(|slice| figure(slice.of(group)))
    }

    fn compare_slices(&self, figure: impl Fn(&Slice) -> Option<f64>) -> Option<Comparison> {
        let pairs = self.pairs.iter().filter_map(|[stock, forerun]| Some([figure(stock)?, figure(forerun)?]));
        Comparison::of(&pairs.collect::<Vec<_>>())
    }

    /// Over both sides alike, so that no choice that rests on it can favour one.
    fn mean(&self, group: Group, figure: impl Fn(&Figures) -> Option<f64>) -> f64 {
        let sum: f64 = self.pairs.iter().flatten().filter_map(|slice| figure(slice.of(group))).sum();
        sum / (2 * self.pairs.len()).max(1) as f64
    }

    pub(super) fn work(&self, group: Group) -> Work {
        let mean = |figure: fn(&Figures) -> Option<f64>| self.mean(group, figure);
        match group {
            Group::Service if 2.0 * mean(|one| one.waited_in_faults) > mean(|one| one.waited) => {
                Work::UserCpu
            }
            Group::Others if 2.0 * mean(|one| one.throughput) < mean(|one| one.disk_bytes) => Work::DiskBytes,
            _ => Work::Throughput,
        }
    }

    pub(super) fn compare_work(&self, group: Group) -> Option<Comparison> {
        let work = self.work(group);
        self.compare(group, |figures| work.of(figures))
    }

    pub(super) fn metric_kind(&self) -> Option<MetricKind> {
        Some(self.metric.as_ref()?.kind_given(self.pairs.iter().flatten().filter_map(|slice| slice.metric)))
    }

    pub(super) fn compare_metric(&self) -> Option<Comparison> {
        let kind = self.metric_kind()?;
        self.compare_slices(|slice| slice.metric?.value(kind))
    }

    fn is_lower_metric_better(&self) -> bool {
        self.metric.as_ref().is_some_and(|metric| metric.lower_is_better)
    }

    /// The group that forerun is clearly harming, if any.
    pub(super) fn harmed(&self) -> Option<Group> {
        [Group::Service, Group::Others].into_iter().find(|&group| {
            let (work, kind) = (self.work(group), self.metric_kind().filter(|_| group == Group::Service));
            let is_worse = |one: &Slice, other: &Slice| {
                let exceeds = |more: Option<f64>, less: Option<f64>, factor: f64| {
                    more.zip(less).is_some_and(|(more, less)| more > factor * less)
                };
                let mut metrics = [other, one].map(|slice| slice.metric?.value(kind?));
                if self.is_lower_metric_better() {
                    metrics.reverse();
                }
                let (one, other) = (one.of(group), other.of(group));
                let waits_more = one.waited > Some(NOTABLE_WAIT)
                    && exceeds(work.wait(one), work.wait(other), HARMFUL_CHANGE_OF_WAIT)
                    && !exceeds(work.of(one), work.of(other), HARMFUL_CHANGE);
                waits_more
                    || exceeds(work.of(other), work.of(one), HARMFUL_CHANGE)
                    || exceeds(metrics[0], metrics[1], HARMFUL_CHANGE)
            };
            is_harm_evident(
                self.pairs.iter().map(|[stock, ours]| [is_worse(stock, ours), is_worse(ours, stock)]),
            )
        })
    }

    /// The chance of a false one is at most 1% each for the service's work, its wait and the metric, and half that each for
    /// the others' work and wait, where only a loss is a finding. With half each for [`Self::harmed`], that makes 5%.
    pub(super) fn findings(&self) -> Vec<Finding> {
        let finding = |group, subject, comparison: Option<Comparison>, least, higher_is_better: bool| {
            let is_gain = comparison?.is_higher(least)? == higher_is_better;
            Some(Finding { group, subject, comparison: comparison?, is_gain })
        };
        let of_group = |group| {
            let work = self.work(group);
            // A service that is given its work at a fixed rate shows a change only in its waiting.
            finding(group, Subject::Work(work), self.compare_work(group), LEAST_CHANGE, true).or_else(|| {
                let is_notable = self.mean(group, |figures| figures.waited) > NOTABLE_WAIT;
                let wait = self.compare(group, |figures| work.wait(figures)).filter(|_| is_notable);
                finding(group, Subject::Wait, wait, LEAST_CHANGE_OF_WAIT, false)
            })
        };
        let higher_is_better = !self.is_lower_metric_better();
        let metric =
            finding(Group::Service, Subject::Metric, self.compare_metric(), LEAST_CHANGE, higher_is_better);
        let others = of_group(Group::Others).filter(|finding| !finding.is_gain);
        [of_group(Group::Service), metric, others].into_iter().flatten().collect()
    }

    pub(super) fn verdict(&self, findings: &[Finding]) -> Verdict {
        let has = |is_gain| findings.iter().any(|finding| finding.is_gain == is_gain);
        let read = self.mean(Group::Service, |one| Some(one.throughput? + one.disk_bytes.unwrap_or(0.0)));
        match (has(true), has(false) || self.harmed().is_some()) {
            (true, true) => Verdict::Mixed,
            (true, false) => Verdict::Gain,
            (false, true) => Verdict::Loss,
            _ if self.pairs.len() < FEWEST_PAIRS => Verdict::TooShort,
            _ if read == 0.0 && self.work(Group::Service) == Work::Throughput => Verdict::Idle,
            _ => Verdict::NoDifference,
        }
    }
}

impl Slice {
    fn of(&self, group: Group) -> &Figures {
        match group {
            Group::Service => &self.service,
            Group::Others => &self.others,
        }
    }
}
