//! Sends user space the path for each file key and the name for each pid, once.
//!
//! Paths are walked here because `/proc` has nothing for a process that has exited, or for a file that is
//! only in the cache. The walk takes no lock: one that races with a rename may mix both names.

use core::cell::UnsafeCell;

use aya_ebpf::{
    helpers::generated,
    macros::map,
    maps::{Array, LruHashMap, PerCpuArray},
};
use forerun_events::{Field, NAME_BYTES, Name, PATH_BYTES, Process, kind, name_flag};

use crate::{
    bpf::{address, control, index_below, mix, repeat, setting},
    kernel::{File, Inode, OVERLAYFS_MAGIC, Task, current_cgroup, offset, word},
    ring,
    shared::{Lookup, Value, Word},
};

/// Bit 24 or 25 of `f_mode`, depending on the kernel.
const MAYBE_FMODE_BACKING: u32 = 3 << 24;
const PROCESS_SLOTS: u32 = 4096;

#[repr(C)]
struct Sent {
    epoch: Word,
    /// A hash of the path and size that were sent, or 0 if the name came from the inode alone.
    version: Word,
}

// SAFETY: it holds nothing but words.
unsafe impl Value for Sent {}

/// User space sets the size. A file that drops out is merely named again.
#[map]
static NAMED: LruHashMap<u64, Sent> = LruHashMap::with_max_entries(1, 0);

/// A hash of what was last sent for a pid that falls in this slot.
#[map]
static DESCRIBED: Array<Word> = Array::with_max_entries(PROCESS_SLOTS, 0);

#[repr(C)]
struct Scratch {
    /// Locks `walk`, as a probe can be preempted by another on the same CPU.
    busy: Word,
    walk: UnsafeCell<Walk>,
}

// SAFETY: only whoever holds `busy` uses `walk`.
unsafe impl Sync for Scratch {}
// SAFETY: both members are cells of integers.
unsafe impl Value for Scratch {}

#[repr(C)]
struct Walk {
    dentry: u64,
    /// 0 to stop at the root of the file system.
    mount: u64,
    length: u64,
    name: Name,
    path: [u8; PATH_BYTES + NAME_BYTES],
}

#[map]
static WALK: PerCpuArray<Scratch> = PerCpuArray::with_max_entries(1, 0);

/// Names a file by the path through which it was opened, unless it has such a name already.
#[inline(never)]
pub fn name_file(file: File, key: u64) {
    if last_sent(key).is_none_or(|version| version == 0) {
        name_opened(file, key);
    }
}

/// Names a file unless user space already has the same path and size.
#[inline(always)]
pub fn name_opened(file: File, key: u64) {
    let path = visible_path(file);
    name_at(file.mapping().inode(), key, word(path, Field::PathDentry), word(path, Field::PathMount));
}

/// As [`name_opened`], from the addresses of a `dentry` and a `vfsmount`.
#[inline(always)]
pub fn name_at(inode: Inode, key: u64, dentry: u64, mount: u64) {
    let mount = mount.wrapping_sub(offset(Field::MountPublic).into());
    // The kernel salts a name's hash with its parent, and pivot_root changes a mount's point.
    let place = mix(mix(mount, word(mount, Field::MountPoint)), word(dentry, Field::DentryNameHash));
    let version = mix(place, inode.size()) | 1;
    if last_sent(key) != Some(version) {
        send_name(inode, key, dentry, mount, version);
    }
}

/// Names a file from its inode alone, when no open file is available.
#[inline(never)]
pub fn name_inode(inode: Inode, key: u64) {
    if last_sent(key).is_none() {
        let alias = address(inode.first_alias());
        let dentry = if alias == 0 { 0 } else { alias.wrapping_sub(offset(Field::DentryAlias).into()) };
        send_name(inode, key, dentry, 0, 0);
    }
}

#[inline(always)]
pub fn is_named(key: u64) -> bool {
    NAMED.get_ptr(key).is_some()
}

#[inline(always)]
fn last_sent(key: u64) -> Option<u64> {
    let sent = NAMED.entry(key)?;
    (sent.epoch.get() == control().name_epoch).then(|| sent.version.get())
}

