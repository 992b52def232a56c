//! What `auto` keeps for each pair of a device and a memory cgroup.

use super::super::account::Account;
use super::super::math::mix;
use super::growth::Growth;
use super::table::Aged;

#[derive(Clone, Debug, Default)]
pub(super) struct Ledger {
    pub(super) disk: u32,
    pub(super) cgroup: u64,
    pub(super) account: Account,
    pub(super) growth: Growth,
    /// The thread whose forward stream last had to wait, and when.
    pub(super) last_wait: (u32, u64),
    /// The budget was too small for the last speculative read that the other rules allowed.
    pub(super) in_deficit: bool,
}

impl Aged for Ledger {
    fn last_used(&self) -> u64 {
        self.account.last_used()
    }
}

impl Ledger {
    pub(super) fn hash(disk: u32, cgroup: u64) -> u64 {
        mix(mix(0, disk.into()), cgroup)
    }
}
