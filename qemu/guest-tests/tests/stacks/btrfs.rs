//! btrfs, whose superblock names no block device, and whose snapshots share their inode numbers.

use std::fs::{self, File};
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, ensure};
use forerun_guest::{KIB, Module, Mounted, Profile, Stack, drop_caches, sh, test};

use crate::checks::{Plausible, check, is_compressed};
use crate::{BYTES, NAME, PAGE, data, fill, guest, make, read};

#[test]
fn plain_compressed_and_snapshots() {
    let stacks = [Stack::Btrfs, Stack::BtrfsCompressed, Stack::BtrfsSnapshot];
    test(guest(Profile::Cloud, &stacks), || {
        let [plain, compressed, snapshot] = &make(stacks)?;
        // Faults that the module leaves to stock Linux would otherwise read the whole of so small a file.
        sh("for window in /sys/class/bdi/btrfs-*/read_ahead_kb; do echo 128 >$window; done")?;
        let mut verdict = check(&[
            (plain, Plausible::CLOUD),
            (compressed, Plausible::COMPRESSED),
            (snapshot, Plausible::CLOUD),
        ]);
        verdict.note("compression", is_compressed(compressed));
        verdict.note("two snapshots", snapshots_have_streams_of_their_own(snapshot));
        verdict.give()
    });
}

/// One reader streams through a file, and another reads a page of a second file at the place that the first has
/// reached. It makes no difference whether the second file is a snapshot of the first, or unrelated.
fn snapshots_have_streams_of_their_own(snapshot: &Mounted) -> Result<()> {
    const STEP: u64 = 16 * KIB;
    const REACHED: u64 = BYTES / 8;
    let origin = snapshot.folder.with_file_name("origin");
    let stream = |file: &File, range: Range<u64>| {
        range.step_by(STEP as usize).try_for_each(|start| read(file, start..start + STEP))
    };
    let beside = |second: &Path| {
        drop_caches()?;
        let (module, second) = (Module::load()?, File::open(second)?);
        module.set("readahead", "rate")?;
        stream(&File::open(origin.join(NAME))?, 0..REACHED)?;
        let before = module.counter("pages_read")?;
        read(&second, REACHED..REACHED + PAGE)?;
        let fetched = module.counter("pages_read")? - before;
        stream(&second, REACHED + PAGE..2 * REACHED)?;
        anyhow::Ok((fetched, module.counter("pages_wasted")?, module.rows("streams")?.len()))
    };
    let unrelated = origin.join("unrelated");
    fs::create_dir(&unrelated)?;
    fill(&unrelated)?;
    let (usual, ..) = beside(&unrelated.join(NAME))?;
    let (fetched, wasted, streams) = beside(&data(snapshot))?;
    ensure!(streams == 2, "two readers have {streams} streams");
    ensure!(wasted == 0, "the second reader's miss was taken for the loss of {wasted} of the first's pages");
    ensure!(
        fetched <= 2 * usual.max(1),
        "its first read fetched {fetched} pages, and {usual} of an unrelated file"
    );
    Ok(())
}
