//! How `top` and a recording count prefetched pages, mapped pages and advice, with and without `--light`.

use std::{fs::File, os::unix::fs::FileExt, path::Path, thread, time::Duration};

use anyhow::Result;
use forerun_guest::{Mapping, cached_pages, run, sh, test};
use forerun_recording::{Advice, Kind};
use rustix::fs::{Advice as Fadvice, fadvise};
use serde_json::Value;

use crate::{files::*, support::*};

const PAGES: u64 = 1009;
const FAULTS: u64 = 13;

fn advice(recorded: &Recorded, path: &Path) -> Vec<(Advice, u64, u64)> {
    let advice = |kind| match kind {
        Kind::Advice { advice, offset, bytes, .. } => Some((advice, offset, bytes)),
        _ => None,
    };
    recorded.of(path).into_iter().filter_map(advice).collect()
}

/// `file` had `POSIX_FADV_RANDOM` before the recording began.
fn give_advice(file: &File, path: &Path) -> Result<()> {
    let read = || file.read_exact_at(&mut [0; 8], 0);
    for advice in [Fadvice::Sequential, Fadvice::Normal] {
        read().and_then(|()| read())?;
        fadvise(file, 0, None, advice)?;
    }
    read()?;
    fadvise(file, PAGE, (2 * PAGE).try_into().ok(), Fadvice::WillNeed)?;
    let mapping = Mapping::new(file)?;
    mapping.advise_random()?;
    mapping.touch(50 * PAGE);
    sh(format!("busybox dd if={} of=/run/direct iflag=direct bs=8k skip=1 count=1", path.display())).map(drop)
}

#[test]
fn only_what_was_cached_or_used_counts_as_such() {
    test(guest(1).virtual_time(), || {
        let folder = mount_first_disk()?;
        let cold = |name| cold_file(folder.join(name), PAGES);
        let (once, sparse, advised) = (cold("once")?, cold("sparse")?, cold("advised")?);
        let opened_before = File::open(&advised)?;
        fadvise(&opened_before, 0, None, Fadvice::Random)?;
        let record = Tracing::of_this_process(&format!("record -o {RECORDING}"))?;
        let top = Tracing::of_this_process("top --json")?;
        let light = Tracing::of_this_process("top --json --light")?;

        read_pages(&once, PAGES)?;
        let mapping = Mapping::new(&File::open(&sparse)?)?;
        (0..FAULTS).for_each(|step| _ = mapping.touch((step * 5 % FAULTS * 73 + 20) * PAGE));
        drop(mapping);
        give_advice(&opened_before, &advised)?;
        thread::sleep(Duration::from_millis(100));
        let fetched = cached_pages(&sparse)?.len() as u64;
        [&once, &sparse].into_iter().try_for_each(|file| evict_fully(file))?;
        let (light, top, recorded) = (light.summary()?, top.summary()?, record.recorded()?);

        let [hits, prefetch_hits, misses] = counts(top.row(&once), ["hits", "prefetch_hits", "misses"]);
        assert_eq!([hits, prefetch_hits], [PAGES - misses; 2]);
        assert!(fetched > 16 * FAULTS);
        assert_eq!(
            counts(top.row(&sparse), ["misses", "used", "evicted_unused"]),
            [FAULTS, 0, fetched - FAULTS]
        );

        let kept = ["misses", "inserted", "prefetched", "evicted", "lifetime/pages"];
        for file in [&once, &sparse] {
            assert_eq!(counts(light.row(file), kept), counts(top.row(file), kept));
            assert!(counts(light.row(file), ["waited_ns"])[0] > 0);
            let unknown = ["hits", "prefetch_hits", "used", "evicted_unused", "idle", "lead"];
            assert!(unknown.iter().all(|key| light.row(file).get(key) == Some(&Value::Null)));
        }
        assert!(light.0["missing"]["cached reads"].is_string());

        let in_force = |advice| (advice, 0, 0);
        let expected = [
            in_force(Advice::Random),
            in_force(Advice::Sequential),
            in_force(Advice::Normal),
            (Advice::WillNeed, PAGE, 2 * PAGE),
            in_force(Advice::MappedRandom),
        ];
        assert_eq!(advice(&recorded, &advised), expected);
        let is_direct = |kind: &Kind| matches!(kind, Kind::DirectRead { offset: 8192, bytes: 8192, .. });
        assert!(recorded.of(&advised).iter().any(is_direct));
        let file = recorded.reader.files().iter().find(|file| file.path == once).unwrap();
        let cost = recorded.reader.cost(file.device).unwrap();
        assert!(!cost.is_rotational && (70_000..250_000).contains(&cost.latency_ns.unwrap()), "{cost:?}");

        let report: Value = serde_json::from_str(&run(&mut forerun(&format!("report --json {RECORDING}")))?)?;
        let mut files = report["files"].as_array().unwrap().iter();
        let row = files.find(|row| row["path"] == sparse.to_str().unwrap()).unwrap();
        assert_eq!(counts(row, ["used_bytes", "wasted_bytes"]), [0, (fetched - FAULTS) * PAGE]);
        Ok(())
    });
}
