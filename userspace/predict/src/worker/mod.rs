//! The processes that touch files. The daemon, which is root and sees everyone, opens none of theirs.
//!
//! ```text
//!   daemon ── notes: opens, reads, learned guesses ──▶ worker ─▶ a job for each process tree ─▶ pool
//!      ▲                                                 │        walks, and one account
//!      └────────── reports: progress, counts ────────────┘
//! ```
//!
//! A worker serves the programs that share a cgroup, a root folder and credentials, and takes on all three. It
//! must be a process, because the threads of one cannot be in different cgroups.

mod account;
mod crew;
mod crowd;
mod identity;
mod job;
mod ledger;
mod messages;
mod need;
mod relay;
mod serve;
#[cfg(test)]
mod tests;
mod walkers;

pub use messages::Tally;
pub use relay::Relay;
pub use serve::serve;
