//! What surrounds the page cache: processes, the files that they open, and requests to md arrays.

use aya_ebpf::{
    macros::{btf_tracepoint, fexit},
    programs::{BtfTracePointContext, FExitContext},
};
use forerun_events::{Event, kind, visit_flag};

use super::{argument, walks};
use crate::{
    bpf::setting,
    kernel::{Bio, File, REQ_OP_MASK, S_IFDIR, S_IFREG, TMPFS_MAGIC, Task},
    muting, names, scope, stream,
};

const MD_MAJOR: u32 = 9;
const REQ_OP_WRITE: u32 = 1;

/// `sched_process_fork(parent, child)`
#[btf_tracepoint]
fn forked(context: BtfTracePointContext) {
    let child: Task = argument(&context, 1);
    let pid = child.pid();
    if pid != child.tid() {
        return;
    }
    scope::inherit(pid);
    muting::inherit(pid);
    if setting!(send_lifecycle) != 0 && scope::includes_current() {
        stream::send(&Event { kind: kind::FORK, start: pid.into(), ..Event::default() });
    }
}

/// `sched_process_exit(task)`
#[btf_tracepoint]
fn exited(context: BtfTracePointContext) {
    if argument::<Task>(&context, 0).signal().live_threads() == 0 && scope::includes_current() {
        stream::send(&Event { kind: kind::EXIT, ..Event::default() });
    }
}

/// `do_dentry_open(file, ...)`. On overlayfs it runs again for the file of the layer, which is the one sent.
#[fexit]
fn opened(context: FExitContext) {
    let file: File = argument(&context, 0);
    if muting::is_current_silent() || !file.is_open() || !scope::includes_current() {
        return;
    }
    let inode = file.mapping().inode();
    let wanted = match inode.file_type() {
        S_IFDIR => setting!(send_directories) != 0 && !file.is_internal(),
        S_IFREG if inode.super_block().magic() == TMPFS_MAGIC => true,
        _ => file.mapping().is_disk_cache(),
    };
    if wanted {
        let key = inode.key();
        names::name_opened(file, key);
        let kind = if file.is_for_exec() { kind::EXEC } else { kind::OPEN };
        let writes = u16::from(file.is_write_only()) * visit_flag::WRITES;
        let detail = if setting!(send_walks) == 0 { 0 } else { walks::take_flags() | writes };
        stream::send(&Event { kind, detail, file: key, ..Event::default() });
    }
}

/// `block_bio_queue(bio)`. By now a partition's sectors are those of the whole array.
#[btf_tracepoint]
fn queued(context: BtfTracePointContext) {
    let bio: Bio = argument(&context, 0);
    let disk = bio.device().disk();
    if disk.major() != MD_MAJOR {
        return;
    }
    let operation = bio.operation() & REQ_OP_MASK;
    if operation <= REQ_OP_WRITE && bio.bytes() != 0 && scope::includes_current() {
        stream::send(&Event {
            kind: kind::ARRAY_REQUEST,
            detail: operation as u16,
            file: (MD_MAJOR << 20 | disk.minor()).into(),
            start: bio.sector(),
            length: bio.bytes() / 512,
            ..Event::default()
        });
    }
}
