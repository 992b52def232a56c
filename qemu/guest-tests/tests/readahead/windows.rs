//! Windows follow the read rate and the cache pressure, and prefetching that does harm stops.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use forerun_guest::{Cgroup, FileSystem, GIB, KIB, MIB, Module, Profile, evict, sh, test};

use crate::{format, guest, read, read_pages, sparse_file};

const STEP: u64 = 16 * KIB;
const LIMIT_KIB: u64 = 2048;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Window {
    kib: u64,
    ideal_kib: u64,
}

struct Stream<'a> {
    module: &'a Module,
    file: File,
    offset: u64,
}

impl Stream<'_> {
    /// Reads on, with `pause` after each step, and returns the windows that it opens.
    fn advance(&mut self, bytes: u64, mut pause: impl FnMut() -> Result<()>) -> Result<Vec<Window>> {
        let mut windows = Vec::new();
        for _ in 0..bytes / STEP {
            let before = self.module.counter("windows")?;
            read(&self.file, self.offset, STEP)?;
            self.offset += STEP;
            if self.module.counter("windows")? > before {
                windows.push(self.window()?);
            }
            pause()?;
        }
        Ok(windows)
    }

    fn window(&self) -> Result<Window> {
        let (rows, inode) = (self.module.rows("streams")?, self.file.metadata()?.ino().to_string());
        let row = rows.iter().find(|row| row["inode"] == inode).context("the stream is not listed")?;
        Ok(Window { kib: row["window_kib"].parse()?, ideal_kib: row["ideal_kib"].parse()? })
    }
}

fn every(millis: u64) -> impl FnMut() -> Result<()> {
    move || {
        sleep(Duration::from_millis(millis));
        Ok(())
    }
}

/// No window exceeds its ideal, and none grows by more than the paper allows.
#[track_caller]
fn assert_follows_the_paper(windows: &[Window]) {
    for pair in windows.windows(2) {
        let (last, next) = (pair[0].kib, pair[1]);
        let grown = if last < 256 { (2 * last).min(256) } else { last + 256 };
        assert!(next.kib <= grown.min(next.ideal_kib).min(LIMIT_KIB), "{pair:?} in {windows:?}");
    }
}

#[track_caller]
fn assert_ends_near(windows: &[Window], kib: u64, percent: u64) {
    assert_follows_the_paper(windows);
    let last = windows[windows.len() - 1].kib;
    assert!(last.abs_diff(kib) * 100 <= kib * percent, "{windows:?} should end near {kib} KiB");
}

#[test]
fn under_rate_the_window_doubles_then_climbs_and_follows_the_read_rate() {
    test(guest(Profile::Nvme), || {
        let file = sparse_file(&format(FileSystem::Ext4)?, "data", GIB)?;
        let module = Module::load()?;
        module.set("readahead", "rate")?;
        module.set("default_lifetime_ms", 2000)?;
        let mut stream = Stream { module: &module, file, offset: 0 };

        let windows = stream.advance(12 * MIB, every(1))?;
        let sizes: Vec<_> = windows.iter().map(|window| window.kib).skip_while(|&kib| kib < 64).collect();
        assert_eq!(sizes[..11], [64, 128, 256, 512, 768, 1024, 1280, 1536, 1792, LIMIT_KIB, LIMIT_KIB]);

        // The ideal is the rate times the lifetime: 16 KiB in 100 ms is 320 KiB in 2 s.
        assert_ends_near(&stream.advance(24 * MIB, every(100))?, 320, 15);
        assert!(module.counter("cut_backs")? > 0);
        assert_ends_near(&stream.advance(12 * MIB, every(32))?, 1000, 15);
        Ok(())
    });
}

/// The paper's Figure 7.
#[test]
fn under_rate_the_window_drops_under_pressure_in_its_own_cgroup_and_recovers() {
    const CHURN: u64 = 256 * KIB;
    const MEMORY: u64 = 8 * MIB;
    test(guest(Profile::Nvme), || {
        let folder = format(FileSystem::Ext4)?;
        let module = Module::load()?;
        module.set("readahead", "rate")?;
        module.set("default_lifetime_ms", 5000)?;
        let stream =
            |name| anyhow::Ok(Stream { module: &module, file: sparse_file(&folder, name, GIB)?, offset: 0 });
        let (mut own, mut neighbour) = (stream("own")?, stream("neighbour")?);
        let cgroup = Cgroup::new("own")?;
        assert_ends_near(&cgroup.within(|| own.advance(10 * MIB, every(10)))?, LIMIT_KIB, 0);

        // Another file pushes pages through the cgroup, so a page lives for at most MEMORY / CHURN steps.
        cgroup.set("memory.max", MEMORY)?;
        let (other, mut offsets) = (sparse_file(&folder, "other", GIB)?, (0..GIB).step_by(CHURN as usize));
        let churn =
            || read(&other, offsets.next().context("the file ended")?, CHURN).and_then(|()| every(10)());
        let windows = cgroup.within(|| own.advance(6 * MIB, churn))?;
        assert_follows_the_paper(&windows);
        let (most, settled) = (MEMORY / CHURN * STEP / KIB, &windows[windows.len() / 2..]);
        assert!(settled.iter().all(|window| window.kib <= most), "{windows:?} should be within {most} KiB");
        assert!(settled.iter().any(|window| window.kib == window.ideal_kib), "{windows:?}");
        assert!(module.counter("evictions_timed")? > 0);

        let roomy = Cgroup::new("roomy")?;
        assert_ends_near(&roomy.within(|| neighbour.advance(10 * MIB, every(1)))?, LIMIT_KIB, 0);

        cgroup.set("memory.max", "max")?;
        assert_ends_near(&cgroup.within(|| own.advance(24 * MIB, every(10)))?, LIMIT_KIB, 0);
        Ok(())
    });
}

#[test]
fn a_device_where_prefetching_keeps_doing_harm_falls_back_to_stock_for_a_while() {
    test(guest(Profile::Nvme), || {
        let folder = format(FileSystem::Ext4)?;
        let module = Module::load()?;
        module.set("readahead", "rate")?;
        // Each reader reads just enough of a media file to trigger another window, which is then evicted
        // unread.
        let sample = |number| {
            let file = sparse_file(&folder, &format!("{number}.mp4"), 64 * MIB)?;
            read_pages(&file, 0..2).map(|()| file)
        };
        Cgroup::with_memory("tight", 16 * MIB)?.within(|| {
            for number in 0..1000 {
                sample(number)?;
                if module.counter("fallbacks")? > 0 {
                    return Ok(());
                }
            }
            anyhow::bail!("no fallback: {:?}", module.counters()?)
        })?;
        assert!(sh("forerun status")?.contains("has fallen back to stock"));

        let prefetched = module.counter("pages_prefetched")?;
        evict(&sample(1000)?)?;
        assert_eq!(module.counter("pages_prefetched")?, prefetched);

        sleep(Duration::from_secs(module.get("fallback_seconds")?.parse::<u64>()? + 1));
        sample(1001)?;
        assert!(module.counter("pages_prefetched")? > prefetched);
        assert!(module.rows("devices")?.iter().all(|device| device["state"] == "active"));
        Ok(())
    });
}
