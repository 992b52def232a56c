//! The kernel's objects.
//!
//! Each wraps a pointer whose BTF type the verifier knows, so a member is one load: the verifier checks its
//! offset against the type, and a bad pointer reads as zero.

use aya_ebpf::helpers::{
    bpf_get_current_pid_tgid, bpf_get_current_task_btf, bpf_probe_read_kernel, bpf_task_pt_regs,
};
use forerun_events::{Field, advice};

use crate::bpf::{address, mix, setting};

const FMODE_RANDOM: u32 = 1 << 12;
const VM_SEQ_READ: u64 = 0x8000;
const VM_RAND_READ: u64 = 0x1_0000;
const S_IFMT: u16 = 0o170000;
pub const S_IFREG: u16 = 0o100000;
pub const S_IFBLK: u16 = 0o060000;
pub const S_IFDIR: u16 = 0o040000;
pub const OVERLAYFS_MAGIC: u64 = 0x794c_7630;
pub const TMPFS_MAGIC: u64 = 0x0102_1994;
const FMODE_READ: u32 = 1;
const FMODE_WRITE: u32 = 1 << 1;
const FMODE_EXEC: u32 = 1 << 5;
const FMODE_OPENED: u32 = 1 << 19;
const PF_KTHREAD: u32 = 0x20_0000;
const PF_MEMALLOC: u32 = 0x800;
/// `ERR_PTR(-EINVAL)`.
const MNT_NS_INTERNAL: u64 = -22i64 as u64;
pub const REQ_OP_MASK: u32 = 0xff;
const WQ_FLAG_EXCLUSIVE: u64 = 1;

#[inline(always)]
pub fn offset(field: Field) -> u32 {
    setting!(offsets[field as usize])
}

#[inline(always)]
fn load<T>(object: *const u8, field: Field) -> T {
    // SAFETY: the offset is the running kernel's own, and the verifier refuses a load that misses a member.
    unsafe { object.wrapping_add(offset(field) as usize).cast::<T>().read_volatile() }
}

/// Reads a word through a plain address: the verifier knows no type for `void *`, or for what `container_of` gives.
/// A narrower member is in its low bits.
#[inline(always)]
pub fn word(object: u64, field: Field) -> u64 {
    // SAFETY: the helper is safe for any address.
    unsafe { bpf_probe_read_kernel(object.wrapping_add(offset(field).into()) as *const u64) }.unwrap_or(0)
}

/// Declares objects, and a method for each of their plain members.
macro_rules! objects {
    ($($name:ident { $($visible:vis $method:ident: $type:ty = $field:ident,)* })*) => {$(
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub struct $name(pub *const u8);

        impl $name {$(
            #[inline(always)]
            $visible fn $method(self) -> $type {
                load(self.0, Field::$field)
            }
        )*}
    )*};
}

objects! {
    Area { pub file: File = AreaFile, flags: u64 = AreaFlags, }
    Bdi { window: u64 = BdiWindow, }
    Bio {
        pub bytes: u32 = BioBytes,
        pub device: BlockDevice = BioDevice,
        pub operation: u32 = BioOperation,
        pub sector: u64 = BioSector,
    }
    BlockDevice { pub disk: Disk = BlockDeviceDisk, }
    Cred {
        capabilities: u32 = CredCapabilities,
        group: u32 = CredGroup,
        groups: *const u8 = CredGroups,
        namespace: *const u8 = CredNamespace,
        pub user: u32 = CredUser,
    }
    Dentry { pub inode: Inode = DentryInode, pub parent: Dentry = DentryParent, }
    Disk { pub major: u32 = DiskMajor, pub minor: u32 = DiskMinor, }
    Fault { pub area: Area = FaultArea, pub page: u64 = FaultPage, }
    File {
        pub mapping: Mapping = FileMapping,
        flags: u32 = FileFlags,
        pub mode: u32 = FileMode,
        window: u32 = FileWindow,
    }
    Folio {
        flags: u64 = FolioFlags,
        pub index: u64 = FolioIndex,
        pub mapping: Mapping = FolioMapping,
        order: u8 = FolioOrder,
        pub references: u32 = FolioReferences,
    }
    Fs { root: *const u8 = FsRootDentry, root_mount: *const u8 = FsRootMount, }
    Inode {
        pub first_alias: *const u8 = InodeAliases,
        pub generation: u32 = InodeGeneration,
        pub links: u32 = InodeLinks,
        pub mode: u16 = InodeMode,
        pub number: u64 = InodeNumber,
        own_device: u32 = InodeDevice,
        pub size: u64 = InodeSize,
        pub super_block: SuperBlock = InodeSuperBlock,
    }
    IoIterator { pub bytes: u64 = IteratorBytes, pub is_source: u8 = IteratorIsSource, }
    Kiocb {
        completion: *const u8 = KiocbCompletion,
        pub file: File = KiocbFile,
        pub position: u64 = KiocbPosition,
    }
    Mapping {
        flags: u64 = MappingFlags,
        pub inode: Inode = MappingHost,
        operations: Operations = MappingOperations,
    }
    Operations { read_folio: *const u8 = OperationsReadFolio, }
    Path { pub dentry: Dentry = PathDentry, pub mount: *const u8 = PathMount, }
    Readahead {
        pub file: File = ReadaheadFile,
        pub index: u64 = ReadaheadIndex,
        pub mapping: Mapping = ReadaheadMapping,
        pub pages: u32 = ReadaheadPages,
    }
    Signal { pub live_threads: u32 = SignalLiveThreads, }
    SuperBlock { bdi: Bdi = SuperBlockBdi, device: u32 = SuperBlockDevice, pub magic: u64 = SuperBlockMagic, }
    Task {
        pub cred: Cred = TaskCred,
        pub execs: u64 = TaskExecs,
        flags: u32 = TaskFlags,
        fs: Fs = TaskFs,
        pub leader: Task = TaskLeader,
        pub name_start: u64 = TaskName,
        pub pid: u32 = TaskProcess,
        pub signal: Signal = TaskSignal,
        pub started: u64 = TaskStarted,
        pub tid: u32 = TaskThread,
    }
}

