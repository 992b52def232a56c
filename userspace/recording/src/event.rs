//! What a recording holds: events, and the files and processes that they name.

use std::{ffi::OsString, ops::Range, path::PathBuf};

pub use forerun_kernel_info::DeviceId;

/// The unit of every page number and page count, whatever the machine's own page size.
pub const PAGE_SIZE: u64 = 4096;

/// One thing that the kernel did. Events are stored as they arrive, so the times of two CPUs' events
/// may be slightly out of order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// Since the recording began.
    pub time_ns: u64,
    /// The process that was running: for an eviction, whichever did the reclaiming.
    pub pid: u32,
    pub tid: u32,
    pub kind: Kind,
}

/// A field is `None` or `Unknown` where the kernel could not give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Open {
        file: FileId,
    },
    Exec {
        file: FileId,
    },
    /// A new process, not a thread.
    Fork {
        child: u32,
    },
    /// The end of a process, not of a thread.
    Exit,
    /// A read through the page cache. It follows the windows and insertions that it caused.
    Read {
        file: FileId,
        offset: u64,
        bytes: u32,
        call: ReadCall,
        waited_ns: Option<u64>,
    },
    /// A fault on one page of a mapped file. It follows the windows and insertions that it caused.
    Fault {
        file: FileId,
        page: u64,
        waited_ns: Option<u64>,
    },
    /// Fault-around mapped the cached pages of this span, so they may be used without a fault.
    Map {
        span: Span,
    },
    /// One decision of readahead. The span may include pages that were already cached.
    Window {
        span: Span,
        trigger: Trigger,
    },
    /// Pages entered the page cache: one folio, or a run of neighbours.
    Add {
        span: Span,
        cause: AddCause,
    },
    /// Pages left the page cache. `used_pages` of them had been used since they entered.
    Evict {
        span: Span,
        cause: EvictCause,
        used_pages: Option<u32>,
    },
    /// A block request to an md array, in sectors of 512 bytes.
    ArrayRequest {
        device: DeviceId,
        sector: u64,
        sectors: u32,
        write: bool,
    },
    /// Advice on a pattern holds for the thread's later reads, or faults, of the file, and has no range. It precedes
    /// the first of them, so it is there even if it was given before the recording began.
    Advice {
        file: FileId,
        advice: Advice,
        offset: u64,
        /// 0 stands for the rest of the file.
        bytes: u64,
    },
    /// A read with `O_DIRECT`, which passes the page cache by.
    DirectRead {
        file: FileId,
        offset: u64,
        bytes: u32,
    },
    /// The recorder fell behind, and this many events are absent from about here.
    Lost {
        events: u64,
    },
}

impl Kind {
    /// The file that the event concerns.
    pub fn file(&self) -> Option<FileId> {
        match *self {
            Self::Open { file }
            | Self::Exec { file }
            | Self::Advice { file, .. }
            | Self::DirectRead { file, .. } => Some(file),
            _ => self.span().map(|span| span.file),
        }
    }

    /// The pages that the event touches. A read touches every page that it has a byte of.
    pub fn span(&self) -> Option<Span> {
        match *self {
            Self::Read { file, offset, bytes, .. } => {
                let covered = if bytes == 0 { 0 } else { offset % PAGE_SIZE + u64::from(bytes) };
                Some(Span { file, page: offset / PAGE_SIZE, pages: covered.div_ceil(PAGE_SIZE) as u32 })
            }
            Self::Fault { file, page, .. } => Some(Span { file, page, pages: 1 }),
            Self::Map { span }
            | Self::Window { span, .. }
            | Self::Add { span, .. }
            | Self::Evict { span, .. } => Some(span),
            _ => None,
        }
    }

    /// The `event` column of an export.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Open { .. } => "open",
            Self::Exec { .. } => "exec",
            Self::Fork { .. } => "fork",
            Self::Exit => "exit",
            Self::Read { .. } => "read",
            Self::Fault { .. } => "fault",
            Self::Map { .. } => "map",
            Self::Window { .. } => "window",
            Self::Add { .. } => "add",
            Self::Evict { .. } => "evict",
            Self::ArrayRequest { .. } => "array",
            Self::Advice { .. } => "advice",
            Self::DirectRead { .. } => "direct",
            Self::Lost { .. } => "lost",
        }
    }
}

/// Neighbouring pages of one file. The reader gives none that lies beyond the largest file offset, so
/// page numbers can be turned into bytes without overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    pub file: FileId,
    pub page: u64,
    pub pages: u32,
}

impl Span {
    pub fn range(&self) -> Range<u64> {
        self.page..self.page.saturating_add(self.pages.into())
    }
}

/// Declares an enum that is stored as a number, where a number from a later release reads as `Unknown`.
macro_rules! stored_enum {
    ($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $code:literal $text:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            Unknown = 0,
            $($(#[$doc])* $variant = $code,)*
        }

        impl $name {
            pub fn name(self) -> &'static str {
                match self {
                    Self::Unknown => "unknown",
                    $(Self::$variant => $text,)*
                }
            }

            pub(crate) fn from_code(code: u64) -> Self {
                match code {
                    $($code => Self::$variant,)*
                    _ => Self::Unknown,
                }
            }
        }
    };
}

stored_enum! {
    /// How a program asked for a read.
    ReadCall {
        Read = 1 "read",
        Pread = 2 "pread",
        Readv = 3 "readv",
        IoUring = 4 "io_uring",
        Sendfile = 5 "sendfile",
        Splice = 6 "splice",
    }
}

stored_enum! {
    /// What started a readahead window.
    Trigger {
        /// A read missed the cache.
        Sync = 1 "sync",
        /// A reader reached the mark in an earlier window.
        Async = 2 "async",
        /// A fault missed the cache.
        Fault = 3 "fault",
        /// `fadvise`, `madvise` or `readahead`.
        Advice = 4 "advice",
    }
}

stored_enum! {
    /// Why pages entered the page cache.
    AddCause {
        /// The running read or fault asked for them.
        Demand = 1 "demand",
        /// They were read before anything asked for them.
        Readahead = 2 "readahead",
        Write = 3 "write",
    }
}

stored_enum! {
    /// Why pages left the page cache.
    EvictCause {
        /// Memory was needed.
        Reclaim = 1 "reclaim",
        /// The file was cut, punched or deleted.
        Truncate = 2 "truncate",
        /// `POSIX_FADV_DONTNEED`, `drop_caches` or direct I/O dropped them.
        Invalidate = 3 "invalidate",
    }
}

stored_enum! {
    /// What a program told the kernel: of a descriptor with `fadvise`, or of a mapping with `madvise`.
    Advice {
        Normal = 1 "normal",
        Random = 2 "random",
        Sequential = 3 "sequential",
        /// Also `MADV_WILLNEED` and `readahead`.
        WillNeed = 4 "willneed",
        DontNeed = 5 "dontneed",
        MappedNormal = 6 "mapped normal",
        MappedRandom = 7 "mapped random",
        MappedSequential = 8 "mapped sequential",
    }
}

/// A file's number in one recording. Numbers count up from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(pub u32);

impl FileId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileInfo {
    /// Any bytes. Empty where the recorder could not learn it.
    pub path: PathBuf,
    pub device: DeviceId,
    pub inode: u64,
    /// In bytes, when the recorder described the file.
    pub size: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProcessInfo {
    pub name: OsString,
    /// Below the root of cgroup2. Empty where the recorder could not learn it.
    pub cgroup: PathBuf,
}
