//! Tracing when something goes wrong.

use std::{
    fs,
    os::unix::{fs::FileExt, process::CommandExt},
    process::Command,
    thread::sleep,
    time::Duration,
};

use anyhow::Result;
use forerun_guest::{sh, test, wait_until};
use forerun_recording::{Capability, Kind};
use rustix::{
    fs::{Mode, OFlags},
    process::{Pid, Signal, kill_process},
};

use crate::{files::*, support::*};

fn is_read(kind: &Kind) -> bool {
    matches!(kind, Kind::Read { .. })
}

fn signal(tracing: &Tracing, signal: Signal) -> Result<()> {
    Ok(kill_process(Pid::from_child(&tracing.child), signal)?)
}

#[track_caller]
fn assert_ends(command: &mut Command, status: i32, message: &str) {
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(status) && said.contains(message),
        "{command:?}: {}: {said}",
        output.status
    );
}

#[test]
fn a_recording_survives_overflow_kill_and_a_full_disk() {
    test(guest(1), || {
        let file = cold_file(mount_first_disk()?.join("data"), 101)?;
        read_pages(&file, 101)?;

        let record = Tracing::of_this_process(&format!("record -o {RECORDING} --buffer 64k"))?;
        signal(&record, Signal::STOP)?;
        sleep(Duration::from_millis(500));
        (0..50).try_for_each(|_| read_pages(&file, 101))?;
        signal(&record, Signal::CONT)?;
        let recorded = record.recorded()?;
        let (kept, lost) = (recorded.of(&file).len() as u64, recorded.reader.lost_events());
        assert!(
            lost > 3000 && (50 * 102..50 * 102 + 20).contains(&(kept + lost)),
            "{kept} kept, {lost} lost"
        );
        assert!(!recorded.reader.warnings().is_empty());

        let mut record = Tracing::of_this_process(&format!("record --overwrite -o {RECORDING}"))?;
        read_pages(&file, 101)?;
        wait_until("the reads are written", || Ok(Recorded::open(RECORDING)?.pages(&file, is_read) >= 101))?;
        record.child.kill()?;
        record.child.wait()?;
        let recorded = Recorded::open(RECORDING)?;
        assert_eq!((recorded.pages(&file, is_read), recorded.reader.warnings().len()), (101, 1));

        sh("mkdir /run/small; mount -t tmpfs -o size=32k none /run/small")?;
        let mut record = Tracing::of_this_process("record -o /run/small/recording")?;
        wait_until("the disk is full", || {
            read_pages(&file, 101)?;
            Ok(fs::metadata("/run/small/recording")?.len() >= 32 << 10)
        })?;
        drop(record.child.stdin.take());
        assert_eq!(record.child.wait()?.code(), Some(1));
        let recorded = Recorded::open("/run/small/recording")?;
        assert!(recorded.pages(&file, is_read) >= 101 && !recorded.reader.warnings().is_empty());
        Ok(())
    });
}

#[test]
fn failures_name_their_cause_and_statuses_pass_through() {
    test(guest(1), || {
        fs::write(RECORDING, "precious")?;
        let record = |rest| forerun(&format!("record -o {RECORDING} {rest}"));
        assert_ends(record("-- true").uid(65534), 1, "needs root");
        assert_ends(&mut record("-p 4000000"), 1, "there is no process 4000000");
        assert_ends(&mut record("--cgroup /run"), 1, "there is no cgroup /run");
        assert_ends(&mut record("--buffer 1"), 1, "from 64 KiB to 1 GiB");
        assert_ends(&mut forerun("top 0"), 2, "from 10ms");
        sh("mount -t tmpfs none /sys/kernel/btf")?;
        assert_ends(&mut record("-- true"), 1, "CONFIG_DEBUG_INFO_BTF");
        sh("umount /sys/kernel/btf")?;
        assert_eq!(fs::read_to_string(RECORDING)?, "precious");

        assert_ends(&mut record("-- no-such-program"), 127, "cannot run no-such-program");
        assert_ends(&mut record("--overwrite --duration 100ms"), 0, "recorded");
        let mut top = Tracing::start(forerun("top"))?;
        let _keeps_the_command_waiting = top.child.stdin.take();
        signal(&top, Signal::TERM)?;
        assert_eq!(top.child.wait()?.code(), Some(128 + 15));
        Ok(())
    });
}

