//! The recording format: what `forerun record` writes, and `report`, `export`, `sim` and `prefetch` read.
//!
//! `docs/recording-format.md` describes the bytes.
//!
//! ```
//! use forerun_recording::{Event, FileInfo, Header, Kind, Reader, Writer};
//!
//! let mut writer = Writer::new(Vec::new(), &Header::default())?;
//! let file = writer.add_file(&FileInfo { path: "/etc/hosts".into(), ..FileInfo::default() })?;
//! writer.write(&Event { time_ns: 7, pid: 1, tid: 1, kind: Kind::Open { file } })?;
//! let bytes = writer.finish()?;
//!
//! let mut reader = Reader::new(&bytes[..])?;
//! while let Some(event) = reader.next_event()? {
//!     assert_eq!(reader.file(event.kind.file().unwrap()).path.to_str(), Some("/etc/hosts"));
//! }
//! assert!(reader.warnings().is_empty());
//! # anyhow::Ok(())
//! ```

mod codec;
mod cost;
mod event;
mod frame;
mod header;
mod machine;
mod output;
mod reader;
mod uses;
mod varint;
mod writer;

pub use cost::{DeviceCost, Limit, Meter};
pub use event::{
    AddCause, Advice, DeviceId, Event, EvictCause, FileId, FileInfo, Kind, PAGE_SIZE, ProcessInfo, ReadCall,
    Span, Trigger,
};
pub use frame::MAGIC;
pub use header::{Array, Capability, Device, Header, Machine};
pub use output::{Existing, check_replaceable, create_private};
pub use reader::{Ending, Reader};
pub use uses::Uses;
pub use writer::Writer;
