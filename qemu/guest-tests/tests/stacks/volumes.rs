//! The device mapper: LVM and dm-crypt.

use forerun_guest::{Profile, Stack, test};

use crate::checks::{Plausible, check};
use crate::{guest, make};

#[test]
fn lvm_and_dm_crypt() {
    let stacks = [Stack::LvmLinear, Stack::LvmThin, Stack::LvmRaid, Stack::Crypt, Stack::ThinOnCrypt];
    test(guest(Profile::Cloud, &stacks), || {
        let [linear, thin, raid, crypt, thin_on_crypt] = &make(stacks)?;
        // The guest's CPU has no AES instructions, and so is slower than the disk.
        let encrypted = Plausible { mib_per_second: 10..=180, ..Plausible::CLOUD };
        let verdict = check(&[
            (linear, Plausible::CLOUD),
            (thin, Plausible::CLOUD),
            // Each of the three disks holds data.
            (raid, Plausible { mib_per_second: 100..=540, ..Plausible::CLOUD }),
            (crypt, encrypted.clone()),
            (thin_on_crypt, encrypted),
        ]);
        verdict.give()
    });
}