#[test]
fn with_no_hook_at_all_it_does_not_start() {
    test(guest(1), || {
        let hooks = "mm_filemap_delete_from_page_cache,invalidate_inode_pages2_range,filemap_read,__do_fault,\
            filemap_map_pages,io_schedule,mm_filemap_add_to_page_cache,workingset_refault";
        let output = forerun("top --json --all -- true").env("FORERUN_SKIP_HOOKS", hooks).output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && complaint.contains("CONFIG_BPF_EVENTS"), "{complaint}");
        Ok(())
    });
}

#[test]
fn a_recording_says_when_misses_cannot_be_told_from_prefetches() {
    test(guest(1), || {
        let mut command = forerun(&format!("record -o {RECORDING} --all"));
        command.env("FORERUN_SKIP_HOOKS", "page_cache_sync_ra");
        let recorded = Tracing::start(command)?.recorded()?;
        let header = recorded.reader.header();
        assert!(header.lacks(Capability::InsertionCauses));
        assert_eq!(Vec::from_iter(header.missing.keys()), ["advice", "insertion causes", "time waited"]);
        Ok(())
    });
}

#[test]
fn what_cannot_be_seen_is_missing_and_not_zero() {
    test(guest(1), || {
        let file = cold_file(mount_first_disk()?.join("data"), 101)?;
        let without_hooks = |arguments: &str| {
            let mut command = forerun(&format!("{arguments} --all"));
            command.env("FORERUN_SKIP_HOOKS", "workingset_refault,io_schedule");
            Tracing::start(command)
        };
        let (top, record) =
            (without_hooks("top --json --track 128k")?, without_hooks(&format!("record -o {RECORDING}"))?);
        read_pages(&file, 101)?;
        evict_fully(&file)?;
        let (summary, recorded) = (top.summary()?, record.recorded()?);
        let row = summary.row(&file);
        assert!(
            row["refaults"].is_null()
                && row["waited_ns"].is_null()
                && summary.0["missing"]["refaults"].is_string()
        );
        assert!(recorded.reader.header().lacks(Capability::TimeWaited));
        assert_eq!(recorded.pages(&file, |kind| matches!(kind, Kind::Read { waited_ns: None, .. })), 101);

        // A full table loses only the counts that depend on it, and reports that.
        assert_eq!(counts(row, ["inserted", "evicted"]), [101, 101]);
        let (tracked, untracked) =
            (counts(row, ["lifetime/pages"])[0], counts(&summary.0, ["untracked_pages"])[0]);
        // The rest of the machine inserts pages too.
        assert!(tracked <= 32 && tracked + untracked >= 101, "{tracked} tracked, {untracked} not");
        Ok(())
    });
}

#[test]
fn a_file_keeps_its_name_while_others_are_forgotten() {
    // Three epochs of names.
    const FILES: usize = 100_000;
    test(guest(1), || {
        let file = cold_file(mount_first_disk()?.join("data"), 1)?;
        let opened_before = fs::File::open(&file)?;
        let record = Tracing::of_this_process(&format!("record -o {RECORDING} --buffer 32M"))?;
        opened_before.read_at(&mut [0], 0)?;
        for number in 1..=FILES {
            rustix::fs::open("/run", OFlags::TMPFILE | OFlags::RDWR, Mode::empty())?;
            if number % (FILES / 10) == 0 {
                sleep(Duration::from_millis(300));
            }
        }
        opened_before.read_at(&mut [0], 0)?;
        let recorded = record.recorded()?;
        assert_eq!(recorded.pages(&file, is_read), 2);
        assert!(recorded.reader.files().len() > FILES);
        assert!(recorded.reader.files().iter().all(|file| file.path.is_absolute()));
        Ok(())
    });
}
