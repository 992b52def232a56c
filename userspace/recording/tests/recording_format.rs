//! The format's promises: exact, small, private, and safe to read whatever has happened to the file.

use std::{
    ffi::OsStr,
    fs, io,
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
};

use forerun_recording::*;
use proptest::{collection::vec, prelude::*};

const FILES: u32 = 3;
const COST: DeviceCost = DeviceCost {
    device: DeviceId { major: 8, minor: 1 },
    timed_requests: 211,
    mean_bytes: 65_536,
    is_rotational: true,
    latency_ns: Some(8_900_000),
    queued_ns: Limit::Bound(7_000_000),
    bytes_per_second: Limit::Measured(150_000_000),
};

fn file_info(id: u32) -> FileInfo {
    let path = OsStr::from_bytes(&[b"/data/\xff\n", id.to_string().as_bytes()].concat()).into();
    FileInfo { path, device: DeviceId { major: 8, minor: 1 }, inode: 100 + u64::from(id), size: 1 << 20 }
}

/// Ends a frame after each `events_a_frame` events.
fn record(events: &[Event], events_a_frame: usize) -> Vec<u8> {
    let mut header = Header { command: vec!["cat".to_owned()], ..Header::default() };
    header.mark_missing(Capability::FaultAround, "no tracepoint");
    let mut writer = Writer::new(Vec::new(), &header).unwrap();
    for id in 0..FILES {
        writer.add_file(&file_info(id)).unwrap();
    }
    writer.describe_process(7, &ProcessInfo { name: "cat".into(), cgroup: "/user.slice".into() }).unwrap();
    for frame in events.chunks(events_a_frame) {
        frame.iter().for_each(|event| writer.write(event).unwrap());
        writer.flush().unwrap();
    }
    writer.describe_cost(&COST).unwrap();
    writer.finish().unwrap()
}

fn read(bytes: &[u8]) -> anyhow::Result<(Vec<Event>, Reader<&[u8]>)> {
    let mut reader = Reader::new(bytes)?;
    Ok((std::iter::from_fn(|| reader.next_event().unwrap()).collect(), reader))
}

fn every_kind(file: u32, start: u64, length: u32, waited_ns: Option<u64>) -> [Kind; 14] {
    let file = FileId(file);
    let span = Span { file, page: start, pages: length };
    [
        Kind::Open { file },
        Kind::Exec { file },
        Kind::Fork { child: length },
        Kind::Exit,
        Kind::Read { file, offset: start, bytes: length, call: ReadCall::IoUring, waited_ns },
        Kind::Fault { file, page: start, waited_ns },
        Kind::Map { span },
        Kind::Window { span, trigger: Trigger::Async },
        Kind::Add { span, cause: AddCause::Readahead },
        Kind::Evict { span, cause: EvictCause::Reclaim, used_pages: waited_ns.map(|_| length / 2) },
        Kind::ArrayRequest {
            device: DeviceId { major: 9, minor: 0 },
            sector: start,
            sectors: length,
            write: true,
        },
        Kind::Lost { events: start },
        Kind::Advice { file, advice: Advice::WillNeed, offset: start, bytes: length.into() },
        Kind::DirectRead { file, offset: start, bytes: length },
    ]
}

fn sample_events() -> Vec<Event> {
    sample_of_first(14)
}

fn sample_of_first(kinds: usize) -> Vec<Event> {
    let kinds =
        [&every_kind(2, 97, 13, Some(8_900_000))[..kinds], &every_kind(0, 5, 1, None)[..kinds]].concat();
    (0..).zip(kinds).map(|(index, kind)| Event { time_ns: index * 1009, pid: 7, tid: 8, kind }).collect()
}

fn any_event() -> impl Strategy<Value = Event> {
    let kind = (0..14usize, 0..FILES, 0..1u64 << 51, any::<u32>(), proptest::option::of(0..u64::MAX))
        .prop_map(|(index, file, start, length, waited)| every_kind(file, start, length, waited)[index]);
    (any::<(u64, u32, u32)>(), kind).prop_map(|((time_ns, pid, tid), kind)| Event { time_ns, pid, tid, kind })
}

/// A recording whose last frame has a sound checksum around any content, built as the documentation says.
fn with_frame(content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, &Header::default()).unwrap();
    writer.add_file(&file_info(0)).unwrap();
    writer.flush().unwrap();
    drop(writer);
    let packed = zstd::bulk::compress(content, 1).unwrap();
    let lengths = [packed.len(), content.len()].map(|length| (length as u32).to_le_bytes()).concat();
    let checksum = crc32fast::hash(&[&lengths[..], &packed].concat()).to_le_bytes();
    [&bytes[..], &lengths, &checksum, &packed].concat()
}

