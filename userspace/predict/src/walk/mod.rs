//! Recognises a walk of a tree from its first few files, and says what comes next. It does no I/O.
//!
//! ```text
//!   visits ─▶ trail ─▶ fit ─▶ pattern ─▶ cursor ─▶ the next files or folders
//!                       ▲   (order, picks)  ▲
//!                       └────── atlas ──────┘      the listings that the caller has fetched
//! ```
//!
//! Visits that fit no order may still be a [`Shuffle`] of one folder.

mod atlas;
mod course;
mod cursor;
mod depth;
mod fit;
mod names;
mod order;
mod picks;
mod shuffle;

pub use atlas::{Atlas, Listing, Member, Node};
pub use course::{Ahead, Course};
pub use depth::{Extent, depth};
pub use shuffle::Shuffle;
