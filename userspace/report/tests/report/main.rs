//! The summary, the page and the exports, on recordings whose right answers are known.

mod estimate;
mod exports;
mod page;
mod scene;
mod summary;