proptest! {
    #[test]
    fn what_is_written_is_read(events in vec(any_event(), 0..60), events_a_frame in 1..40usize) {
        let bytes = record(&events, events_a_frame);
        let (found, reader) = read(&bytes).unwrap();
        prop_assert_eq!(found, events);
        prop_assert_eq!(reader.ending(), Some(Ending::Complete));
    }

    #[test]
    fn any_records_give_only_events_that_are_safe_to_use(
        records in vec((0..30u8, vec(prop_oneof![3 => Just(0), 2 => 0..3u8, 1 => Just(0xff), 1 => any::<u8>()], 0..24)), 0..8),
        tail in vec(any::<u8>(), 0..20),
    ) {
        let framed = records.iter().flat_map(|(tag, fields)| [&[*tag, fields.len() as u8], &fields[..]].concat());
        let bytes = with_frame(&framed.chain(tail).collect::<Vec<_>>());
        let (events, reader) = read(&bytes).unwrap();
        prop_assert!(reader.ending().is_some());
        for span in events.iter().filter_map(|event| event.kind.span()) {
            prop_assert!(span.file.index() < reader.files().len());
            prop_assert!(span.range().end.checked_mul(PAGE_SIZE).is_some());
        }
    }
}

#[test]
fn the_sample_of_version_1_opens() {
    check_sample(include_bytes!("version-1.forerun"), 1, 12, None);
}

#[test]
fn the_sample_of_version_2_opens() {
    check_sample(include_bytes!("version-2.forerun"), 2, 14, Some(&COST));
}

fn check_sample(bytes: &[u8], version: u32, kinds: usize, cost: Option<&DeviceCost>) {
    let (events, reader) = read(bytes).unwrap();
    assert_eq!(events, sample_of_first(kinds));
    assert_eq!((reader.version(), reader.cost(COST.device)), (version, cost));
    assert_eq!(reader.files(), [0, 1, 2].map(file_info));
    assert_eq!(reader.process(7).unwrap().name, "cat");
    assert_eq!(reader.header().command, ["cat"]);
    assert_eq!(
        reader.warnings(),
        [
            "102 events were lost while recording, so counts are too low",
            "missing from the recording: fault-around (no tracepoint)"
        ]
    );
}

#[test]
fn mapped_pages_are_used_only_by_a_scan() {
    let (file, files) = (FileId(0), [FileInfo { size: 100 * PAGE_SIZE, ..FileInfo::default() }]);
    let used = |faults: &[u64]| {
        let kinds = faults.iter().flat_map(|&page| {
            let span = Span { file, page: page / 16 * 16, pages: if page < 96 { 16 } else { 4 } };
            // Page 48 is marked for readahead, so its fault does not end in fault-around.
            let kinds = [Kind::Fault { file, page, waited_ns: None }, Kind::Map { span }];
            kinds.into_iter().take(if page == 48 { 1 } else { 2 })
        });
        let mut uses = Uses::default();
        let spans = kinds.filter_map(|kind| uses.of(&Event { time_ns: 0, pid: 1, tid: 1, kind }, &files));
        spans.flat_map(|span| span.range()).collect::<std::collections::BTreeSet<_>>().len()
    };
    assert_eq!(used(&[70, 3, 98, 40, 20]), 5);
    assert_eq!(used(&[0, 16, 32, 48, 64, 80, 96]), 100);
    assert_eq!(used(&[99, 95, 79, 63, 47, 31, 15]), 100);
    assert_eq!(used(&[5, 16, 20, 32, 70]), 28 + 1);
}

#[test]
fn a_cut_anywhere_costs_only_the_frame_that_it_tears() {
    let (events, mut lengths) = (sample_events(), Vec::new());
    let bytes = record(&events, 5);
    for cut in 0..bytes.len() {
        let Ok((found, reader)) = read(&bytes[..cut]) else {
            assert!(lengths.is_empty(), "only a cut in the header is an error");
            continue;
        };
        assert!(events.starts_with(&found));
        assert_eq!(reader.ending(), Some(Ending::CutShort));
        lengths.push(found.len());
    }
    lengths.dedup();
    assert_eq!(lengths, [0, 5, 10, 15, 20, 25, 28]);
}

