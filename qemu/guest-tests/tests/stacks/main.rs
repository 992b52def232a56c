//! The module on storage stacks that the test kernel lacks. Each test is one boot of Debian's 6.12, or of the
//! image that `FORERUN_KERNEL` names.

mod btrfs;
mod checks;
mod disks;
mod layered;
mod memory;
mod throttling;
mod volumes;

use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use forerun_guest::{Disk, KIB, Kernel, MIB, Mounted, Profile, Stack, Vm, random_bytes, sh};

const PAGE: u64 = 4096;
const NAME: &str = "data";
const BYTES: u64 = 4 * MIB;

/// What each stack has in [`NAME`]. It ends within a page, and compresses to a quarter with no two pages alike.
static CONTENTS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut contents = Vec::new();
    (0..BYTES / PAGE).for_each(|page| contents.extend(random_bytes(KIB as usize, page).repeat(4)));
    contents.truncate(BYTES as usize - 1234);
    contents
});

/// The kernels that are built here have none of these stacks, so only a choice among Debian's counts.
fn kernel() -> Kernel {
    match Kernel::from_environment() {
        Ok(chosen @ (Kernel::Debian6_1 | Kernel::DebianLatest)) => chosen,
        _ => Kernel::Debian6_12,
    }
}

/// With disks for each stack, and in virtual time, so that costs and rates are the same on any host.
fn guest(profile: Profile, stacks: &[Stack]) -> Vm {
    let vm = Vm::new().kernel(kernel()).virtual_time().in_memory(["dd"]);
    stacks.iter().fold(vm, |vm, stack| {
        let bytes = match stack {
            Stack::Plain(_) | Stack::Btrfs | Stack::BtrfsCompressed | Stack::BtrfsSnapshot => 320 * MIB,
            // Formatting writes in proportion to the size, and ciphers and parity are slow under emulation.
            _ => 32 * MIB,
        };
        (0..stack.disks()).fold(stack.equip(vm).unwrap(), |vm, _| vm.disk(Disk::new(profile, bytes)))
    })
}

/// Makes the stacks that [`guest`] was given.
fn make<const N: usize>(stacks: [Stack; N]) -> Result<[Mounted; N]> {
    let mut disks = forerun_guest::disks().into_iter();
    let made =
        stacks.iter().map(|stack| stack.make(&disks.by_ref().take(stack.disks()).collect::<Vec<_>>(), fill));
    Ok(made.collect::<Result<Vec<_>>>()?.try_into().expect("one for each stack"))
}

fn fill(folder: &Path) -> Result<()> {
    Ok(fs::write(folder.join(NAME), &*CONTENTS)?)
}

/// Checkpoints the journal, which otherwise pins new metadata in memory across `drop_caches`.
fn checkpoint(mounted: &Mounted) -> Result<()> {
    let folder = mounted.folder.display();
    sh(format!("busybox fsfreeze --freeze {folder}; busybox fsfreeze --unfreeze {folder}")).map(drop)
}

fn data(mounted: &Mounted) -> PathBuf {
    mounted.folder.join(NAME)
}

/// Reads and checks a part of a file that holds [`CONTENTS`].
fn read(file: &File, range: Range<u64>) -> Result<()> {
    let expected = &CONTENTS[range.start as usize..CONTENTS.len().min(range.end as usize)];
    let mut bytes = vec![0; expected.len()];
    file.read_exact_at(&mut bytes, range.start)?;
    ensure!(bytes == expected, "wrong bytes within {range:?}");
    Ok(())
}

/// The checks that share a boot. All of them run, so that one failure hides no other.
#[derive(Default)]
struct Verdict(Vec<String>);

impl Verdict {
    fn note(&mut self, what: impl std::fmt::Debug, result: Result<()>) {
        self.0.extend(result.err().map(|error| format!("{what:?}: {error:#}")));
    }

    fn give(self) -> Result<()> {
        ensure!(self.0.is_empty(), "\n{}", self.0.join("\n"));
        Ok(())
    }
}
