//! Recognises a kernel in trouble.

use crate::host::last_lines;

/// How the kernel's reports begin. The OOM killer's is not among them, since tests provoke it on purpose.
const FAULTS: [&str; 11] = [
    "BUG:",
    "WARNING:",
    "Oops",
    "kernel BUG at",
    "Kernel panic",
    "general protection fault",
    "watchdog: BUG:",
    "INFO: task ",
    "rcu: INFO:",
    "rust_kernel: panicked",
    "UBSAN:",
];

/// Taint flags that tell of a fault even when the console was silenced.
const TAINTS: [(u32, &str); 4] = [(5, "a bad page"), (7, "an oops"), (9, "a warning"), (14, "a soft lockup")];

const INIT_STARTED: &str = "init: started";
/// An excerpt shows what led to a report, and enough lines for its stack trace.
const LINES_BEFORE_FAULT: usize = 5;
const MOST_LINES: usize = 120;

/// A line without its time.
pub(crate) fn message(line: &str) -> &str {
    let after_stamp = line.strip_prefix('[').and_then(|rest| rest.split_once("] "));
    after_stamp.map_or(line, |(_, message)| message)
}

fn is_fault(line: &str) -> bool {
    FAULTS.iter().any(|start| message(line).starts_with(start))
}

/// The first line of the first report.
pub(crate) fn first_fault(console: &str) -> Option<&str> {
    console.lines().find(|line| is_fault(line)).map(message)
}

/// Whether the first process has started.
pub(crate) fn has_booted(console: &str) -> bool {
    console.contains(INIT_STARTED)
}

/// Whether the kernel reported a fault before the first process started, when nothing of ours had run.
pub(crate) fn failed_to_boot(console: &str) -> bool {
    console.split(INIT_STARTED).next().and_then(first_fault).is_some()
}

/// Whether the guest got as far as its command.
pub(crate) fn has_begun(console: &str) -> bool {
    console.contains("init: running the command")
}

pub(crate) fn taint_fault(taint: u64) -> Option<&'static str> {
    TAINTS.iter().find(|(bit, _)| taint >> bit & 1 == 1).map(|(_, fault)| *fault)
}

/// The lines that explain a failure: the first report, which causes the later ones, or else the last lines.
pub(crate) fn excerpt(console: &str) -> String {
    match console.lines().position(is_fault) {
        Some(index) => {
            let lines = console.lines().skip(index.saturating_sub(LINES_BEFORE_FAULT));
            lines.take(MOST_LINES).collect::<Vec<_>>().join("\n")
        }
        None => last_lines(console, 30),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_are_told_from_chatter() {
        let chatter =
            "[    1.0] Memory cgroup out of memory: Killed process 7 (BUG:)\n[    1.1] Call Trace:\n";
        assert_eq!(first_fault(chatter), None);
        let console =
            format!("{chatter}[    2.0] WARNING: possible recursive locking\r\n[    2.1] BUG: next\n");
        assert_eq!(first_fault(&console), Some("WARNING: possible recursive locking"));
    }

    #[test]
    fn only_a_fault_before_init_is_a_failed_boot() {
        assert!(failed_to_boot("[ 0.5] WARNING: early\n"));
        assert!(failed_to_boot("[ 91.7] rcu: INFO: rcu_sched detected stalls\ninit: started\r\n"));
        assert!(!failed_to_boot("init: started\r\n[ 2.5] WARNING: late\n"));
        assert!(!failed_to_boot(""));
    }

    #[test]
    fn an_out_of_tree_module_is_no_fault() {
        assert_eq!(taint_fault(1 << 12 | 1 << 13), None);
        assert_eq!(taint_fault(1 << 12 | 1 << 9), Some("a warning"));
    }
}