impl Bio {
    #[inline(always)]
    pub fn is_read(self) -> bool {
        self.operation() & REQ_OP_MASK == 0
    }
}

impl File {
    #[inline(always)]
    pub fn is_write_only(self) -> bool {
        self.mode() & (FMODE_READ | FMODE_WRITE) == FMODE_WRITE
    }

    /// Whether it is on a mount in no namespace, as a layer's directory is when overlayfs opens it.
    #[inline(always)]
    pub fn is_internal(self) -> bool {
        let mount = word(address(self.0) + u64::from(offset(Field::FilePath)), Field::PathMount);
        word(mount.wrapping_sub(offset(Field::MountPublic).into()), Field::MountNamespace) == MNT_NS_INTERNAL
    }

    #[inline(always)]
    pub fn is_open(self) -> bool {
        self.mode() & FMODE_OPENED != 0
    }

    /// The kernel opens programs, scripts and their interpreters with this flag.
    #[inline(always)]
    pub fn is_for_exec(self) -> bool {
        self.flags() & FMODE_EXEC != 0
    }

    /// The file's advice. `POSIX_FADV_SEQUENTIAL` shows only as a window of twice the device's.
    #[inline(always)]
    pub fn advice(self) -> u64 {
        let window = u64::from(self.window());
        if self.mode() & FMODE_RANDOM != 0 {
            advice::RANDOM
        } else if window != 0 && window == 2 * self.mapping().inode().super_block().bdi().window() {
            advice::SEQUENTIAL
        } else {
            advice::NORMAL
        }
    }
}

impl Area {
    #[inline(always)]
    pub fn advice(self) -> u64 {
        match self.flags() & (VM_RAND_READ | VM_SEQ_READ) {
            VM_RAND_READ => advice::RANDOM,
            VM_SEQ_READ => advice::SEQUENTIAL,
            _ => advice::NORMAL,
        }
    }
}

impl Folio {
    #[inline(always)]
    pub fn pages(self) -> u64 {
        if self.flags() >> setting!(head_bit) & 1 == 0 { 1 } else { 1 << (self.order() & 31) }
    }

    /// `None` for anonymous memory, whose `mapping` has a low bit set, and for files with no backing device.
    #[inline(always)]
    pub fn cached_file(self) -> Option<Inode> {
        let mapping = self.mapping();
        (address(mapping.0) & 3 == 0 && mapping.is_disk_cache()).then(|| mapping.inode())
    }
}

impl Inode {
    /// A key that is unique to this inode, even if its address is reused. Never 0, and below `2^63`.
    ///
    /// Device and number would not do: Btrfs snapshots share both.
    #[inline(always)]
    pub fn key(self) -> u64 {
        inode_key(address(self.0), self.number(), self.generation())
    }

    #[inline(always)]
    pub fn file_type(self) -> u16 {
        self.mode() & S_IFMT
    }

    /// The device that holds the data. A block device's own cache holds a file system's metadata.
    #[inline(always)]
    pub fn device(self) -> u32 {
        if self.file_type() == S_IFBLK { self.own_device() } else { self.super_block().device() }
    }
}

#[inline(always)]
fn inode_key(address: u64, number: u64, generation: u32) -> u64 {
    mix(mix(0, address), number ^ u64::from(generation) << 32) >> 1 | 1 << 62
}

/// A thread's entry in the queue of those that wait for a folio.
pub struct Waiter(pub u64);

