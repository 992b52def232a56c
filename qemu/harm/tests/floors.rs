//! The floors, over a short search and over the named cases.

use forerun_disk_profiles::Profile;
use forerun_harm::{Floor, Judged, Scope, Search, named};
use forerun_sim::scene::Forerun;

fn assert_no_loss(search: &Search) {
    let losing = search.0.iter().filter(|judged| judged.verdict.broken().next().is_some());
    let losses: Vec<_> =
        losing.map(|judged| format!("{}: --case '{}'", judged.verdict.losses(), judged.case)).collect();
    assert!(losses.is_empty(), "repeat these with scripts/bench harm\n{}", losses.join("\n"));
}

fn with(settings: &[(&str, &str)]) -> Forerun {
    Forerun {
        settings: settings.iter().map(|&(key, value)| (key.into(), value.into())).collect(),
        ..Forerun::default()
    }
}

#[test]
fn no_drawn_case_breaks_a_floor() {
    assert_no_loss(&Search::run(0, 400, Scope::All, &Forerun::default()).unwrap());
}

#[test]
fn no_named_case_breaks_a_floor() {
    let cases = named()
        .flat_map(|(name, text)| Profile::ALL.map(|disk| (name, format!("disk={}; {text}", disk.name()))));
    let judge = |(name, text): (&str, String)| {
        Judged::new(name.into(), text.parse().unwrap(), &Forerun::default()).unwrap()
    };
    assert_no_loss(&Search(cases.map(judge).collect()));
}

/// Otherwise the search would report noise as harm.
#[test]
fn a_module_that_leaves_all_to_stock_breaks_no_floor() {
    assert_no_loss(&Search::run(0, 100, Scope::Readahead, &with(&[("readahead", "stock")])).unwrap());
}

#[test]
fn a_policy_that_always_reads_whole_strips_is_caught_and_its_case_shrunk() {
    let forerun = Forerun { array_policy: forerun_policy::raid::Policy::Sp, ..Forerun::default() };
    let mut worst = Search::run(0, 30, Scope::Arrays, &forerun).unwrap().worst(1).remove(0);
    let drawn = worst.judged.case.to_string();
    worst.shrink(&forerun);
    assert!(worst.judged.case.to_string().len() < drawn.len(), "{drawn}");
    let again = Judged::new(String::new(), worst.judged.case.to_string().parse().unwrap(), &forerun).unwrap();
    assert!(again.verdict.worst(Floor::Time).unwrap().is_broken());
}

#[test]
fn a_setting_that_the_module_lacks_is_an_error() {
    let error = Search::run(0, 1, Scope::Readahead, &with(&[("speed", "11")])).err().unwrap();
    assert!(format!("{error:#}").contains("no setting `speed`"), "{error:#}");
}
