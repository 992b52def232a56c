//! The kernel's NFS server and client, joined by the loopback interface.
//!
//! NFS 4 needs no rpcbind, and `rpc.mountd` only answers the server's upcalls about exports. The server's
//! caches are filled beforehand, so no daemon is needed.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

use crate::kernel::require_guest;
use crate::{DiskStats, sh};

/// In tmpfs, which has no readahead, so that the module affects only the client.
const EXPORT: &str = "/mnt/nfs-export";
const FOLDER: &str = "/mnt/nfs";
/// When the cache entries expire, in seconds since 1970.
const NEVER: u32 = u32::MAX >> 1;
/// `NFSEXP_FSID | NFSEXP_NOSUBTREECHECK | NFSEXP_INSECURE_PORT`: writable, and root stays root.
const EXPORT_FLAGS: u32 = 0x2000 | 0x400 | 0x2;
/// Packets that netem may hold. It drops the rest, and its default is soon reached by large windows.
const QUEUE: u32 = 100_000;

/// The guest's one NFS server, which lasts as long as the guest. [`super::Stack::equip`] supplies its programs.
#[derive(Debug)]
pub struct NfsServer(());

impl NfsServer {
    /// For this long after it starts, it may refuse to open files.
    pub const GRACE: Duration = Duration::from_secs(10);

    /// Exports the file system that is mounted on `export`, and delays all traffic on the loopback interface.
    pub fn start(export: &Path, round_trip: Duration) -> Result<Self> {
        require_guest()?;
        // A call and its reply both leave through the same interface.
        let (export, each_way, grace) = (export.display(), round_trip.as_micros() / 2, Self::GRACE.as_secs());
        sh(format!(
            r"modprobe -a nfsd nfsv4 sch_netem
              busybox mount -t nfsd nfsd /proc/fs/nfsd
              cd /proc/fs/nfsd
              echo -3 +4 >versions
              echo {grace} >nfsv4gracetime
              echo tcp 2049 >portlist
              echo 8 >threads
              cd /proc/net/rpc
              echo nfsd 127.0.0.1 {NEVER} guest >auth.unix.ip/channel
              echo guest {export} {NEVER} {EXPORT_FLAGS} 65534 65534 0 >nfsd.export/channel
              printf '%s\n' 'guest 1 \x00000000 {NEVER} {export}' >nfsd.fh/channel
              tc qdisc replace dev lo root netem delay {each_way}us limit {QUEUE}"
        ))?;
        Ok(Self(()))
    }

    /// Mounts its export on `folder`, by NFS 4.2.
    pub fn mount(&self, folder: &Path) -> Result<()> {
        let options = "vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1";
        sh(format!("busybox mount -t nfs4 -o {options} 127.0.0.1:/ {}", folder.display())).map(drop)
    }

    /// The calls of every kind that it has answered, and the bytes that it has read for them.
    pub fn stats(&self) -> Result<DiskStats> {
        let text = fs::read_to_string("/proc/net/rpc/nfsd")?;
        let first = |key| {
            let figure =
                text.lines().find_map(|line| line.strip_prefix(key)?.split(' ').next()?.parse().ok());
            figure.with_context(|| format!("the NFS server's statistics have no `{key}`"))
        };
        Ok(DiskStats { reads: first("rpc ")?, read_bytes: first("io ")? })
    }
}

pub(super) fn serve_and_mount(round_trip: Duration) -> Result<PathBuf> {
    sh(format!("mkdir {EXPORT} {FOLDER}; busybox mount -t tmpfs tmpfs {EXPORT}"))?;
    NfsServer::start(EXPORT.as_ref(), round_trip)?.mount(FOLDER.as_ref())?;
    Ok(FOLDER.into())
}