impl Waiter {
    #[inline(always)]
    fn member(&self, field: Field) -> u64 {
        word(self.0.wrapping_sub(offset(Field::PageWaitEntry).into()), field)
    }

    #[inline(always)]
    pub fn tid(&self) -> u32 {
        word(word(self.0, Field::WaitEntryTask), Field::TaskThread) as u32
    }

    /// A folio is locked while it is being read.
    #[inline(always)]
    pub fn awaits_unlock(&self) -> bool {
        self.member(Field::PageWaitBit) as u32 == setting!(locked_bit)
    }

    /// Writers and faults take the lock; reads only wait for it to be free.
    #[inline(always)]
    pub fn wants_lock(&self) -> bool {
        word(self.0, Field::WaitEntryFlags) & WQ_FLAG_EXCLUSIVE != 0
    }

    /// [`Inode::key`] and [`Inode::device`] of the folio's [`Folio::cached_file`].
    #[inline(always)]
    pub fn file(&self) -> Option<(u64, u32)> {
        let mapping = word(self.member(Field::PageWaitFolio), Field::FolioMapping);
        if mapping & 3 != 0 || word(word(mapping, Field::MappingOperations), Field::OperationsReadFolio) == 0
        {
            return None;
        }
        let inode = word(mapping, Field::MappingHost);
        let device = match word(inode, Field::InodeMode) as u16 & S_IFMT {
            S_IFBLK => word(inode, Field::InodeDevice),
            _ => word(word(inode, Field::InodeSuperBlock), Field::SuperBlockDevice),
        };
        let generation = word(inode, Field::InodeGeneration) as u32;
        Some((inode_key(inode, word(inode, Field::InodeNumber), generation), device as u32))
    }
}

impl Kiocb {
    #[inline(always)]
    pub fn is_queued(self) -> bool {
        address(self.completion()) != 0
    }
}

impl Mapping {
    /// False for tmpfs, hugetlbfs, devices and procfs, which have no backing store to read from.
    #[inline(always)]
    pub fn is_disk_cache(self) -> bool {
        address(self.operations().read_folio()) != 0
    }

    /// Whether the inode is being evicted.
    #[inline(always)]
    pub fn is_exiting(self) -> bool {
        self.flags() >> setting!(exiting_bit) & 1 != 0
    }
}

impl SuperBlock {
    /// False for in-memory file systems, and where the user has turned readahead off.
    #[inline(always)]
    pub fn reads_ahead(self) -> bool {
        self.bdi().window() != 0
    }
}

impl Task {
    /// A hash of all that decides which files the thread can reach and read.
    #[inline(always)]
    pub fn access(self) -> u64 {
        let (cred, fs) = (self.cred(), self.fs());
        let ids = mix(u64::from(cred.user()) << 32 | u64::from(cred.group()), address(cred.groups()));
        let rights = mix(mix(ids, cred.capabilities().into()), address(cred.namespace()));
        mix(mix(rights, address(fs.root())), address(fs.root_mount()))
    }

    #[inline(always)]
    pub fn is_kernel_thread(self) -> bool {
        self.flags() & PF_KTHREAD != 0
    }

    #[inline(always)]
    pub fn current() -> Self {
        // SAFETY: the helper has no precondition.
        Self(unsafe { bpf_get_current_task_btf() }.cast())
    }

    #[inline(always)]
    pub fn is_reclaiming(self) -> bool {
        self.flags() & PF_MEMALLOC != 0
    }

    /// The number of the running system call, or `u16::MAX`.
    #[inline(always)]
    pub fn syscall(self) -> u16 {
        if offset(Field::RegistersSyscall) == Field::ABSENT {
            return u16::MAX;
        }
        // SAFETY: `self` is a task.
        let registers = unsafe { bpf_task_pt_regs(self.0.cast_mut().cast()) };
        load::<u32>(registers as *const u8, Field::RegistersSyscall) as u16
    }
}

#[inline(always)]
pub fn current_pid() -> u32 {
    (bpf_get_current_pid_tgid() >> 32) as u32
}

#[inline(always)]
pub fn current_tid() -> u32 {
    bpf_get_current_pid_tgid() as u32
}

#[inline(always)]
pub fn now_ns() -> u64 {
    // SAFETY: the helper has no precondition.
    unsafe { aya_ebpf::helpers::bpf_ktime_get_ns() }
}

#[inline(always)]
pub fn now_jiffies() -> u32 {
    // SAFETY: the helper has no precondition.
    unsafe { aya_ebpf::helpers::bpf_jiffies64() as u32 }
}

#[inline(always)]
pub fn current_cgroup() -> u64 {
    // SAFETY: the helper has no precondition.
    unsafe { aya_ebpf::helpers::bpf_get_current_cgroup_id() }
}
