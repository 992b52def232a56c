//! The members of kernel structures that the probes read.
//!
//! rustc emits no CO-RE relocations, so user space looks each one up in the running kernel's BTF and passes
//! its offset as a constant.

macro_rules! fields {
    ($($(#[$doc:meta])* $name:ident = $($path:literal)|+,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Field {
            $($(#[$doc])* $name,)*
        }

        impl Field {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// `structure.member`, under each name that some kernel uses. The first that exists is used.
            pub fn paths(self) -> &'static [&'static str] {
                match self {
                    $(Self::$name => &[$($path),+],)*
                }
            }
        }
    };
}

fields! {
    BackingFilePath = "backing_file.user_path",
    BdiWindow = "backing_dev_info.ra_pages",
    BioBytes = "bio.bi_iter.bi_size",
    BioDevice = "bio.bi_bdev",
    BioOperation = "bio.bi_opf",
    BioSector = "bio.bi_iter.bi_sector",
    BlockDeviceDisk = "block_device.bd_disk",
    CredCapabilities = "cred.cap_effective",
    CredGroup = "cred.fsgid",
    CredGroups = "cred.group_info",
    CredNamespace = "cred.user_ns",
    CredUser = "cred.fsuid",
    DentryAlias = "dentry.d_u.d_alias" | "dentry.d_alias",
    DentryInode = "dentry.d_inode",
    DentryName = "dentry.d_name.name",
    DentryNameHash = "dentry.d_name.hash_len",
    DentryParent = "dentry.d_parent",
    DentrySuperBlock = "dentry.d_sb",
    DiskMajor = "gendisk.major",
    DiskMinor = "gendisk.first_minor",
    FaultArea = "vm_fault.vma",
    FaultPage = "vm_fault.pgoff",
    AreaFile = "vm_area_struct.vm_file",
    AreaFlags = "vm_area_struct.vm_flags",
    FileFlags = "file.f_flags",
    FileMapping = "file.f_mapping",
    FileMode = "file.f_mode",
    FilePath = "file.f_path",
    FileWindow = "file.f_ra.ra_pages",
    FolioFlags = "folio.flags",
    FolioIndex = "folio.index",
    FolioMapping = "folio.mapping",
    /// One byte, which later became the lowest of `_flags_1`.
    FolioOrder = "folio._folio_order" | "folio._flags_1",
    FolioReferences = "folio._refcount",
    FsRootDentry = "fs_struct.root.dentry",
    FsRootMount = "fs_struct.root.mnt",
    InodeAliases = "inode.i_dentry",
    InodeDevice = "inode.i_rdev",
    InodeGeneration = "inode.i_generation",
    InodeLinks = "inode.i_nlink",
    InodeMode = "inode.i_mode",
    InodeNumber = "inode.i_ino",
    InodeSize = "inode.i_size",
    InodeSuperBlock = "inode.i_sb",
    IteratorBytes = "iov_iter.count",
    IteratorIsSource = "iov_iter.data_source",
    KiocbCompletion = "kiocb.ki_complete",
    KiocbFile = "kiocb.ki_filp",
    KiocbPosition = "kiocb.ki_pos",
    MappingFlags = "address_space.flags",
    MappingHost = "address_space.host",
    MappingOperations = "address_space.a_ops",
    MountNamespace = "mount.mnt_ns",
    MountParent = "mount.mnt_parent",
    MountPoint = "mount.mnt_mountpoint",
    MountPublic = "mount.mnt",
    MountRoot = "mount.mnt.mnt_root",
    OperationsReadFolio = "address_space_operations.read_folio",
    PageWaitBit = "wait_page_queue.bit_nr",
    PageWaitEntry = "wait_page_queue.wait",
    PageWaitFolio = "wait_page_queue.folio",
    PathDentry = "path.dentry",
    PathMount = "path.mnt",
    ReadaheadFile = "readahead_control.file",
    ReadaheadIndex = "readahead_control._index",
    ReadaheadMapping = "readahead_control.mapping",
    ReadaheadPages = "readahead_control._nr_pages",
    RegistersSyscall = "pt_regs.orig_ax" | "pt_regs.syscallno",
    SignalLiveThreads = "signal_struct.live",
    SuperBlockBdi = "super_block.s_bdi",
    SuperBlockDevice = "super_block.s_dev",
    SuperBlockMagic = "super_block.s_magic",
    /// Not `cred`, which overlayfs replaces with its mounter's during each call.
    TaskCred = "task_struct.real_cred",
    TaskExecs = "task_struct.self_exec_id",
    TaskFlags = "task_struct.flags",
    TaskFs = "task_struct.fs",
    TaskLeader = "task_struct.group_leader",
    TaskName = "task_struct.comm",
    TaskProcess = "task_struct.tgid",
    TaskSignal = "task_struct.signal",
    TaskStarted = "task_struct.start_time",
    TaskThread = "task_struct.pid",
    WaitEntryFlags = "wait_queue_entry.flags",
    WaitEntryTask = "wait_queue_entry.private",
}

impl Field {
    /// Stands for the offset of an optional member that this kernel lacks.
    pub const ABSENT: u32 = u32::MAX;

    /// Whether the probes work without this member.
    pub fn is_optional(self) -> bool {
        matches!(self, Self::BackingFilePath | Self::RegistersSyscall)
    }
}
