//! What the text and JSON formats are given.

use std::{collections::BTreeMap, time::Duration};

use crate::{GroupBy, Source, count::Counts};

/// One interval, or the summary, ready to be written.
pub(super) struct View<'a> {
    pub(super) counts: &'a Counts,
    pub(super) missing: &'a BTreeMap<Source, String>,
    pub(super) by: GroupBy,
    pub(super) rows: Option<usize>,
    pub(super) is_summary: bool,
    /// From the start of tracing to the end of these counts.
    pub(super) time: Duration,
}
