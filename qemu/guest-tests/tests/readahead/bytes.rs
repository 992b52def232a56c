//! What is read is what was written.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use forerun_guest::{
    Cgroup, FileSystem, MIB, Module, Order, Profile, Way, drop_caches, evict, random_bytes, test, verify,
};

use crate::{format, guest};

/// Each kind of file has a different initial hint.
const NAMES: [&str; 5] = ["plain", "film.mp4", "book.pdf", "table.parquet", "shop.sqlite"];
/// Below a page, not a multiple of one, and several.
const PIECES: [usize; 4] = [3000, 4096, 20_000, 65_536];

/// A file with a hole in the middle, which ends within a page.
fn write_awkward(file: &File, length: usize) -> Result<Vec<u8>> {
    let (mut contents, hole) = (random_bytes(length + 1234, 1), length / 2..length / 2 + 300_000);
    contents[hole.clone()].fill(0);
    file.write_all_at(&contents[..hole.start], 0)?;
    file.write_all_at(&contents[hole.end..], hole.end as u64)?;
    Ok(contents)
}

/// Short gaps are read through, so only records this far apart are fetched one by one.
fn read_distant_records(folder: &Path) -> Result<()> {
    const STRIDE: usize = 4 * MIB as usize;
    const RECORD: usize = 8192;
    let file = File::create_new(folder.join("records"))?;
    let records: Vec<_> = (0..24).map(|number| number * STRIDE..number * STRIDE + RECORD).collect();
    let contents = |start: usize| random_bytes(RECORD, start as u64);
    records.iter().try_for_each(|record| file.write_all_at(&contents(record.start), record.start as u64))?;
    drop_caches()?;
    Way::Read.read(&file, records, |record, bytes| {
        ensure!(bytes? == contents(record.start), "wrong bytes within {record:?}");
        Ok(())
    })
}

fn read_in_every_way(kind: FileSystem) -> Result<()> {
    let folder = format(kind)?;
    let mut path = folder.join("new");
    let contents = write_awkward(&File::create(&path)?, 3 * MIB as usize)?;
    drop_caches()?;
    let module = Module::load()?;
    let mut cases = NAMES.iter().cycle().zip(PIECES.iter().cycle());
    for policy in ["stock", "rate", "auto"] {
        module.set("readahead", policy)?;
        for (order, way) in Order::ALL.into_iter().flat_map(|order| Way::ALL.map(|way| (order, way))) {
            let (name, &piece) = cases.next().context("the cases have no end")?;
            fs::rename(&path, folder.join(name))?;
            path = folder.join(name);
            let file = File::open(&path)?;
            evict(&file)?;
            verify(&file, &contents, order, way, piece).context(policy)?;
        }
    }
    read_distant_records(&folder)?;
    // A file this small would be fully cached before the budget had grown.
    module.set("warm_up_bet_ms", 1000)?;
    drop_caches()?;
    verify(&File::open(&path)?, &contents, Order::Random, Way::Map, 4096)?;
    for found in
        ["forward_streams", "backward_streams", "strided_streams", "read_arounds", "read_around_hits"]
    {
        assert!(module.counter(found)? > 0, "no {found}, so that path was not tested");
    }

    let path = folder.join("long.mp4");
    let contents = write_awkward(&File::create(&path)?, 8 * MIB as usize)?;
    let (file, tight) = (File::open(&path)?, Cgroup::with_memory("tight", 4 * MIB)?);
    for (policy, way) in [("rate", Way::Read), ("auto", Way::Read), ("auto", Way::Map)] {
        module.set("readahead", policy)?;
        for order in [Order::Forward, Order::Backward, Order::Interleaved] {
            drop_caches()?;
            tight.within(|| verify(&file, &contents, order, way, 65_536)).context(policy)?;
        }
    }
    assert!(module.counter("evictions_timed")? > 0, "the cgroup was never short of memory");
    Ok(())
}

#[test]
fn bytes_read_equal_bytes_written_on_ext4() {
    test(guest(Profile::Hdd), || read_in_every_way(FileSystem::Ext4));
}

#[test]
fn bytes_read_equal_bytes_written_on_xfs() {
    test(guest(Profile::Hdd), || read_in_every_way(FileSystem::Xfs));
}
