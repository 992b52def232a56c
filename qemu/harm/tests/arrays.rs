//! An array that is attached with the defaults keeps to the floors, and keeps its gains.

use forerun_harm::{Case, Floor, Scope, Search, named, try_case};
use forerun_sim::scene::Forerun;

#[test]
fn no_drawn_case_breaks_a_floor() {
    let search = Search::run(0, 625, Scope::Arrays, &Forerun::default()).unwrap();
    for floor in Floor::ALL {
        let seeds: Vec<_> = search.breaking(floor).into_iter().map(|(_, judged)| &judged.label).collect();
        assert!(seeds.is_empty(), "{}: {seeds:?}", floor.rule());
    }
}

#[test]
fn the_named_cases_lose_nothing_and_gain_where_they_can() {
    for (name, hdd, cloud, nvme) in [
        ("array-first-reads", 0.97, 0.97, 0.97),
        ("array-random", 0.97, 0.97, 0.97),
        ("array-stream", 0.95, 2.0, 0.97),
        ("array-after-hot", 0.97, 1.1, 1.1),
        ("array-hot-areas", 1.05, 1.8, 1.8),
    ] {
        let (_, text) = named().find(|&(other, _)| other == name).unwrap();
        for (disk, least) in [("hdd", hdd), ("cloud", cloud), ("nvme", nvme)] {
            let case: Case = format!("disk={disk}; {text}").parse().unwrap();
            let speed_up = try_case(&case, &Forerun::default()).unwrap().speed_up.unwrap();
            assert!(speed_up >= least, "{name} on {disk}: {speed_up}");
        }
    }
}
