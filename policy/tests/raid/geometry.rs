use forerun_policy::raid::{Geometry, Level, Refusal};

fn disks_of_first_chunks(level: Level, layout: u32, disks: u32) -> Vec<u32> {
    let geometry = Geometry::new(level, layout, disks, 4096, 1 << 20).unwrap();
    (0..8).map(|chunk| geometry.locate(chunk * 8).0).collect()
}

#[test]
fn chunks_lie_where_md_puts_them() {
    assert_eq!(disks_of_first_chunks(Level::Raid0, 0, 3), [0, 1, 2, 0, 1, 2, 0, 1]);
    assert_eq!(disks_of_first_chunks(Level::Raid5, 0, 3), [0, 1, 0, 2, 1, 2, 0, 1]);
    assert_eq!(disks_of_first_chunks(Level::Raid5, 1, 3), [1, 2, 0, 2, 0, 1, 1, 2]);
    assert_eq!(disks_of_first_chunks(Level::Raid5, 2, 3), [0, 1, 2, 0, 1, 2, 0, 1]);
    assert_eq!(disks_of_first_chunks(Level::Raid5, 3, 3), [1, 2, 2, 0, 0, 1, 1, 2]);
    assert_eq!(disks_of_first_chunks(Level::Raid6, 0, 4), [1, 2, 0, 1, 0, 3, 2, 3]);
    assert_eq!(disks_of_first_chunks(Level::Raid6, 2, 4), [1, 2, 0, 1, 3, 0, 2, 3]);
    assert_eq!(disks_of_first_chunks(Level::Raid10, 0x102, 4), [0, 2, 0, 2, 0, 2, 0, 2]);
    assert_eq!(disks_of_first_chunks(Level::Raid10, 0x201, 4), [0, 1, 2, 3, 0, 1, 2, 3]);
}

#[test]
fn a_strip_is_the_chunk_or_an_equal_part_of_it() {
    for (chunk_kb, strip_kb) in [(4, 4), (12, 12), (512, 512), (4096, 512), (768, 384), (524, 4)] {
        let geometry = Geometry::new(Level::Raid0, 0, 2, chunk_kb << 10, 1 << 20).unwrap();
        assert_eq!(geometry.strip_sectors(), strip_kb * 2);
    }
}

#[test]
fn mds_attributes_are_read_or_refused() {
    let reshaping = ["raid5\n", "2\n", "4 (3)\n", "16384 (65536)\n", "internal\n"];
    let settled = Geometry::from_attributes(["raid5\n", "2\n", "4\n", "16384\n", "internal\n"], 99);
    assert_eq!(settled, Geometry::new(Level::Raid5, 2, 4, 16_384, 99));
    let moving = Geometry::from_attributes(reshaping, 99).unwrap();
    assert_eq!((moving.disks(), moving.strip_sectors(), moving.is_reshaping()), (4, 32, true));
    assert_ne!(Ok(moving), settled, "the end of a reshape must be noticed too");
    let growing_raid0 = |disks| Geometry::from_attributes(["raid4\n", "5\n", disks, "65536\n", ""], 99);
    assert_eq!(growing_raid0("4 (3)\n").map(|geometry| geometry.is_reshaping()), Ok(true));
    assert_eq!(growing_raid0("4\n"), Err(Refusal::Level));
    assert_eq!(Geometry::from_attributes(reshaping, 0), Err(Refusal::Stopped));
    for (index, text, refusal) in [
        (0, "raid1", Refusal::Level),
        (0, "", Refusal::Level),
        (2, "1", Refusal::Disks),
        (3, "0", Refusal::Chunk),
        (3, "2048", Refusal::Chunk),
        (4, "clustered\n", Refusal::Clustered),
    ] {
        let mut texts = reshaping;
        texts[index] = text;
        assert_eq!(Geometry::from_attributes(texts, 99), Err(refusal));
    }
}
