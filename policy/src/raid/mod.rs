//! Strip prefetching for striped arrays (Shi and Feng, "LSP", Journal of Computers 7(6), 2012).
//!
//! After seeking to one block of a strip, a disk reads the rest in little extra time, and no other disk is
//! involved. The policies differ in when that is worth the cache space.
//!
//! ```text
//!   request ─► observe ─┬─► window ─► hot areas ─┐
//!                       ├─► chooser (auto) ──────┴─► serve ─► hit | wait | fetch | pass
//!                       └─► streams ───────────────► prefetch ─► fetch
//!                                                       ▲
//!   finished fetch ─► cache, cost ─► budget ─► governor ┘ (auto: limits serve and prefetch)
//!   finished write ─► invalidate
//! ```
//!
//! [`Engine`] makes every decision and holds the cache, but does no I/O and takes no lock. Addresses are
//! sectors of 512 bytes on the whole array, and times are nanoseconds.

mod areas;
mod blocks;
mod budget;
mod cache;
mod chooser;
mod classes;
mod complete;
mod cost;
mod counters;
mod engine;
mod fetches;
mod geometry;
mod governor;
mod host;
mod lru;
mod observe;
mod prefetch;
mod serve;
mod settings;
mod spans;
mod streams;
mod window;

pub use self::{
    blocks::{BLOCK_BYTES, BLOCK_SECTORS, Extent, SECTOR_BYTES},
    chooser::Way,
    counters::{Counter, Counters},
    engine::{Engine, SetupError, default_cache_bytes},
    fetches::{Fetch, MAX_FETCHES},
    geometry::{Geometry, Level, Refusal},
    host::Host,
    serve::{MAX_HIT_BLOCKS, Verdict},
    settings::{Policy, Settings, Tunable},
    streams::Ahead,
};
use super::{account, math, settings::Values};
