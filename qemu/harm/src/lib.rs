//! A search for workloads on which forerun does worse than stock Linux. See `docs/benchmarks/harm.md`.
//!
//! ```text
//! seed ─▶ generate ─▶ text ─▶ case ─▶ script ─▶ the simulator, twice ─▶ judge ─▶ search ─▶ present
//!                      ▲                                                  │
//!                      └───────────────────── shrink ◀────────────────────┘
//! ```

#![forbid(unsafe_code)]

mod case;
mod flags;
mod generate;
mod judge;
mod named;
mod present;
mod script;
mod search;
mod shrink;
mod trial;
mod words;

pub use case::Case;
pub use flags::{Flags, Found};
pub use generate::{Scope, generate};
pub use judge::{Finding, Floor, Pool, Verdict};
pub use named::named;
pub use present::{Presentation, Section, comparison};
pub use search::{Judged, Search, Worst};
pub use trial::try_case;
