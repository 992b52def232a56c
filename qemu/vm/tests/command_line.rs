//! What `scripts/vm` promises, seen from outside.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Output, Stdio};

fn vm(options: &[&str], script: &str) -> Command {
    let mut vm = Command::new(env!("CARGO_BIN_EXE_forerun-vm"));
    vm.args(options).args(["--", "sh", "-ec", script]).stdin(Stdio::null());
    vm
}

#[track_caller]
fn assert_ends(output: &Output, status: i32, complaint: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{stderr}");
    assert!(stderr.contains(complaint), "{stderr}");
}

#[test]
fn streams_arguments_and_status_are_the_commands_own() {
    let mut input = vec![0; 1 << 20];
    fastrand::Rng::with_seed(1).fill(&mut input);
    let argument = "it's \"$HOME\"\n`x` \\";
    let mut command = vm(&[], r#"sleep 1000 & cat; printf %s "$0" >/dev/stderr; exit 7"#);
    command.arg(argument).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut stdin, sent) = (child.stdin.take().unwrap(), input.clone());
    std::thread::spawn(move || stdin.write_all(&sent));
    let output = child.wait_with_output().unwrap();
    assert_ends(&output, 7, argument);
    assert!(output.stdout == input);
}

#[test]
fn the_guest_is_as_described() {
    let folder = tempfile::Builder::new().prefix("a, b'").tempdir().unwrap();
    let share = folder.path().join("share");
    fs::create_dir(&share).unwrap();
    fs::write(folder.path().join("seen"), "from the host\n").unwrap();
    let script = r#"
        cat seen; id -u; nproc; ls /sys/class/net
        touch forbidden 2>/dev/null && exit 1
        grep -q ^forerun /proc/modules && exit 2
        ls /dev/nullb* 2>/dev/null && exit 3
        touch /run/a /mnt/a "$TMPDIR/a"
        test -d /sys/kernel/config/nullb
        grep -qw memory /sys/fs/cgroup/cgroup.subtree_control
        forerun --help >/dev/null
        for program in fio mdadm mkfs.ext4 mkfs.xfs; do command -v $program >/dev/null; done
        echo from the guest >share/written"#;
    let output = vm(&["--cpus", "3", "--share", "share"], script).current_dir(&folder).output().unwrap();
    assert_ends(&output, 0, "");
    assert_eq!(String::from_utf8_lossy(&output.stdout), "from the host\n0\n3\nlo\n");
    assert_eq!(fs::read_to_string(share.join("written")).unwrap(), "from the guest\n");
}

#[test]
fn an_emulated_guest_maps_its_devices_on_one_cpu() {
    let output = vm(&["--cpus", "3"], "nproc; grep -m1 'model name' /proc/cpuinfo; dmesg").output().unwrap();
    assert_ends(&output, 0, "");
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.starts_with("3\n"), "{text}");
    let at_boot = if text.contains("Nehalem Class") { "1 CPU" } else { "3 CPUs" };
    assert!(text.contains(&format!("Brought up 1 node, {at_boot}\n")), "{text}");
}

#[test]
fn virtual_time_skips_idleness() {
    let options = ["--virtual-time", "--in-memory", "sleep", "--timeout", "600"];
    let output = vm(&options, "sleep 3000; cut -d. -f1 /proc/uptime").output().unwrap();
    assert_ends(&output, 0, "");
    assert!(String::from_utf8_lossy(&output.stdout).trim().parse::<u64>().unwrap() >= 3000);
}

#[test]
fn nothing_left_running_keeps_the_guest_from_ending() {
    let script = r#"
        cd /run
        echo 'void *idle(void *_) { for (;;) pause(); }
              int main() { pthread_t t; pthread_create(&t, 0, idle, 0); pthread_exit(0); }' |
            cc -include pthread.h -include unistd.h -x c -o headless -
        ./headless &
        until grep -q zombie /proc/$!/status; do sleep 0.1; done
        while :; do sleep 1000 & done &
        sleep 0.3
        echo last words"#;
    let output = vm(&["--timeout", "300"], script).output().unwrap();
    assert_ends(&output, 0, "");
    assert_eq!(output.stdout, b"last words\n");
}

#[test]
fn a_hang_is_a_timeout_that_says_where() {
    // On a busy host, a short limit passes before the guest has booted.
    let with_limit = |seconds: u32| {
        let script = "sleep 1000 & sleep 2; echo asleep; wait";
        let output = vm(&["--timeout", &seconds.to_string()], script).output().unwrap();
        assert_ends(&output, 124, &format!("timed out after {seconds} s"));
        output
    };
    let output = [1, 10, 40, 160].into_iter().map(with_limit).find(|output| !output.stdout.is_empty());
    let report = String::from_utf8(output.expect("the guest never booted").stderr).unwrap();
    assert!(
        report.lines().any(|line| line.starts_with("sleep (pid ") && line.contains("nanosleep")),
        "{report}"
    );
}

#[test]
fn a_kernel_in_trouble_never_passes() {
    for (script, complaint) in [
        ("echo c >/proc/sysrq-trigger", "Kernel panic"),
        ("echo 'WARNING: planted' >/dev/kmsg", "reported: WARNING: planted"),
        ("echo 512 >/proc/sys/kernel/tainted", "a warning"),
        ("echo b >/proc/sysrq-trigger", "stopped before its command ended"),
    ] {
        let output = vm(&[], script).output().unwrap();
        assert_ends(&output, 125, complaint);
    }
}

#[test]
fn a_closed_pipe_ends_the_guest_quietly() {
    let mut child = vm(&[], "yes").stdout(Stdio::piped()).spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "y");
    assert_eq!(child.wait().unwrap().code(), Some(141));
}

#[test]
fn bad_options_name_their_cause() {
    for (options, complaint) in [
        (["--kernel", "newest"], "choose test, debug"),
        (["--kernel", "/nowhere"], "/nowhere"),
        (["--cpus", "0"], "1 to 8 CPUs"),
        (["--memory", "1M"], "from 128M"),
        (["--disk", "tape:1G"], "choose hdd, cloud, ssd, nvme"),
        (["--disk", "hdd:0"], "from 1M"),
        (["--disk", "hdd:1G:image=/nowhere"], "cannot read /nowhere"),
        (["--share", "/nowhere"], "not a folder"),
        (["--in-memory", "no-such-program"], "no-such-program is not installed"),
    ] {
        assert_ends(&vm(&options, "true").output().unwrap(), 125, complaint);
    }
}
