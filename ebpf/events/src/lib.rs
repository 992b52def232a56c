//! What the probes and user space share. Both are built from one checkout, so none of this is stable.
//!
//! Pages here are the machine's own, whatever their size.

#![no_std]

mod counts;
mod fields;
mod read_times;
mod records;
mod scan;
mod settings;

pub use counts::{BUCKETS, HIT_SLOTS, Histogram, HitSlot, OTHER_GROUP, Row, UNKNOWN_OWNER, row_key};
pub use fields::Field;
pub use read_times::{LATENCY_BUCKETS, ReadTimes, ReadTimesKey, latency_bucket, latency_bucket_start_ns};
pub use records::{
    Event, NAME_BYTES, Name, PATH_BYTES, Process, advice, cause, kind, name_flag, trigger, visit_flag,
};
pub use scan::Scan;
pub use settings::{
    CHUNK_PAGES, Control, FOLLOWED_WORDS, Losses, MUTE_SLOTS, SILENT, Settings, WORKER_PREFIX, group_by,
    mute_stamp,
};
