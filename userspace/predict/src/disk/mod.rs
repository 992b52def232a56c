//! Bringing files into the page cache.
//!
//! ```text
//!   requests ─▶ openers ─▶ a list for each device ─▶ readers ─▶ page cache
//!               check the path, warm its             sort, submit a window,
//!               folders, find what is missing        wait for it, give way
//! ```

mod exclusions;
mod folders;
mod gate;
mod listing;
mod mounts;
mod opener;
mod pages;
mod pool;
mod purse;
mod reader;
mod request;
mod window;

pub use exclusions::Exclusions;
pub use gate::{Gate, View};
pub use listing::{ListRequest, Listed};
pub use mounts::storing_kinds;
pub use opener::Device;
pub use pool::Pool;
pub use purse::Purse;
pub use request::{MOST_OF_A_FILE, Progress, Request, Ticket};

/// What this process, or this thread, has used.
fn usage(who: libc::c_int) -> libc::rusage {
    // SAFETY: All zeroes is a valid `rusage`, and the call writes only there.
    unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(who, &raw mut usage);
        usage
    }
}