#[test]
fn no_flipped_bit_goes_unnoticed_or_alters_an_event() {
    let events = sample_events();
    let sound = record(&events, 5);
    for bit in 0..sound.len() * 8 {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        if let Ok((found, reader)) = read(&bytes) {
            assert!(events.starts_with(&found), "bit {bit}");
            assert_ne!(reader.ending(), Some(Ending::Complete), "bit {bit}");
        }
    }
}

#[test]
fn records_and_fields_from_a_later_release_are_stepped_over() {
    let (unknown, exit_with_more, end) = ([200, 2, 9, 9], [19, 5, 10, 2, 0, 77, 77], [3, 0]);
    let bytes = with_frame(&[&unknown[..], &exit_with_more, &end].concat());
    let (events, reader) = read(&bytes).unwrap();
    assert_eq!(events, [Event { time_ns: 5, pid: 1, tid: 1, kind: Kind::Exit }]);
    assert_eq!(reader.warnings(), ["1 records from a later release were skipped"]);
}

#[test]
fn other_files_are_refused_with_the_cause() {
    let later = [&MAGIC[..], &3u32.to_le_bytes()].concat();
    for (bytes, cause) in
        [(&b""[..], "empty"), (b"time_ns,event,pid\n", "not a recording"), (&later, "format 3")]
    {
        assert!(read(bytes).err().unwrap().to_string().contains(cause));
    }
}

#[test]
fn a_full_disk_is_an_error_and_leaves_the_whole_frames() {
    let mut disk = [0; 2000];
    let mut writer = Writer::new(&mut disk[..], &Header::default()).unwrap();
    let event = Event { time_ns: 1, pid: 1, tid: 1, kind: Kind::Exit };
    let stored = (0..).take_while(|_| writer.write(&event).and_then(|()| writer.flush()).is_ok()).count();
    assert!(writer.finish().unwrap_err().downcast_ref::<io::Error>().is_some());
    assert_eq!(read(&disk).unwrap().0, vec![event; stored]);
}

#[test]
fn a_replaced_file_becomes_private() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, [7; 10_000]).unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    let metadata =
        Writer::create(file.path(), &Header::default()).unwrap().finish().unwrap().metadata().unwrap();
    assert_eq!(metadata.permissions().mode() & 0o777, 0o600);
    assert!(metadata.len() < 1000);
}

#[test]
fn a_recording_is_replaced_only_when_finished_and_on_request() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let create = |existing| Writer::create_with(file.path(), &Header::default(), existing);
    let refusal = |existing| format!("{:#}", create(existing).err().unwrap());
    // What a mistyped command leaves is nothing to keep.
    let mut mistyped = create(Existing::Keep).unwrap();
    mistyped.write(&Event { time_ns: 0, pid: 1, tid: 1, kind: Kind::Exit }).unwrap();
    drop(mistyped.finish().unwrap());
    let mut first = create(Existing::Keep).unwrap();
    let event = Event { time_ns: 0, pid: 1, tid: 1, kind: Kind::Lost { events: 1 } };
    first.write(&event).unwrap();
    assert!(
        refusal(Existing::Keep).contains("still writing")
            && refusal(Existing::Overwrite).contains("still writing")
    );
    drop(first.finish().unwrap());
    assert!(refusal(Existing::Keep).contains("already holds a recording"));
    assert_eq!(read(&fs::read(&file).unwrap()).unwrap().0, [event]);
    create(Existing::Overwrite).unwrap().finish().unwrap();
    assert_eq!(read(&fs::read(&file).unwrap()).unwrap().0, []);

    let (_reader, pipe) = io::pipe().unwrap();
    let path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&pipe));
    let writers = [(); 2].map(|()| Writer::create_with(path.as_ref(), &Header::default(), Existing::Keep));
    assert!(writers.iter().all(Result::is_ok));
}

#[test]
fn random_reads_that_all_wait_take_under_16_bytes_each() {
    let (mut random, mut time_ns) = (fastrand::Rng::with_seed(1), 0);
    let events: Vec<_> = std::iter::repeat_with(|| {
        time_ns += random.u64(..1_000_000);
        let (file, offset) = (FileId(random.u32(..FILES)), random.u64(..1 << 24) * PAGE_SIZE);
        let waited_ns = Some(random.u64(..20_000_000));
        let (pid, kind) = (
            random.u32(100..132),
            Kind::Read { file, offset, bytes: 4096, call: ReadCall::Pread, waited_ns },
        );
        Event { time_ns, pid, tid: pid, kind }
    })
    .take(50_000)
    .collect();
    let size = record(&events, usize::MAX).len();
    assert!(size <= 16 * events.len(), "{size} bytes");
}
