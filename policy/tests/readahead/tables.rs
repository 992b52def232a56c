//! Settings and the writable tables.

use forerun_policy::counters::Counter;
use forerun_policy::file_type::{Extension, FileTypes, Kind};
use forerun_policy::readahead::{Listing, RowError};
use forerun_policy::settings::{Key, Settings, Values};

use crate::machine::{File, MIB, Machine, scattered};

#[test]
fn a_bad_setting_is_refused_with_its_range_and_changes_nothing() {
    let settings = Settings::default();
    for key in Key::ALL {
        let setting = key.setting();
        assert_eq!(setting.parse(&format!("{}\n", setting.display(setting.default))), Some(setting.default));
        let mut bad = vec![String::new(), "-1".into(), "1e3".into(), "4294967296".into(), "AUTO".into()];
        if let Values::Range(_, max) = setting.values {
            bad.push((max + 1).to_string());
        }
        for text in bad {
            assert_eq!(settings.set(key, &text), Err(setting.values), "{text}");
            assert_eq!(settings.get(key), setting.default);
        }
    }
}

#[test]
fn users_may_add_change_and_remove_file_types() {
    let machine = Machine::with_disk("auto");
    let kind_of = |name: &str| machine.engine.file_types.kind(Extension::of(name.as_bytes()), false);
    let store = |row| machine.engine.store_row(Listing::FileTypes, row);
    assert_eq!(
        [kind_of("m.SafeTensors"), kind_of("a.tar.gz"), kind_of("mp4")],
        [Kind::Weights, Kind::Archive, Kind::Other]
    );

    assert_eq!([store("extension=c++ kind=media\n"), store("kind=none extension=pdf")], [Ok(()), Ok(())]);
    assert_eq!([kind_of("a.c++"), kind_of("a.pdf")], [Kind::Media, Kind::Other]);
    assert!(machine.rows(Listing::FileTypes).contains(&"extension=c++ kind=media".to_string()));

    assert_eq!(store("extension=a.b kind=media"), Err(RowError::Field("extension")));
    assert_eq!(store("extension=mp4 kind=film"), Err(RowError::Field("kind")));
    assert_eq!(kind_of("a.mp4"), Kind::Media);
}

#[test]
fn a_full_table_of_types_says_so_and_its_listing_fits_in_a_page() {
    let machine = Machine::with_disk("auto");
    let add = |number| {
        machine.engine.store_row(Listing::FileTypes, &format!("extension={number:011} kind=executable"))
    };
    assert_eq!((0..1000).map(add).find(Result::is_err), Some(Err(RowError::Full)));
    let rows = machine.rows(Listing::FileTypes);
    assert_eq!(rows.len(), FileTypes::CAPACITY);
    assert!(rows.iter().map(|row| row.len() + 1).sum::<usize>() < 4096);
}

#[test]
fn a_damaged_row_of_learning_changes_nothing() {
    let machine = Machine::with_disk("auto");
    let before = machine.rows(Listing::Learned);
    let good = "10".repeat(56);
    for bad in ["", "10", &"zz".repeat(56), &"10".repeat(57), &"é".repeat(56)] {
        let row = format!("kind=media elsewhere={good} from_start={bad}");
        assert_eq!(machine.engine.store_row(Listing::Learned, &row), Err(RowError::Field("from_start")));
    }
    assert_eq!(machine.rows(Listing::Learned), before);
}

#[test]
fn the_tables_take_at_most_4_mib() {
    assert!((1..=4 << 20).contains(&Machine::with_disk("auto").counter(Counter::TableBytes)));
}

#[test]
fn random_reads_on_flash_are_soon_dismissed_but_a_neighbour_of_the_last_read_never_is() {
    let file = File::new(1, "a", 64 << 20);
    let mut machine = Machine::with_flash("auto");
    scattered(file.pages).take(640).for_each(|page| machine.read(file, page..page + 1));
    assert_eq!(machine.windows(), [1; 640]);
    assert_eq!(machine.counter(Counter::StockRandom), 5 * 4);
    (0..MIB).for_each(|step| machine.read(file, 1000 - step..1001 - step));
    assert!(machine.windows().len() < 64);
}
