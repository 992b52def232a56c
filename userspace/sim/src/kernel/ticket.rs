//! The identity of a block request.

/// Names a request. The default names one that has long been finished.
pub(super) type Ticket = u64;
