//! Asks a guest that has run out of time what its tasks are doing.
//!
//! The kernel's watchdogs miss a task that polls or sleeps interruptibly, and need timers that still fire. An NMI needs
//! nothing of the guest: its kernel is told to panic on one, and to list every task as it does.

use std::io::{self, PipeReader, PipeWriter, Write};
use std::process::Child;
use std::thread;
use std::time::{Duration, Instant};

use crate::console::message;

/// Under KVM the hard-lockup detector has NMIs of its own, and a stray one must not end the guest.
pub(crate) const KERNEL_ARGUMENTS: &str = "unknown_nmi_panic=1 panic_print=0x41 nmi_watchdog=0";

/// What the kernel prints first when the NMI arrives.
const ANSWER: &str = "NMI received for unknown reason";
/// Where an NMI enters from the kernel, and from a program.
const NMI_ENTRIES: [&str; 2] = ["end_repeat_nmi", "asm_exc_nmi"];
/// How long the guest may take to print every task's stack on its serial console.
const PANIC_TIMEOUT: Duration = Duration::from_secs(20);

/// The input of QEMU's monitor.
pub(crate) struct Monitor {
    pub theirs: PipeReader,
    ours: PipeWriter,
}

impl Monitor {
    pub fn new() -> io::Result<Self> {
        io::pipe().map(|(theirs, ours)| Self { theirs, ours })
    }

    /// Makes the guest panic, and waits for QEMU to end with it.
    pub fn interrupt(&mut self, qemu: &mut Child) -> io::Result<()> {
        self.ours.write_all(b"nmi\n")?;
        let start = Instant::now();
        while qemu.try_wait()?.is_none() && start.elapsed() < PANIC_TIMEOUT {
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }
}

/// A line for each CPU and task in what the console gained after [`Monitor::interrupt`], less idle kernel threads.
pub(crate) fn summary(console: &str) -> String {
    let Some((_, dump)) = console.split_once(ANSWER) else {
        return "it did not answer an NMI: its kernel has yet to boot, or the emulator is stuck".into();
    };
    let mut stacks: Vec<(Option<String>, Vec<&str>)> = Vec::new();
    for line in dump.lines().map(message) {
        if line.starts_with("task:") || line.starts_with("CPU: ") {
            stacks.push((title(line), Vec::new()));
        } else if let Some((function, (_, frames))) = function(line).zip(stacks.last_mut()) {
            frames.push(function);
            // The frames so far are the panic's own.
            if NMI_ENTRIES.contains(&function) {
                frames.clear();
            }
        }
    }
    // The CPU that panics prints its stack twice.
    stacks.dedup_by(|later, earlier| later.0 == earlier.0);
    let line =
        |(title, frames): (Option<String>, Vec<_>)| Some(format!("{}: {}", title?, frames.join(" < ")));
    stacks.into_iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

fn title(line: &str) -> Option<String> {
    let Some(task) = line.strip_prefix("task:") else {
        return Some(format!("CPU {}", line.split_whitespace().nth(1)?));
    };
    let (name, fields) = task.split_once(" state:")?;
    let field = |key: &str| fields.split_once(key)?.1.split_whitespace().next();
    let (state, pid) = (fields.chars().next()?, field(" pid:")?);
    let is_idle_thread = (pid == "2" || field(" ppid:") == Some("2")) && matches!(state, 'S' | 'I');
    (!is_idle_thread).then(|| format!("{} (pid {pid}, state {state})", name.trim_end()))
}

/// A frame that starts with `?` is a leftover on the stack, and no caller.
fn function(line: &str) -> Option<&str> {
    let frame = line.strip_prefix(' ').or_else(|| line.strip_prefix("RIP: 0010:"))?;
    frame.split_once("+0x").map(|(name, _)| name).filter(|name| !name.starts_with('?'))
}

#[cfg(test)]
mod tests {
    use super::summary;

    #[test]
    fn idle_kernel_threads_and_stale_frames_are_left_out() {
        let console = "\
[ 9.0] Uhhuh. NMI received for unknown reason 20 on CPU 0.
[ 9.0] CPU: 0 UID: 0 PID: 0 Comm: swapper/0 Not tainted 6.12.0 #1
[ 9.0]  panic+0x1/0x2
[ 9.0]  end_repeat_nmi+0x1/0x2
[ 9.0] RIP: 0010:default_idle+0xf/0x20
[ 9.0]  do_idle+0x1/0x2
[ 9.0] CPU: 0 UID: 0 PID: 0 Comm: swapper/0 Not tainted 6.12.0 #1
[ 9.0] RIP: 0010:default_idle+0xf/0x20
[ 9.0]  do_idle+0x1/0x2
[ 9.1] task:kworker/0:1     state:I stack:0     pid:9     tgid:9     ppid:2      flags:0x00004000
[ 9.1]  worker_thread+0x1/0x2
[ 9.1] task:md0_raid5       state:D stack:0     pid:70    tgid:70    ppid:2      flags:0x00004000
[ 9.1]  raid5d+0x1/0x2
[ 9.2] task:my reader       state:S stack:0     pid:71    tgid:71    ppid:1      flags:0x00000000
[ 9.2]  <TASK>
[ 9.2]  schedule+0x1/0x2
[ 9.2]  ? stale+0x1/0x2
[ 9.2]  pipe_read+0x1/0x2
";
        let expected = "CPU 0: default_idle < do_idle\nmd0_raid5 (pid 70, state D): raid5d\n\
                        my reader (pid 71, state S): schedule < pipe_read";
        assert_eq!(summary(console), expected);
        assert!(summary("").contains("did not answer"));
    }
}
