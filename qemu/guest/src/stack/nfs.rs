//! The kernel's NFS server and client, joined by the loopback interface.
//!
//! NFS 4 needs no rpcbind, and `rpc.mountd` only answers the server's questions about exports. With those answers
//! put in the server's caches beforehand, no daemon runs at all.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use crate::sh;

/// In tmpfs, which has no readahead, so that whatever the module does it does for the client.
const EXPORT: &str = "/mnt/nfs-export";
const FOLDER: &str = "/mnt/nfs";
/// When the answers expire, in seconds since 1970.
const NEVER: u32 = u32::MAX >> 1;
/// `NFSEXP_FSID | NFSEXP_NOSUBTREECHECK | NFSEXP_INSECURE_PORT`: writable, and root stays root.
const EXPORT_FLAGS: u32 = 0x2000 | 0x400 | 0x2;
/// Packets that netem may hold. It drops the rest, and its default is soon reached by large windows.
const QUEUE: u32 = 100_000;

pub(super) fn serve_and_mount(round_trip: Duration) -> Result<PathBuf> {
    // A call and its reply both leave through the same interface.
    let each_way = round_trip.as_micros() / 2;
    sh(format!(
        r"modprobe -a nfsd nfsv4 sch_netem
          mkdir {EXPORT} {FOLDER}
          busybox mount -t tmpfs tmpfs {EXPORT}
          busybox mount -t nfsd nfsd /proc/fs/nfsd
          cd /proc/fs/nfsd
          echo -3 +4 >versions
          echo 10 >nfsv4gracetime
          echo tcp 2049 >portlist
          echo 8 >threads
          cd /proc/net/rpc
          echo nfsd 127.0.0.1 {NEVER} guest >auth.unix.ip/channel
          echo guest {EXPORT} {NEVER} {EXPORT_FLAGS} 65534 65534 0 >nfsd.export/channel
          printf '%s\n' 'guest 1 \x00000000 {NEVER} {EXPORT}' >nfsd.fh/channel
          busybox mount -t nfs4 -o vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1 127.0.0.1:/ {FOLDER}
          tc qdisc replace dev lo root netem delay {each_way}us limit {QUEUE}"
    ))?;
    Ok(FOLDER.into())
}
