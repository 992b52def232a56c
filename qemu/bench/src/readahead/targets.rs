//! The targets, all of them for `auto` with its defaults.

use forerun_guest::MIB;

use super::cell::Row;
use super::cell::Setting::{self, Auto, Stock128};
use super::overhead::Costs;
use super::rig::Rig;
use super::workloads::{self, Family};
use crate::target::Target;

/// The speed of a run that takes 1.10 times as long.
const FLOOR: f64 = 1.0 / 1.1;

pub fn family_of(row: &Row) -> Option<Family> {
    workloads::named(row.workload).ok().map(|workload| workload.family)
}

pub fn is_main(row: &Row) -> bool {
    matches!(family_of(row), Some(Family::Main(_))) && Rig::MODELS.contains(&row.disk)
}

pub fn is_cross_check(row: &Row) -> bool {
    !is_main(row) && family_of(row) != Some(Family::Paper)
}

/// A target for each of some rows, judged by the worst. Its detail lists those that miss.
fn each<'a>(
    rows: impl IntoIterator<Item = &'a Row<'a>>,
    figure: impl Fn(&Row) -> Option<f64>,
    higher_is_better: bool,
    name: &str,
    bound: f64,
) -> Target {
    let make = if higher_is_better { Target::at_least } else { Target::at_most };
    let labelled = |row: &Row| Some((figure(row)?, format!("{} on {}", row.workload, row.disk)));
    make(name, None, bound).for_each(rows.into_iter().filter_map(labelled))
}

pub fn of_cells(rows: &[Row]) -> Vec<Target> {
    let main = || rows.iter().filter(|row| is_main(row));
    let named = |name| main().filter(move |row| row.workload == name);
    let (over_best, over_default) = (|row: &Row| row.over_best(Auto), |row: &Row| row.over_default(Auto));
    let mut targets = vec![each(rows, over_default, true, "every cell, over stock-128", FLOOR)];
    for (name, bound) in [("backward", 4.0), ("tac", 4.0), ("mmap-warm", 2.0)] {
        let speed = named(name).find(|row| row.disk == Rig::Hdd).and_then(over_default);
        targets.push(Target::at_least(format!("{name} on hdd, over stock-128"), speed, bound));
    }
    targets.push(each(named("streams"), over_best, true, "streams, over best stock", 0.9));

    let tight = |row: &Row| Some(row.get(Auto)?.parts.get("tight")?.amplification());
    let roomy_seconds = |row: &Row, setting| Some(row.get(setting)?.parts.get("roomy")?.seconds);
    let roomy = |row: &Row| Some(roomy_seconds(row, Stock128)? / roomy_seconds(row, Auto)?);
    let settled = |row: &Row| row.get(Auto)?.settled_amplification;
    targets.extend([
        each(named("tight"), tight, false, "tight cgroup, bytes read a byte used", 1.1),
        each(named("tight"), roomy, true, "roomy cgroup, over stock-128", FLOOR),
        each(named("mmap-large"), settled, false, "mmap-large settled, bytes read a byte used", 2.0),
    ]);
    targets
}

pub fn of_overhead(overhead: &[Costs]) -> [Target; 4] {
    let of = |setting: Setting| overhead.iter().find(|costs| costs.setting == setting);
    let slowdown = of(Auto).zip(of(Stock128)).map(|(auto, stock)| {
        let forward = auto.cached_forward_ns / stock.cached_forward_ns;
        (forward.max(auto.cached_random_ns / stock.cached_random_ns) - 1.0) * 100.0
    });
    let miss = of(Auto)
        .zip(of(Stock128))
        .map(|(auto, stock)| (auto.uncached_random_ns / stock.uncached_random_ns - 1.0) * 100.0);
    let tables = of(Auto).and_then(|auto| auto.table_bytes).map(|bytes| bytes as f64 / MIB as f64);
    let growth = of(Auto).map(|Costs { streams_ns: [fewest, .., most], .. }| most / fewest);
    [
        Target::at_most("cached 4 KiB reads, % slower", slowdown, 2.0),
        Target::at_most("uncached 4 KiB reads, % more instructions", miss, 20.0),
        Target::at_most("tables, MiB", tables, 4.0),
        Target::at_most("cost of a read, 10,000 streams over 100", growth, 1.05),
    ]
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::cell::Cell;
    use super::*;

    #[test]
    fn the_floor_is_the_default_and_the_rival_for_streams_the_fastest_stock_setting() {
        let cell = |(setting, seconds): (&str, f64)| -> Cell {
            let cell = json!({"workload": "streams", "disk": "hdd", "setting": setting, "seconds": seconds,
                "amplification": 1.0});
            serde_json::from_value(cell).unwrap()
        };
        let cells = [("stock-128", 8.0), ("stock-8192", 1.7), ("rate", 1.0), ("auto", 2.0)].map(cell);
        let rows: Vec<_> = of_cells(&Row::all(&cells)).iter().map(Target::row).collect();
        assert_eq!(rows[0][1..3], ["met", "4.000"]);
        assert_eq!(rows[1][..2], ["backward on hdd, over stock-128", "not run"]);
        assert_eq!(rows[4][1..3], ["MISSED", "0.850"]);
    }
}
