//! The targets, all of them for `auto` with its defaults.

use forerun_guest::MIB;

use super::cell::Row;
use super::cell::Setting::{self, Auto, Stock128};
use super::overhead::Costs;
use super::rig::Rig;
use super::workloads::{self, Family, WORKLOADS};
use crate::statistics::geometric_mean;
use crate::target::Target;

type Speed = fn(&Row) -> Option<f64>;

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
    let mut targets = vec![
        each(main(), over_best, true, "every cell, over best stock", 0.95),
        each(main(), over_default, true, "every cell, over stock-128", 0.97),
    ];

    let wanted = WORKLOADS.iter().filter(|workload| matches!(workload.family, Family::Main(_))).count();
    for disk in [Rig::Hdd, Rig::Cloud] {
        let rivals: [(_, Speed, _); 2] = [("best stock", over_best, 1.3), ("stock-128", over_default, 2.0)];
        for (rival, speed, bound) in rivals {
            let speeds: Vec<_> = main().filter(|row| row.disk == disk).filter_map(speed).collect();
            let detail = format!("{} of {wanted} workloads", speeds.len());
            let name = format!("geometric mean on {disk}, over {rival}");
            // A mean of some of the workloads says nothing of the target.
            let mean = (speeds.len() == wanted).then_some(speeds).and_then(geometric_mean);
            targets.push(Target::at_least(name, mean, bound).detail(detail));
        }
    }
    for (name, bound) in
        [("backward", 4.0), ("tac", 4.0), ("strided", 2.0), ("strided-4", 2.0), ("mixed", 1.3)]
    {
        let speed = named(name).find(|row| row.disk == Rig::Hdd).and_then(over_best);
        targets.push(Target::at_least(format!("{name} on hdd, over best stock"), speed, bound));
    }

    let tight = |row: &Row| Some(row.get(Auto)?.parts.get("tight")?.amplification());
    let roomy_seconds = |row: &Row, setting| Some(row.get(setting)?.parts.get("roomy")?.seconds);
    let roomy = |row: &Row| Some(roomy_seconds(row, Stock128)? / roomy_seconds(row, Auto)?);
    let settled = |row: &Row| row.get(Auto)?.settled_amplification;
    targets.extend([
        each(named("tight"), tight, false, "tight cgroup, bytes read a byte used", 1.1),
        each(named("tight"), roomy, true, "roomy cgroup, over stock-128", 0.97),
        each(named("mmap-large"), settled, false, "mmap-large settled, bytes read a byte used", 2.0),
        each(
            rows.iter().filter(|row| is_cross_check(row)),
            over_best,
            true,
            "cross-checks, over best stock",
            0.95,
        ),
    ]);
    targets
}

pub fn of_overhead(overhead: &[Costs]) -> [Target; 3] {
    let of = |setting: Setting| overhead.iter().find(|costs| costs.setting == setting);
    let slowdown = of(Auto).zip(of(Stock128)).map(|(auto, stock)| {
        let forward = auto.cached_forward_ns / stock.cached_forward_ns;
        (forward.max(auto.cached_random_ns / stock.cached_random_ns) - 1.0) * 100.0
    });
    let tables = of(Auto).and_then(|auto| auto.table_bytes).map(|bytes| bytes as f64 / MIB as f64);
    let growth = of(Auto).map(|Costs { streams_ns: [fewest, .., most], .. }| most / fewest);
    [
        Target::at_most("cached 4 KiB reads, % slower", slowdown, 2.0),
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
    fn the_rival_is_the_fastest_stock_setting_and_part_of_a_mean_is_no_mean() {
        let cell = |(setting, seconds): (&str, f64)| -> Cell {
            let cell = json!({"workload": "backward", "disk": "hdd", "setting": setting, "seconds": seconds,
                "amplification": 1.0});
            serde_json::from_value(cell).unwrap()
        };
        let cells = [("stock-128", 8.0), ("stock-8192", 1.8), ("rate", 1.0), ("auto", 2.0)].map(cell);
        let rows: Vec<_> = of_cells(&Row::all(&cells)).iter().map(Target::row).collect();
        assert_eq!(rows[0][1..3], ["MISSED", "0.900"]);
        assert_eq!(rows[1][1..3], ["met", "4.000"]);
        assert_eq!(rows[2][..2], ["geometric mean on hdd, over best stock", "not run"]);
    }
}
