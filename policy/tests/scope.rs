//! Which rule gives a reader its settings.

#[path = "readahead/heap.rs"]
mod heap;

use std::hash::{DefaultHasher, Hash, Hasher};

use forerun_policy::scope::{
    self, Escaped, Full, MOST_RULES, Order, OrderError, RuleCounter, RuleSet, TRIAL,
};
use forerun_policy::settings::{Key, Tuning};
use proptest::prelude::*;

const DISK: u32 = 8 << 20;
const PARTITION: [u32; 2] = [DISK + 1, DISK];
const NFS: [u32; 2] = [52, 52];

struct At<'a>(&'a str);

impl scope::Cgroup for At<'_> {
    fn id(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.0.hash(&mut hasher);
        hasher.finish()
    }

    fn name(&self, level: usize) -> Option<&[u8]> {
        self.0.split('/').nth(level).filter(|name| !name.is_empty()).map(str::as_bytes)
    }
}

struct Table(scope::Rules<heap::Heap>);

impl Table {
    fn of(lines: &[&str]) -> Self {
        let table = Self(scope::Rules::new().unwrap());
        lines.iter().for_each(|line| table.store(line).unwrap());
        table
    }

    fn store(&self, line: &str) -> Result<(), Full> {
        self.0.store(&Order::parse(line).unwrap())
    }

    fn resolve(&self, cgroup: &str, devices: [u32; 2]) -> (Tuning, RuleSet) {
        let mut tuning = Tuning::default();
        let matched = self.0.apply(self.0.in_force(true), &At(cgroup), || Some(devices), &mut tuning);
        (tuning, matched)
    }

    fn policy(&self, cgroup: &str, devices: [u32; 2]) -> String {
        Key::Readahead.setting().display(self.resolve(cgroup, devices).0.get(Key::Readahead)).to_string()
    }

    fn rows(&self) -> Vec<String> {
        (0..=TRIAL).filter_map(|place| Some(self.0.row(place)?.to_string())).collect()
    }
}

#[test]
fn each_setting_comes_from_the_deepest_rule_that_gives_it() {
    let table = Table::of(&["cgroup=/a/b readahead=rate", "cgroup=/a readahead=stock max_window_kb=64"]);
    for (cgroup, policy) in [
        ("/", "auto"),
        ("/a", "stock"),
        ("/ab", "auto"),
        ("/a/bc", "stock"),
        ("/a/b", "rate"),
        ("/a/b/c", "rate"),
    ] {
        // The second answer is a remembered one.
        assert_eq!([table.policy(cgroup, NFS), table.policy(cgroup, NFS)], [policy; 2], "{cgroup}");
    }
    assert_eq!(table.resolve("/a/b/c", NFS).0.get(Key::MaxWindowKb), 64);
    assert_eq!(Table::of(&["cgroup=/ab readahead=stock"]).policy("/a/b", NFS), "auto");
    assert_eq!(Table::of(&["cgroup=/ readahead=stock"]).policy("/a/b", NFS), "stock");
}

#[test]
fn a_partition_overrides_its_disk_and_the_lower_of_device_and_cgroup_holds() {
    let table = Table::of(&[
        "device=8:1 readahead=auto",
        "device=8:0 readahead=stock",
        "device=0:52 readahead=rate",
        "cgroup=/on readahead=auto",
        "cgroup=/off readahead=stock",
    ]);
    assert_eq!([table.policy("/", PARTITION), table.policy("/", [DISK + 2, DISK])], ["auto", "stock"]);
    assert_eq!([table.policy("/on", NFS), table.policy("/off", NFS)], ["rate", "stock"]);
}

