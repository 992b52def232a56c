//! The ring buffer to user space.

use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP};
use aya_ebpf::helpers::{bpf_get_current_pid_tgid, bpf_ringbuf_output};
use aya_ebpf::macros::map;
use aya_ebpf::maps::RingBuf;
use forerun_events::Event;

use crate::bpf::{losses, setting};
use crate::kernel::now_ns;

/// User space sets the size.
#[map]
static RING: RingBuf = RingBuf::with_byte_size(1 << 20, 0);

/// More than the largest record, so that no record steps over the level at which the reader is woken.
const WAKE_BAND_BYTES: u64 = 8192;

/// A wake-up costs more than many events, so the reader polls on a timer until the ring begins to fill.
#[inline(always)]
fn wake_flags() -> u64 {
    let level = u64::from(setting!(wake_bytes));
    if level == 0 {
        0
    } else if RING.query(BPF_RB_AVAIL_DATA.into()).wrapping_sub(level) < WAKE_BAND_BYTES {
        BPF_RB_FORCE_WAKEUP.into()
    } else {
        BPF_RB_NO_WAKEUP.into()
    }
}

/// Sends the first `bytes` of `record`, and returns whether there was room.
#[inline(always)]
pub fn send_bytes<T>(record: &T, bytes: usize) -> bool {
    let (ring, record) = ((&raw const RING).cast_mut(), (&raw const *record).cast_mut());
    let flags = wake_flags();
    // SAFETY: a `RingBuf` is its map's definition, and the verifier checks `bytes` against the record.
    unsafe { bpf_ringbuf_output(ring.cast(), record.cast(), bytes as u64, flags) == 0 }
}

/// Stamps an event with the time and the current thread, and sends it or counts it as lost.
#[inline(always)]
pub fn send_event(event: &Event) {
    let Some(mut slot) = RING.reserve::<Event>(0) else {
        if let Some(losses) = losses() {
            losses.events.atomic_add(1);
        }
        return;
    };
    let ids = bpf_get_current_pid_tgid();
    slot.write(Event { pid: (ids >> 32) as u32, tid: ids as u32, time_ns: now_ns(), ..*event });
    slot.submit(wake_flags());
}
