//! What the host asks of a guest.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// The suite's name on the command line.
pub const SUITE: &str = "sim";

/// Each leaves its recordings in the directory.
#[derive(Serialize, Deserialize)]
pub enum Job {
    Validate(PathBuf),
    Record(PathBuf),
}
