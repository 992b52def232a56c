//! File systems that get their data from another: NFS, FUSE and overlayfs.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};
use forerun_guest::{KIB, Module, Mounted, Order, Profile, Stack, cached_pages, test};

use crate::checks::{Plausible, check, cold, is_compressed};
use crate::{BYTES, PAGE, data, guest, make, read};

#[test]
fn nfs_fuse_and_images_under_overlayfs() {
    let nfs = Stack::Nfs { round_trip: Duration::from_millis(2) };
    let stacks = [nfs, Stack::Fuse, Stack::SquashfsOverlay, Stack::ErofsOverlay];
    test(guest(Profile::Cloud, &stacks), || {
        let [nfs, fuse, squashfs, erofs] = &make(stacks)?;
        let mut verdict = check(&[
            // The round trip, less the 6% by which polling may err. Nothing but the CPU limits the transfer.
            (nfs, Plausible { latency_us: 1880..=4000, mib_per_second: 100..=4000 }),
            // The file below has readahead too, so some of the daemon's reads are hits.
            (fuse, Plausible { latency_us: 200..=3000, mib_per_second: 30..=1000 }),
            (squashfs, Plausible::COMPRESSED),
            (erofs, Plausible::COMPRESSED),
        ]);
        verdict.note("squashfs's compression", is_compressed(squashfs));
        verdict.note("erofs's compression", is_compressed(erofs));
        verdict.note("max_readahead", fuse_gets_no_more_than_it_negotiated(fuse));
        verdict.give()
    });
}

fn fuse_gets_no_more_than_it_negotiated(fuse: &Mounted) -> Result<()> {
    const STEP: u64 = 16 * KIB;
    let negotiated = fs::read_to_string(format!("/sys/class/bdi/{}/read_ahead_kb", fuse.device))?;
    let limit = negotiated.trim().parse::<u64>()? * KIB;
    let module = Module::load()?;
    for (policy, order) in [("rate", Order::Forward), ("auto", Order::Backward)] {
        module.set("readahead", policy)?;
        let (mut widest, mut furthest) = (0, 0);
        cold(fuse, |file| {
            let mut taken = 0;
            for piece in order.pieces(BYTES as usize, STEP as usize).into_iter().take(128) {
                read(file, piece.start as u64..piece.end as u64)?;
                taken += STEP;
                // Pages count as cached only once they have arrived.
                sleep(Duration::from_millis(10));
                furthest =
                    furthest.max((cached_pages(data(fuse))?.len() as u64 * PAGE).saturating_sub(taken));
                for stream in module.rows("streams")?.iter().filter(|row| row["device"] == fuse.device) {
                    widest = widest.max(stream["window_kib"].parse::<u64>()? * KIB);
                }
            }
            Ok(())
        })?;
        ensure!(
            (1..=limit).contains(&widest),
            "{order:?}: a window of {widest} bytes, and {limit} are allowed"
        );
        // As under stock Linux, the next window is read when the reader enters the present one.
        ensure!(furthest <= 2 * limit, "{order:?}: {furthest} bytes were ahead of the reader");
    }
    Ok(())
}
