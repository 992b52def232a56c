//! The page-cache probes.
//!
//! ```text
//! hooks ──► activity   what this thread is in the middle of: a miss, a fault, advice, a wait
//!   │       pages      when each cached page came and was last used, and whether it is still unused
//!   │       scans      which mapped pages a thread has passed through
//!   │       muting     whose cached reads user space has no use for
//!   ├─────► rows       counts, for top and metrics
//!   └─────► stream     events, for record and predict; they go through the ring, as do names
//! ```
//!
//! No probe sleeps or takes a lock of its own. Any of them may run on several CPUs at once.

#![no_std]
#![no_main]
#![feature(asm_experimental_arch)]

mod activity;
mod bpf;
mod hooks;
mod kernel;
mod muting;
mod names;
mod pages;
mod ring;
mod rows;
mod scans;
mod scope;
mod shared;
mod stream;

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier refuses a program that can reach this.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
