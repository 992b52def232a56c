//! What the probes send through the ring. Every record begins with its [`kind`].

/// Says what a record is, and for an [`Event`] what its fields hold.
pub mod kind {
    /// A [`Name`](crate::Name).
    pub const NAME: u16 = 1;
    /// A [`Process`](crate::Process).
    pub const PROCESS: u16 = 2;
    /// `detail` holds [`visit_flag`](crate::visit_flag)s.
    pub const OPEN: u16 = 3;
    pub const EXEC: u16 = 4;
    /// `start` is the child.
    pub const FORK: u16 = 5;
    pub const EXIT: u16 = 6;
    /// `start` and `length` count bytes, `detail` is the system call and `extra` the time waited.
    pub const READ: u16 = 7;
    /// A [`READ`] for io_uring or AIO.
    pub const QUEUED_READ: u16 = 8;
    /// `extra` is the time waited. Fault-around mapped `length` pages, from `detail` pages before `start`.
    pub const FAULT: u16 = 9;
    /// `start` and `extra` count bytes, and `detail` is `POSIX_FADV_WILLNEED` or `POSIX_FADV_DONTNEED`.
    pub const ADVICE: u16 = 16;
    /// `start` and `length` count bytes.
    pub const DIRECT_READ: u16 = 17;
    /// `detail` is a [`trigger`](crate::trigger).
    pub const WINDOW: u16 = 10;
    /// `detail` is a [`cause`](crate::cause). The halves of `extra` bound the pages that were asked for,
    /// counted from `start`, with the end in the upper half.
    pub const ADD: u16 = 11;
    /// `detail` is a [`cause`](crate::cause), and `extra` the used pages, or `u64::MAX` if that is unknown.
    pub const EVICT: u16 = 12;
    /// `file` is a `dev_t`, `start` and `length` count sectors, and `detail` is 1 for a write.
    pub const ARRAY_REQUEST: u16 = 13;
    /// `length` files in a row were statted in the directory `file`. `detail` is as for [`OPEN`].
    pub const STATS: u16 = 14;
    /// `file` is the `dev_t` of a whole disk.
    pub const DISK_READ: u16 = 15;
}

pub mod visit_flag {
    /// The thread has had a dentry cache miss since its last such event.
    pub const LOOKED_UP: u16 = 1;
    pub const WRITES: u16 = 2;
}

/// Why pages were inserted or removed.
pub mod cause {
    pub const UNKNOWN: u16 = 0;
    pub const READ: u16 = 1;
    pub const WRITE: u16 = 2;
    pub const RECLAIM: u16 = 3;
    pub const TRUNCATE: u16 = 4;
    pub const INVALIDATE: u16 = 5;
}

/// Where pages are tracked, the top bits of a read's or a fault's `extra` hold the advice that is in force.
pub mod advice {
    pub const SHIFT: u32 = 62;
    /// The `POSIX_FADV` numbers.
    pub const NORMAL: u64 = 0;
    pub const RANDOM: u64 = 1;
    pub const SEQUENTIAL: u64 = 2;
    pub const WILL_NEED: u16 = 3;
    pub const DONT_NEED: u16 = 4;
}

/// What started a window.
pub mod trigger {
    pub const UNKNOWN: u16 = 0;
    pub const SYNC: u16 = 1;
    pub const ASYNC: u16 = 2;
    pub const FAULT: u16 = 3;
    pub const ADVICE: u16 = 4;
}

/// Bits of [`Name::flags`].
pub mod name_flag {
    /// No open file was available, so the path is relative to the root of its file system.
    pub const WITHIN_FILE_SYSTEM: u16 = 1;
    /// The path lacks its first components, or all of them.
    pub const INCOMPLETE: u16 = 2;
}

/// `start` and `length` count pages of `file`, unless its [`kind`] says otherwise.
#[derive(Clone, Copy, Default)]
#[cfg_attr(feature = "bytemuck", derive(bytemuck::Pod, bytemuck::Zeroable))]
#[repr(C)]
pub struct Event {
    pub kind: u16,
    pub detail: u16,
    pub length: u32,
    pub pid: u32,
    pub tid: u32,
    /// `CLOCK_MONOTONIC`.
    pub time_ns: u64,
    pub file: u64,
    pub start: u64,
    pub extra: u64,
}

/// `PATH_MAX`.
pub const PATH_BYTES: usize = 4096;
/// `NAME_MAX`, and a NUL.
pub const NAME_BYTES: usize = 256;

/// Precedes a file's first event. The components of the path follow it, last first, each ended by a NUL.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "bytemuck", derive(bytemuck::Pod, bytemuck::Zeroable))]
#[repr(C)]
pub struct Name {
    pub kind: u16,
    pub flags: u16,
    pub mode: u32,
    pub device: u32,
    pub generation: u32,
    pub file: u64,
    pub inode: u64,
    pub size: u64,
}

/// Precedes a process's first event, and its first after an exec or a move to another cgroup.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "bytemuck", derive(bytemuck::Pod, bytemuck::Zeroable))]
#[repr(C)]
pub struct Process {
    pub kind: u16,
    pub padding: u16,
    pub pid: u32,
    pub cgroup: u64,
    pub name: [u8; 16],
    /// With `send_walks`: a hash of the thread's cgroup, root and credentials, and its file-system user.
    pub access: u64,
    pub user: u64,
}