#[test]
fn a_trial_overrides_the_rules_above_it_and_not_the_exceptions_below() {
    let table = Table::of(&[
        "cgroup=/a readahead=stock",
        "cgroup=/a/on readahead=auto",
        "cgroup=/a/off readahead=stock",
    ]);
    let policies = |trial| {
        table.0.store_trial(&Order::parse(trial).unwrap()).unwrap();
        ["/", "/a", "/a/on", "/a/off"].map(|cgroup| table.policy(cgroup, NFS))
    };
    assert_eq!(policies("cgroup=/a readahead=auto"), ["auto", "auto", "auto", "stock"]);
    assert_eq!(policies("cgroup=/a readahead=stock"), ["auto", "stock", "stock", "stock"]);
    assert_eq!(table.0.machine_trial(Key::Readahead), None);
    assert_eq!(policies("cgroup=/ readahead=stock"), ["stock"; 4]);
    assert_eq!(table.0.machine_trial(Key::Readahead), Some(0));
    assert_eq!(policies("cgroup=/ readahead=inherit"), ["auto", "stock", "auto", "stock"]);
}

#[test]
fn a_place_that_is_used_again_keeps_nothing_of_its_last_rule() {
    let table = Table::of(&["cgroup=/old readahead=stock patterns=off", "device=8:0 warm_up=off"]);
    table.0.count(table.resolve("/old/x", PARTITION).1, RuleCounter::Calls, 7);
    table.store("cgroup=/old patterns=inherit").unwrap();
    let counts = "passed_to_stock=0 pages_read=0 pages_prefetched=0";
    let device = format!("device=8:0 warm_up=off calls=7 {counts}");
    assert_eq!(table.rows(), [format!("cgroup=/old readahead=stock calls=7 {counts}"), device.clone()]);

    table.store("cgroup=/old readahead=inherit").unwrap();
    table.store(r"cgroup=/n\040w readahead=rate").unwrap();
    assert_eq!([table.policy("/old/x", NFS), table.policy("/n w", NFS)], ["auto", "rate"]);
    assert_eq!(table.rows(), [format!(r"cgroup=/n\040w readahead=rate calls=0 {counts}"), device]);
}

#[test]
fn a_full_table_refuses_only_new_rules() {
    let table = Table::of(&[]);
    (0..MOST_RULES).for_each(|number| table.store(&format!("cgroup=/{number} readahead=stock")).unwrap());
    assert_eq!(table.store("cgroup=/more readahead=stock"), Err(Full));
    assert_eq!(table.store("cgroup=/more readahead=inherit"), Ok(()));
    assert_eq!(table.store("cgroup=/62 readahead=rate"), Ok(()));
    assert_eq!((table.rows().len(), table.policy("/62", NFS).as_str()), (MOST_RULES, "rate"));
}

#[test]
fn a_bad_line_is_refused_with_its_cause() {
    let refusal = |line: &str| Order::parse(line).err();
    for line in ["", "readahead=auto", "device=0:0", "device=4096:0", "device=8:1048576", "device=8"] {
        assert_eq!(refusal(line), Some(OrderError::Target), "{line}");
    }
    for path in ["", "a", "/a/", "//a", "/a/..", r"/a\x2d", r"/a\400", r"/a\000", r"/a\1", &"/a".repeat(128)]
    {
        assert_eq!(refusal(&format!("cgroup={path}")), Some(OrderError::Path), "{path}");
    }
    assert_eq!(refusal(&format!("cgroup=/{}", "a".repeat(254))), None);
    assert_eq!(refusal("cgroup=/ speed=1"), Some(OrderError::Setting));
    assert_eq!(refusal("cgroup=/ max_window_kb=1"), Some(OrderError::Value(Key::MaxWindowKb)));
}

proptest! {
    #[test]
    fn any_bytes_are_one_field_and_come_back(bytes: Vec<u8>) {
        let text = Escaped(bytes.iter().copied()).to_string();
        prop_assert!(text.bytes().all(|byte| byte.is_ascii_graphic()));
        prop_assert_eq!(scope::unescape(&text).collect::<Option<Vec<_>>>(), Some(bytes));
    }
}
