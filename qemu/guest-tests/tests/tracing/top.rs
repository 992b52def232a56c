//! `forerun top`'s groups, intervals and forms of output.

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt, thread};

use forerun_guest::{Cgroup, disks, evict, run, test, wait_until};
use serde_json::Value;

use crate::{files::*, support::*};

#[test]
fn pages_count_for_their_process_cgroup_and_device() {
    test(guest(1), || {
        let file = cold_file(mount_first_disk()?.join("data"), 211)?;
        let cgroup = Cgroup::new("reader")?;
        let top = |by| Tracing::start(forerun(&format!("top --json --all --by {by}")));
        let tops = [top("process")?, top("cgroup")?, top("device")?];
        let mut reader = cgroup.command("md5sum")?.arg(&file).spawn()?;
        reader.wait()?;
        evict_fully(&file)?;
        let names = [
            format!("{} md5sum", reader.id()),
            "/reader".to_owned(),
            disks()[0].file_name().unwrap().display().to_string(),
        ];
        for (top, name) in tops.into_iter().zip(names) {
            let [hits, misses, inserted, evicted] =
                counts(top.summary()?.row(&name), ["hits", "misses", "inserted", "evicted"]);
            assert_eq!([hits + misses, inserted, evicted], [211; 3], "{name}");
        }
        Ok(())
    });
}

#[test]
fn intervals_add_up_while_threads_race() {
    test(guest(1), || {
        let file = cold_file(mount_first_disk()?.join("data"), 211)?;
        let output = fs::File::create("/run/top")?;
        let mut top =
            forerun(&format!("top 50ms --json -p {}", std::process::id())).stdout(output).spawn()?;
        wait_until("top has printed", || Ok(fs::metadata("/run/top")?.len() > 0))?;
        thread::scope(|scope| {
            let readers =
                [(); 3].map(|()| scope.spawn(|| (0..20).for_each(|_| read_pages(&file, 211).unwrap())));
            while !readers.iter().all(|reader| reader.is_finished()) {
                evict(&fs::File::open(&file).unwrap()).unwrap();
                thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        evict_fully(&file)?;
        rustix::process::kill_process(rustix::process::Pid::from_child(&top), rustix::process::Signal::INT)?;
        assert!(top.wait()?.success());

        let text = fs::read_to_string("/run/top")?;
        let summary = Summary::parse(&text)?;
        let [hits, misses, inserted, evicted, prefetched, used, wasted] = counts(
            summary.row(&file),
            ["hits", "misses", "inserted", "evicted", "prefetched", "used", "evicted_unused"],
        );
        // A preemptible kernel may skip a probe, and then says so.
        let slack = counts(&summary.0, ["lost_events"])[0];
        assert!((hits + misses).abs_diff(3 * 20 * 211) <= slack && inserted.abs_diff(evicted) <= slack);
        assert!(inserted > 211 && prefetched.abs_diff(used + wasted) <= slack);
        let lines = text.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
        let intervals = lines.iter().filter(|line| line["type"] == "interval");
        assert!(lines.len() > 3);
        assert_eq!(
            intervals.map(|line| counts(line, ["total/hits"])[0]).sum::<u64>(),
            counts(&summary.0, ["total/hits"])[0]
        );
        Ok(())
    });
}

#[test]
fn a_pipe_gets_plain_lines_and_a_terminal_a_screen() {
    test(guest(1).in_memory(["script"]), || {
        let folder = mount_first_disk()?;
        cold_file(folder.join(OsStr::from_bytes(b"a\n\x1b[2J\xff")), 13)?;
        let plain = run(forerun("top -- sh -c").arg("md5sum a* > /dev/null").current_dir(&folder))?;
        let line = plain.lines().find(|line| line.ends_with(r"/a\x0a\x1b[2J\xff")).expect(&plain);
        let figures: Vec<u64> = line.split_whitespace().map_while(|word| word.parse().ok()).collect();
        assert!(figures[0] + figures[1] == 13 && !plain.contains('\x1b'), "{plain}");

        let screen = run(std::process::Command::new("script")
            .args(["-qec", "forerun top 0.2 2", "/dev/null"])
            .env("TERM", "xterm"))?;
        assert_eq!(screen.matches("\x1b[H").count(), 3, "an empty screen, and two intervals");
        Ok(())
    });
}
