//! What a recording holds, and under which names.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{IoSliceMut, Read},
    os::unix::{
        ffi::OsStrExt,
        fs::{FileExt, PermissionsExt},
    },
    path::Path,
};

use anyhow::Result;
use forerun_guest::{Mapping, disks, run, sh, test};
use forerun_recording::{AddCause, EvictCause, Kind, ReadCall, Trigger};
use rustix::{
    fs::{Advice, fadvise, sendfile},
    pipe::{SpliceFlags, pipe, splice},
};

use crate::{files::*, support::*};

const HOSTILE: &[u8] = b"=a\n\"b\",<i>\x1b[2J\xff";

fn reads(recorded: &Recorded, path: &Path) -> Vec<(ReadCall, u64, u32)> {
    let read = |kind| match kind {
        Kind::Read { call, offset, bytes, .. } => Some((call, offset, bytes)),
        _ => None,
    };
    recorded.of(path).into_iter().filter_map(read).collect()
}

fn every_call(mut file: &File) -> Result<()> {
    let (buffer, (_reader, writer)) = (&mut [0; 8192], pipe()?);
    file.read_exact(&mut buffer[..100])?;
    file.read_exact_at(&mut buffer[..5000], 7)?;
    assert_eq!(file.read_vectored(&mut [IoSliceMut::new(&mut buffer[..300])])?, 300);
    sendfile(File::create("/run/sent")?, file, Some(&mut 8192), 4096)?;
    splice(file, Some(&mut 20_000), &writer, None, 1000, SpliceFlags::empty())?;
    assert_eq!(file.read_at(buffer, 8 * PAGE - 11)?, 11);
    assert_eq!(file.read_at(buffer, 8 * PAGE)?, 0);
    Ok(())
}

fn calls_and_paths() -> Result<()> {
    let folder = mount_first_disk()?;
    let cold = |name: &str| cold_file(folder.join(name), 8);
    let early = cold_file(folder.join(OsStr::from_bytes(HOSTILE)), 8)?;
    let (uring, advised, mapped, cut, direct) =
        (cold("uring")?, cold("advised")?, cold("mapped")?, cold("cut")?, cold("direct")?);
    let deep = (0..15).fold(folder.clone(), |path, _| path.join("d".repeat(250)));
    fs::create_dir_all(&deep)?;
    let deep = cold_file(deep.join("file"), 1)?;
    let idle = cold("idle")?;
    fs::read(&idle)?;
    fs::write(folder.join("script"), "#!/bin/sh\nexit 0\n")?;
    fs::set_permissions(folder.join("script"), fs::Permissions::from_mode(0o755))?;
    let opened_before = File::open(&early)?;

    let record = Tracing::of_this_process(&format!("record --overwrite -o {RECORDING}"))?;
    every_call(&opened_before)?;
    fs::read(&deep)?;
    let job = "--name=job --ioengine=io_uring --rw=read --bs=4k --invalidate=0 --clocksource=clock_gettime";
    sh(format!("fio {job} --filename={}", uring.display()))?;
    fadvise(File::open(&advised)?, 0, None, Advice::WillNeed)?;
    Mapping::new(&File::open(&mapped)?)?.touch(5 * PAGE);
    fs::read(&cut)?;
    fs::write(&cut, [1; 5000])?;
    fs::read(&direct)?;
    sh(format!(
        "fio --name=job --direct=1 --rw=write --bs=32k --invalidate=0 --clocksource=clock_gettime --filename={}",
        direct.display()
    ))?;
    run(&mut std::process::Command::new(folder.join("script")))?;
    fs::write("/proc/sys/vm/drop_caches", "1")?;
    let recorded = record.recorded()?;

    use ReadCall::*;
    let expected = [
        (Read, 0, 100),
        (Pread, 7, 5000),
        (Readv, 100, 300),
        (Sendfile, 8192, 4096),
        (Splice, 20_000, 1000),
        (Pread, 8 * PAGE - 11, 11),
    ];
    assert_eq!(reads(&recorded, &early), expected);
    assert_eq!(reads(&recorded, &uring), (0..8).map(|page| (IoUring, page * PAGE, 4096)).collect::<Vec<_>>());
    assert_eq!(reads(&recorded, &deep), [(Read, 0, 4096)]);
    let first_read = recorded.of(&early).into_iter().find(|kind| matches!(kind, Kind::Read { .. }));
    assert!(matches!(first_read, Some(Kind::Read { waited_ns: Some(1..), .. })));

    macro_rules! pages {
        ($file:expr, $pattern:pat) => {
            recorded.pages(&$file, |kind| matches!(kind, $pattern))
        };
    }
    assert_eq!(pages!(advised, Kind::Window { trigger: Trigger::Advice, .. }), 8);
    assert_eq!(pages!(advised, Kind::Add { cause: AddCause::Readahead, .. }), 8);
    assert_eq!(pages!(mapped, Kind::Fault { page: 5, waited_ns: Some(1..), .. }), 1);
    assert_eq!(
        [pages!(mapped, Kind::Fault { .. }), pages!(mapped, Kind::Add { cause: AddCause::Demand, .. })],
        [1, 1]
    );
    assert_eq!(pages!(cut, Kind::Evict { cause: EvictCause::Truncate, .. }), 8);
    assert_eq!(pages!(cut, Kind::Add { cause: AddCause::Write, .. }), 2);
    assert_eq!(pages!(direct, Kind::Evict { cause: EvictCause::Invalidate, .. }), 8);
    assert_eq!(pages!(idle, Kind::Evict { used_pages: None, .. }), 8, "never opened, yet named");
    assert!(matches!(recorded.of(&deep)[0], Kind::Open { .. }));
    assert!(matches!(recorded.of(folder.join("script"))[0], Kind::Exec { .. }));

    let fio = recorded
        .events
        .iter()
        .find(|event| matches!(event.kind, Kind::Read { call: IoUring, .. }))
        .unwrap()
        .pid;
    assert_eq!(recorded.reader.process(fio).unwrap().name, "fio");
    assert!(recorded.events.iter().any(|event| event.kind == Kind::Fork { child: fio }));
    assert!(recorded.events.iter().any(|event| event.kind == Kind::Exit && event.pid == fio));
    assert_eq!(fs::metadata(RECORDING)?.permissions().mode() & 0o777, 0o600);
    Ok(())
}

