//! Whole comparisons of made-up services, whose truth is known.

use std::time::Instant;

use fastrand::Rng;

use super::{
    metric::Reading,
    slices::{Figures, Group, Verdict, Work},
    *,
};

/// How a figure moves from slice to slice when the policy does not matter.
#[derive(Clone, Copy, Debug)]
enum Load {
    Steady,
    /// It rises by a fifth each slice, with next to no noise.
    Drifting,
    /// Each slice keeps nine tenths of the last one's deviation.
    Wandering,
    /// High and low in turn, in step with the slices.
    Periodic,
    /// Mostly low, and now and then a hundred times that.
    Bursty,
}

impl Load {
    fn series(self, random: &mut Rng) -> impl FnMut() -> f64 + use<> {
        let (mut random, mut state) = (random.fork(), 0.0f64);
        move || {
            let noise = random.f64() - 0.5;
            state = match self {
                Self::Steady => 0.2 * noise,
                Self::Drifting => state + 0.2 + 0.001 * noise,
                Self::Wandering => 0.9 * state + noise,
                Self::Periodic => f64::from(state < 0.5) + 0.01 * noise,
                Self::Bursty => noise + if random.u8(..5) == 0 { 4.6 } else { 0.0 },
            };
            state.exp()
        }
    }
}

/// Runs the pairs as [`compare`] does, with `effect` on each of forerun's slices. Each figure moves by itself, which gives
/// chance the most tries.
fn simulate(seed: u64, load: Load, pairs: usize, effect: fn(&mut Slice)) -> Slices {
    let (mut random, start) = (Rng::with_seed(seed), Instant::now());
    let mut series = [(); 5].map(|()| load.series(&mut random));
    let mut next = || {
        let [work, wait, other_work, other_wait, value] = series.each_mut().map(|next| next());
        let figures =
            |work, wait| Figures { throughput: Some(work), waited: Some(wait), ..Figures::default() };
        let reading = Reading { time: start, value };
        Slice {
            service: figures(work, wait),
            others: figures(other_work, other_wait),
            metric: Some(Readings(reading, reading)),
        }
    };
    let metric = Metric { command: String::new(), kind: Some(MetricKind::Level), lower_is_better: true };
    let mut slices = Slices { pairs: Vec::new(), metric: Some(metric) };
    while slices.pairs.len() < pairs && slices.harmed().is_none() {
        let mut pair = [next(), next()];
        pair.rotate_left(random.usize(..2));
        effect(&mut pair[1]);
        slices.pairs.push(pair);
    }
    slices
}

fn scale(figure: &mut Option<f64>, factor: f64) {
    *figure = figure.map(|value| value * factor);
}

fn report(slices: &Slices) -> (serde_json::Value, String) {
    let setup = report::Setup {
        cgroup: "/db".into(),
        policy: "auto".into(),
        slice: Duration::ZERO,
        planned: 24,
        has_probes: true,
    };
    let report = Report::new(setup, slices, &Default::default());
    (serde_json::to_value(&report).unwrap(), report.to_string())
}

#[test]
fn of_twenty_runs_with_identical_sides_at_most_one_claims_a_difference() {
    for load in [Load::Steady, Load::Drifting, Load::Wandering, Load::Periodic, Load::Bursty] {
        let claims = (0..600).filter(|seed| {
            let slices = simulate(*seed, load, [10, 24][*seed as usize % 2], |_| {});
            slices.verdict(&slices.findings()) != Verdict::NoDifference
        });
        let claims = claims.count();
        println!("{load:?}: {claims} of 600");
        assert!(claims <= 30, "{load:?}: {claims} of 600");
    }
}

#[test]
fn a_gain_is_found_and_its_interval_holds_the_truth() {
    let runs = (0..100)
        .map(|seed| simulate(seed, Load::Steady, 24, |slice| scale(&mut slice.service.throughput, 1.2)));
    let (mut gains, mut held) = (0, 0);
    for slices in runs {
        let [low, high] = slices.compare_work(Group::Service).unwrap().interval.unwrap();
        gains += u32::from(slices.verdict(&slices.findings()) == Verdict::Gain);
        held += u32::from((low..=high).contains(&1.2));
    }
    assert!(gains >= 95 && held >= 97, "{gains} gains, {held} held");
}

#[test]
fn a_service_with_a_fixed_rate_gains_by_waiting_less() {
    let (json, text) = report(&simulate(1, Load::Steady, 24, |slice| scale(&mut slice.service.waited, 0.5)));
    assert_eq!((&json["verdict"], &json["stopped_early"]), (&"gain".into(), &false.into()), "{text}");
    assert!(
        (json["speedup"].as_f64().unwrap() - 1.0).abs() < 0.05
            && text.contains("time waited for the same work")
    );
}

#[test]
fn harm_to_anyone_stops_it_early() {
    type Case = (fn(&mut Slice), &'static str, &'static str);
    let cases: [Case; 4] = [
        (|slice| scale(&mut slice.service.throughput, 0.5), "loss", "service"),
        (|slice| slice.metric.iter_mut().for_each(|metric| metric.1.value *= 2.0), "loss", "service"),
        (|slice| scale(&mut slice.others.waited, 4.0), "loss", "others"),
        (
            |slice| {
                scale(&mut slice.service.throughput, 3.0);
                scale(&mut slice.others.throughput, 0.5);
            },
            "mixed",
            "others",
        ),
    ];
    for (effect, verdict, harmed) in cases {
        let (json, text) = report(&simulate(1, Load::Steady, 24, effect));
        assert_eq!((&json["verdict"], &json["harmed"]), (&verdict.into(), &harmed.into()), "{text}");
        assert!(json["pairs"].as_u64() <= Some(12) && text.contains("stopped early"), "{text}");
    }
}

#[test]
fn work_is_what_the_kernel_can_see_of_it() {
    let mapped = Figures { waited: Some(0.5), waited_in_faults: Some(0.4), ..Figures::default() };
    let direct = Figures { throughput: Some(0.0), disk_bytes: Some(1e6), ..Figures::default() };
    let slices =
        Slices { pairs: vec![[Slice { service: mapped, others: direct, metric: None }; 2]], metric: None };
    assert_eq!(
        [Group::Service, Group::Others].map(|group| slices.work(group)),
        [Work::UserCpu, Work::DiskBytes]
    );
    assert_eq!(slices.verdict(&[]), Verdict::TooShort);

    let idle = Slice { service: Figures { throughput: Some(0.0), ..Figures::default() }, ..Slice::default() };
    assert_eq!(Slices { pairs: vec![[idle; 2]; 8], metric: None }.verdict(&[]), Verdict::Idle);
}

#[test]
fn every_schedule_has_enough_pairs_for_a_verdict() {
    let of = |duration, slice: Option<u64>| {
        let schedule = schedule(Duration::from_secs(duration), slice.map(Duration::from_secs));
        schedule.map(|(slice, pairs)| (slice.as_millis(), pairs)).map_err(|error| error.to_string())
    };
    assert_eq!(
        [10, 60, 300, 3600].map(|time| of(time, None).unwrap()),
        [(500, 10), (2000, 15), (6250, 24), (10_000, 180)]
    );
    assert!(of(60, Some(5)).unwrap_err().contains("--duration of 80.0 s"));
    assert!(of(1, None).is_err() && of(60, Some(0)).is_err());
}
