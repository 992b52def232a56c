//! Every counter with its description, for monitoring systems.

use forerun_policy::{
    counters::{COUNTERS, Kind},
    raid::Counters,
    scope::RuleCounter,
    settings::{Key, Values},
};

use crate::{Row, Status, status::has_fallen_back};

/// One counter, and its value for each set of labels.
#[derive(Clone, Debug, PartialEq)]
pub struct Metric {
    /// Such as `readahead_windows`: without `forerun_` before it or `_total` after it.
    pub name: String,
    /// One sentence.
    pub help: &'static str,
    /// Whether it is a current value, and not a running total.
    pub is_gauge: bool,
    /// Never empty. Labels name only policies, rules, devices and arrays, whose numbers the module bounds.
    pub samples: Vec<Sample>,
}

/// One value of a [`Metric`].
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// Names and values, not yet escaped.
    pub labels: Vec<(&'static str, String)>,
    /// In the unit that the metric's name or help gives.
    pub value: f64,
}

impl Status {
    /// Without the module, `module_loaded` is 0 and the module's other metrics are absent.
    pub fn metrics(&self) -> Vec<Metric> {
        let mut all = Vec::new();
        let mut add = |name: &str, help, is_gauge, samples: Vec<Sample>| {
            if !samples.is_empty() {
                all.push(Metric { name: name.to_owned(), help, is_gauge, samples });
            }
        };
        add("module_loaded", "1 while the module is loaded.", true, vec![plain(self.loaded.into())]);
        add("readahead_policy", "1 for the policy in force.", true, self.policies());
        for counter in COUNTERS {
            let samples = self.counters.get(counter.name).map(|value| plain(*value)).into_iter().collect();
            add(&format!("readahead_{}", counter.name), counter.help, counter.kind == Kind::Gauge, samples);
        }

        let settings = self.rules.iter().flat_map(|rule| {
            rule.settings.0.iter().map(|(name, value)| Sample {
                labels: vec![rule.label(), ("setting", name.clone()), ("value", value.clone())],
                value: 1.0,
            })
        });
        add("rule_setting", "1 for each value that a rule gives.", true, settings.collect());
        for counter in RuleCounter::ALL {
            let samples = self.rules.iter().filter_map(|rule| {
                Some(Sample { labels: vec![rule.label()], value: *rule.counters.get(counter.name())? as f64 })
            });
            add(&format!("rule_{}", counter.name()), counter.help(), false, samples.collect());
        }
        let comparing = self.loaded.then(|| plain(self.trial.is_some().into()));
        add(
            "compare_running",
            "1 while `forerun compare` is switching policies.",
            true,
            Vec::from_iter(comparing),
        );

        let field = |row: &Row, key| row.get(key)?.parse::<f64>().ok();
        let fallen_back = self.for_devices(|row| Some(has_fallen_back(row).into()));
        add(
            "device_fallen_back",
            "1 while a device uses stock readahead because prefetching slowed it down.",
            true,
            fallen_back,
        );
        let latency = self.for_devices(|row| Some(field(row, "latency_us")? / 1e6));
        add("device_latency_seconds", "A read's latency before its first byte.", true, latency);
        let bandwidth = self.for_devices(|row| Some(field(row, "bandwidth_kib")? * 1024.0));
        add("device_bandwidth_bytes_per_second", "How fast a device transfers.", true, bandwidth);

        for counter in Counters::ALL {
            // Prometheus counts time in seconds.
            let (name, help, unit) = match counter.name {
                "budget_us" => ("budget_seconds", "Time that auto may spend on prefetching", 1e6),
                name => (name, counter.help, 1.0),
            };
            let samples = self.arrays.iter().filter_map(|array| {
                Some(labelled("array", &array.name, *array.counters.get(counter.name)? as f64 / unit))
            });
            add(&format!("raid_{name}"), help, counter.is_gauge, samples.collect());
        }

        let running = self.predictors.iter().filter(|predictor| predictor.running).count();
        add("predict_running", "Instances of `forerun predict`.", true, vec![plain(running as u64)]);
        // A label for each process would grow without bound, so counts are summed, and the least percentage is given.
        let instances: Vec<_> =
            self.predictors.iter().map(|predictor| predictor.counters.figures()).collect();
        for (at, figure) in instances.first().into_iter().flatten().enumerate() {
            let values = instances.iter().map(|figures| figures[at].value);
            let value =
                if figure.name.ends_with("_percent") { values.min().unwrap_or(0) } else { values.sum() };
            add(&format!("predict_{}", figure.name), figure.help, figure.is_gauge, vec![plain(value)]);
        }
        all
    }

    fn policies(&self) -> Vec<Sample> {
        let setting = Key::Readahead.setting();
        let (Values::Names(names), Some(chosen)) = (setting.values, self.settings.get(setting.name)) else {
            return Vec::new();
        };
        names.iter().map(|name| labelled("policy", name, (*name == chosen).into())).collect()
    }

    fn for_devices(&self, value: impl Fn(&Row) -> Option<f64>) -> Vec<Sample> {
        self.devices
            .iter()
            .filter_map(|row| Some(labelled("device", row.get("name")?, value(row)?)))
            .collect()
    }
}

fn plain(value: u64) -> Sample {
    Sample { labels: Vec::new(), value: value as f64 }
}

fn labelled(label: &'static str, name: &str, value: f64) -> Sample {
    Sample { labels: vec![(label, name.to_owned())], value }
}