/// A program in mount and pid namespaces of its own, whose root is an overlay.
fn container() -> Result<()> {
    let folder = Path::new("/mnt").join(disks()[0].file_name().unwrap());
    sh(format!(
        "cd {}; mkdir -p lower/etc lower/old upper work root; cp $(command -v busybox) lower/busybox",
        folder.display()
    ))?;
    cold_file(folder.join("lower/etc/inside"), 13)?;
    let outside = cold_file(folder.join("outside"), 1)?;
    let script = "mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none root; cd root; \
                  ./busybox pivot_root . old; /busybox cat /etc/inside > /old/dev/null; exit 3";
    let mut record = forerun(&format!("record --overwrite -o {RECORDING} -- unshare -m -p -f sh -ec"));
    let mut child = record.arg(script).current_dir(&folder).spawn()?;
    while child.try_wait()?.is_none() {
        fs::read(&outside)?;
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    assert_eq!(child.wait()?.code(), Some(3));
    let recorded = Recorded::open(RECORDING)?;
    assert_eq!(recorded.pages("/etc/inside", |kind| matches!(kind, Kind::Add { .. })), 13);
    assert_eq!(recorded.of("/etc/inside").iter().filter(|kind| matches!(kind, Kind::Open { .. })).count(), 1);
    assert!(recorded.of("/busybox").iter().any(|kind| matches!(kind, Kind::Exec { .. })));
    assert_eq!(recorded.of(outside), [], "only the command is followed");
    Ok(())
}

fn array() -> Result<()> {
    let members: Vec<_> = disks()[1..].iter().map(|disk| disk.display().to_string()).collect();
    sh(format!("mdadm --create /dev/md0 --run --level=0 --raid-devices=2 --chunk=64 {}", members.join(" ")))?;
    // The first open reads the partition table.
    File::open("/dev/md0")?;
    let script = "dd if=/dev/md0 of=/dev/null bs=128k skip=3 count=1 iflag=direct; \
                  dd if=/dev/zero of=/dev/md0 bs=4k seek=5 count=1 oflag=direct";
    run(forerun(&format!("record --overwrite -o {RECORDING} -- sh -ec")).arg(script))?;
    let request = |event: &forerun_recording::Event| match event.kind {
        Kind::ArrayRequest { device, sector, sectors, write } => {
            Some((device.to_string(), sector, sectors, write))
        }
        _ => None,
    };
    let requests: Vec<_> = Recorded::open(RECORDING)?.events.iter().filter_map(request).collect();
    assert_eq!(requests, [("9:0".to_owned(), 768, 256, false), ("9:0".to_owned(), 40, 8, true)]);
    Ok(())
}

#[test]
fn every_kind_of_event_has_its_range_cause_and_path() {
    test(guest(3).in_memory(["fio", "dd", "unshare"]), || {
        calls_and_paths()?;
        container()?;
        array()
    });
}