/// The address of the `struct path` that the user asked for. overlayfs reads through a file of a lower layer,
/// whose own path is on a private mount.
#[inline(always)]
fn visible_path(file: File) -> u64 {
    let base = address(file.0);
    if offset(Field::BackingFilePath) != Field::ABSENT && file.mode() & MAYBE_FMODE_BACKING != 0 {
        let path = base + u64::from(offset(Field::BackingFilePath));
        let super_block = word(word(path, Field::PathDentry), Field::DentrySuperBlock);
        if word(super_block, Field::SuperBlockMagic) == OVERLAYFS_MAGIC {
            return path;
        }
    }
    base + u64::from(offset(Field::FilePath))
}

#[inline(never)]
fn send_name(inode: Inode, key: u64, dentry: u64, mount: u64, version: u64) {
    let Some(scratch) = WALK.entry(0) else { return };
    if scratch.busy.fetch_or(1) != 0 {
        return;
    }
    // SAFETY: this call holds `busy` until after its last use of `walk`.
    let walk = unsafe { &mut *scratch.walk.get() };
    (walk.dentry, walk.mount, walk.length) = (dentry, mount, 0);
    walk.name = Name {
        kind: kind::NAME,
        flags: name_flag::INCOMPLETE | if version == 0 { name_flag::WITHIN_FILE_SYSTEM } else { 0 },
        mode: inode.mode().into(),
        device: inode.device(),
        generation: inode.generation(),
        file: key,
        inode: inode.number(),
        size: inode.size(),
    };
    repeat(PATH_BYTES as u64, |_| walk.climb());
    let length = index_below::<{ 2 * PATH_BYTES }>(walk.length);
    if length <= walk.path.len() && ring::send_bytes(&walk.name, size_of::<Name>() + length) {
        // If this fails, the name is sent again.
        let _ = NAMED.insert(
            key,
            Sent { epoch: Word::new(control().name_epoch), version: Word::new(version) },
            0,
        );
    }
    scratch.busy.fetch_and(0);
}

impl Walk {
    /// Goes up by one directory or one mount, and returns whether to continue.
    #[inline(always)]
    fn climb(&mut self) -> bool {
        let (dentry, mount) = (self.dentry, self.mount);
        if dentry == 0 || self.length >= PATH_BYTES as u64 {
            return false;
        }
        if dentry == word(mount, Field::MountRoot) {
            self.dentry = word(mount, Field::MountPoint);
            self.mount = word(mount, Field::MountParent);
            return self.continues_if(self.mount != mount);
        }
        self.dentry = word(dentry, Field::DentryParent);
        if self.dentry == dentry {
            // When walking mounts, only a disconnected dentry gets here.
            return mount == 0 && self.continues_if(false);
        }
        let source = word(dentry, Field::DentryName) as *const _;
        let target = (&raw mut self.path[index_below::<PATH_BYTES>(self.length)]).cast();
        // SAFETY: `path` has room for a name after any index below `PATH_BYTES`.
        let copied = unsafe { generated::bpf_probe_read_kernel_str(target, NAME_BYTES as u32, source) };
        self.length += copied.max(0) as u64;
        copied > 0
    }

    #[inline(always)]
    fn continues_if(&mut self, more: bool) -> bool {
        if !more {
            self.name.flags &= !name_flag::INCOMPLETE;
        }
        more
    }
}

/// Sends the current process's name and cgroup, unless user space has them.
#[inline(never)]
pub fn describe_process() {
    let leader = Task::current().leader();
    let (pid, cgroup) = (leader.pid(), current_cgroup());
    let access = if setting!(send_walks) == 0 { cgroup } else { mix(Task::current().access(), cgroup) };
    let stamp =
        mix(mix(mix(leader.started(), pid.into()), leader.execs() << 32 ^ access), control().name_epoch);
    let Some(described) = DESCRIBED.entry(pid % PROCESS_SLOTS) else { return };
    if described.get() == stamp {
        return;
    }
    let user = Task::current().cred().user().into();
    let mut process = Process { kind: kind::PROCESS, padding: 0, pid, cgroup, name: [0; 16], access, user };
    let name = (address(leader.0) + u64::from(offset(Field::TaskName))) as *const _;
    // SAFETY: the size is the target's own, and the helper is safe for any source.
    unsafe { generated::bpf_probe_read_kernel((&raw mut process.name).cast(), 16, name) };
    if ring::send_bytes(&process, size_of::<Process>()) {
        described.set(stamp);
    }
}
