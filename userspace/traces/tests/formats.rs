//! Every format, clean, untidy and damaged.

use std::io::{Cursor, Write};

use forerun_recording::{Event, FileInfo, Header, Kind as Recorded, ReadCall, Span, Writer};
use forerun_traces::{Format, Kind, Options, Request, Trace};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

macro_rules! sample {
    ($name:literal) => {
        include_str!(concat!("samples/", $name))
    };
}

/// These hold the same four requests.
const ALIKE: [(Format, &str); 9] = [
    (Format::Spc, sample!("spc.csv")),
    (Format::DiskSim, sample!("disksim.txt")),
    (Format::Msr, sample!("msr.csv")),
    (Format::Systor, sample!("systor.csv")),
    (Format::Csv, sample!("named.csv")),
    (Format::Blkparse, sample!("blkparse.txt")),
    (Format::Fio, sample!("fio2.txt")),
    (Format::Fio, sample!("fio3.txt")),
    (Format::Strace, sample!("strace.txt")),
];
const OTHERS: [(Format, &str); 3] = [
    (Format::CloudPhysics, sample!("cloudphysics.csv")),
    (Format::Arc, sample!("arc.txt")),
    (Format::Blocks, sample!("blocks.txt")),
];

fn read_with(bytes: impl AsRef<[u8]>, options: &Options) -> anyhow::Result<(Format, Vec<Request>)> {
    let mut trace = Trace::new("t", Cursor::new(bytes.as_ref().to_vec()), options)?;
    let mut requests = Vec::new();
    while trace.advance(1)? {
        assert!(trace.batch().iter().all(|request| (request.file as usize) < trace.files().len()));
        requests.extend(trace.batch().iter().filter(|request| request.is_reference()));
    }
    Ok((trace.format(), requests))
}

fn read(bytes: impl AsRef<[u8]>) -> (Format, Vec<Request>) {
    let text = String::from_utf8_lossy(bytes.as_ref());
    read_with(&bytes, &Options::default()).unwrap_or_else(|error| panic!("{error:#} in:\n{text}"))
}

fn blocks(bytes: impl AsRef<[u8]>) -> Vec<u64> {
    read(bytes).1.iter().flat_map(Request::references).collect()
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    format!("{:#}", read_with(bytes, &Options::default()).unwrap_err())
}

fn oracle(ids: &[u64]) -> Vec<u8> {
    let record = |id: &u64| {
        [&7u32.to_le_bytes()[..], &id.to_le_bytes(), &65536u32.to_le_bytes(), &(-1i64).to_le_bytes()].concat()
    };
    ids.iter().flat_map(record).collect()
}

fn recording() -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), &Header::default()).unwrap();
    let file =
        writer.add_file(&FileInfo { path: "/a".into(), size: 1 << 20, ..FileInfo::default() }).unwrap();
    let map = |page, pages| Recorded::Map { span: Span { file, page, pages } };
    let read = Recorded::Read { file, offset: 4095, bytes: 2, call: ReadCall::Read, waited_ns: Some(7000) };
    let kinds = [
        Recorded::Open { file },
        read,
        Recorded::Fault { file, page: 9, waited_ns: None },
        map(8, 2),
        map(10, 2),
        map(64, 16),
    ];
    for (index, kind) in kinds.into_iter().enumerate() {
        writer.write(&Event { time_ns: index as u64 * 10_000, pid: 1, tid: 2, kind }).unwrap();
    }
    writer.finish().unwrap()
}

#[test]
fn every_format_gives_the_same_requests() {
    let expected = [
        (0, 0, 2, 2, Kind::Read),
        (250, 1, 1, 1, Kind::Write),
        (1000, 0, 3, 2, Kind::Read),
        (2000, 0, 2, 1, Kind::Read),
    ];
    for (format, text) in ALIKE {
        let (detected, requests) = read(text);
        let found: Vec<_> =
            requests.iter().map(|r| (r.time / 1_000_000, r.file, r.block, r.blocks, r.kind)).collect();
        assert_eq!((detected, &found[..]), (format, &expected[..]));
    }
    assert_eq!(
        OTHERS.map(|(_, text)| blocks(text)),
        [vec![2, 3, 1, 3, 4], vec![7, 8, 3], vec![5, u64::MAX, 0, 5]]
    );
    assert_eq!(blocks(oracle(&[9, u64::MAX])), [9, u64::MAX]);
}

#[test]
fn a_recording_gives_reads_faults_and_what_fault_around_implies() {
    assert_eq!(blocks(recording()), [0, 1, 9, 10, 11, 72]);
    assert_eq!(
        read(recording()).1[0],
        Request { time: 10_000, task: 2, waited: 7, ..Request::read(0, 0, 2) }
    );
}

#[test]
fn the_way_a_file_was_saved_changes_nothing() {
    for (format, text) in ALIKE.into_iter().chain(OTHERS) {
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
        let marked = format!("\u{feff}{text}");
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(text.as_bytes()).unwrap();
        let mut variants = vec![
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            marked.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
            gzip.finish().unwrap(),
            zstd::encode_all(text.as_bytes(), 1).unwrap(),
        ];
        let mut texts = vec![marked, text.trim_end().to_owned()];
        texts.extend(["\r\n", "\r", "\n\n", "  \n \n", "\n# note\n"].map(|end| text.replace('\n', end)));
        texts.extend(
            [
                "Trace of block accesses",
                "Disk 1, exported 2024-05-01",
                "# block trace",
                "sep=;",
                "2024 results,,,",
            ]
            .map(|title| format!("{title}\n\n{text}")),
        );
        if format != Format::Strace {
            texts.extend([text.to_uppercase(), text.to_lowercase()]);
        }
        if !matches!(format, Format::Strace | Format::Blkparse | Format::Fio) {
            texts.extend([";", "\t", ", "].map(|delimiter| text.replace(',', delimiter)));
            texts.push(text.replace(',', ";").replace('.', ","));
        }
        variants.extend(texts.into_iter().map(String::into_bytes));
        for variant in variants {
            assert_eq!(read(&variant), read(text), "{}", String::from_utf8_lossy(&variant));
        }
        assert_eq!(
            read_with(text, &Options { format: Some(format), ..Options::default() }).unwrap(),
            read(text)
        );
    }
}

#[test]
fn up_to_twenty_titles_are_passed_over() {
    for text in [sample!("blocks.txt"), sample!("arc.txt"), sample!("spc.csv")] {
        let titled = |count: u8| {
            let titles = (b'a'..b'a' + count).map(|letter| format!("Notes on run {}\n", char::from(letter)));
            titles.collect::<String>() + text
        };
        for count in [2, 20] {
            assert_eq!(read(titled(count)), read(text));
        }
    }
}

#[test]
fn a_header_on_a_public_format_changes_nothing() {
    for (header, text) in [
        ("ASU,LBA,Size,Opcode,Timestamp", sample!("spc.csv")),
        ("Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime", sample!("msr.csv")),
        ("time device sector size type", sample!("disksim.txt")),
        ("ns device sector sectors type", sample!("disksim.txt")),
        ("first_block count ignored request_no", sample!("arc.txt")),
        ("a b c d", sample!("arc.txt")),
        ("block", sample!("blocks.txt")),
        ("Block ID", sample!("blocks.txt")),
    ] {
        assert_eq!(read(format!("{header}\n{text}")), read(text), "{header}");
    }
    assert_eq!(blocks("offset,size\n0,1\noffset,size\n4096,1\n"), [0, 1]);
}

#[test]
fn names_outrank_a_resemblance_to_a_public_format() {
    assert_eq!(blocks("offset,size,x,y\n8192,4097,0,0\n"), [2, 3]);
    assert_eq!(blocks("lba,asu,size,opcode,timestamp\n16,0,512,R,0.1\n"), [2]);
    assert_eq!(blocks("note,offset\n\"two\nlines\",4096\n3\" disk,8192\n"), [1, 2]);
    assert_eq!(blocks("time,obj_id,size\n1,77,100000\n"), [77]);
    assert_eq!(
        blocks("time_ns,event,pid,path,page,pages\n1,open,1,/a,,\n2,add,1,/a,0,9\n3,read,1,/a,4,2\n"),
        [4, 5]
    );
}

#[test]
fn options_override() {
    let with = |text: &str, options| {
        read_with(text, &options).unwrap().1.iter().flat_map(Request::references).collect::<Vec<_>>()
    };
    let columns = |columns: &str| Options { columns: Some(columns.parse().unwrap()), ..Options::default() };
    assert_eq!(with("when,start,n\n1,16,9\n", columns("sector=Start,sectors=n")), [2, 3]);
    assert_eq!(with("x,8192,1\nx,0,1\n", columns("offset=2,size=3")), [2, 0]);
    assert_eq!(
        with(sample!("spc.csv"), Options { split: false, writes: false, ..Options::default() }),
        [2, 3, 2]
    );
    assert_eq!(
        with(sample!("spc.csv"), Options { block_size: Some(8192), ..Options::default() }),
        [1, 0, 1, 2, 1]
    );
}

#[test]
fn strace_on_standard_error() {
    let log = "open(\"/a\", O_RDONLY) = 3\n\
               clone(child_stack=NULL, flags=SIGCHLDstrace: Process 8 attached\n\
               , child_tidptr=0x7f) = 8\n\
               [pid     7] read(3, \"\"..., 4096) = 4096\n\
               [pid     8] clone(flags=SIGCHLDstrace: Process 9 attached\n\
               , child_tidptr=0x7f) = 9\n\
               [pid     9] open(\"\\x2f\\x64ev/zero\", O_RDONLY) = 4\n\
               [pid     9] read(4, \"\"..., 4096) = 4096\n\
               [pid     8] read(3, \"\"..., 4096) = 4096\n\
               [pid     8] +++ exited with 0 +++\n\
               read(3</a>, \"\"..., 4096) = 4096\n";
    assert_eq!(blocks(log), [0, 1, 2]);
}

#[test]
fn damage_is_reported_with_its_line_and_cause() {
    for (text, expected) in [
        ("1\n2\n\nabc\n", "t: line 4: the block `abc` is not a whole number"),
        ("NaN\n1\n2\n", "t: line 1: the block `NaN`"),
        ("1\n#DIV/0!\n2\n", "t: line 2: the block `#DIV/0!`"),
        ("about 1,hm,0,Read,0,512,1\n2,hm,0,Read,0,512,1\n", "t: line 1: the time `about 1`"),
        ("offset,note\n0,x\n0,\"y\n1,z\n", "t: line 4: the quoted field in `0,\"y"),
        ("1\r\n-2\r\n", "t: line 2: the block `-2`"),
        ("12x\n1\n2\n", "t: line 1: the block `12x`"),
        ("1\n18446744073709551616\n", "t: line 2: the block"),
        ("1\n2\n1,234\n", "t: line 3:"),
        ("0,x,512,R,0.1\n0,8,512,R,0.2\n", "t: line 1: the sector `x`"),
        ("0,8,512,R,0.1\n0,8,512,Q,0.2\n", "t: line 2: the operation `Q`"),
        ("0,8,512,R,0.1\n0,8,51", "t: line 2: `0,8,51` has 3 fields"),
        (
            "0,8,512,R,0.1\n0,8,99999999999999,R,0.2\n",
            "t: line 2: a request of 99999999999999 bytes is over the limit",
        ),
        ("1 999999999999 0 0\n", "t: line 1: a request of"),
        ("offset,size\n0,1\n4096\n", "t: line 3: the length is missing"),
        ("offset,size,offset\n0,1,2\n", "t: line 1: columns 1 and 3 mean the same"),
        ("time,a,b,c\n1,2,3,4\n", "t: line 1: the header names no offset"),
        ("fio version 2 iolog\n/a read 0\n", "t: line 2:"),
        ("fio version 4 iolog\n", "t: line 1: iolog version `4`"),
        ("close(3) = 0\nread(3, \"ab", "t: line 2: `read(3, \"ab` is not a whole system call"),
        ("Dear reader,\nthis is no trace.\n", "t: line 1: `Dear reader,` does not begin a trace"),
        ("", "t: it holds no reads or writes"),
        ("offset,size\n", "t: line 1: it holds no reads or writes"),
    ] {
        assert!(refusal(text).starts_with(expected), "{text:?} gave {}", refusal(text));
    }
    assert!(refusal(&oracle(&[1, 2])[..30]).contains("record 2: the file ends after 6"));
    let packed = zstd::encode_all(&b"1\n2\n3\n"[..], 1).unwrap();
    assert!(refusal(&packed[..packed.len() - 2]).contains("cut short"));
}

#[test]
fn an_endless_line_is_refused() {
    let error = Trace::new("t", std::io::repeat(b'7'), &Options::default()).err().unwrap();
    assert_eq!(format!("{error:#}"), "t: line 1: the line is longer than the limit of 1 MiB");
}

#[test]
fn lines_may_end_anywhere_in_a_buffer() {
    let text: String = (0..100_000).map(|block| format!("{block}\r\n")).collect();
    assert!(blocks(&text).into_iter().eq(0..100_000));
    let wide = || (0..100_000u64).map(|step| step.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (step % 64));
    assert!(blocks(wide().map(|block| format!("{block}\n")).collect::<String>()).into_iter().eq(wide()));
    assert!(refusal(text + "x").starts_with("t: line 100001:"));
}

/// Pieces that parsers treat specially, so that mutations reach further than random bytes would.
const PIECES: [&str; 20] = [
    "",
    "\n",
    ",",
    ";",
    "\"",
    " ",
    "\\",
    "(",
    ")",
    "<",
    ">",
    "[pid",
    "]",
    "-",
    ".",
    "e99",
    "18446744073709551615",
    " <unfinished ...>\n",
    "<... x resumed>",
    "\u{a0}",
];

proptest! {
    #![proptest_config(Config { cases: 30_000, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() })]

    /// Whatever the damage, a trace is read or refused by name, and never panics.
    #[test]
    fn fuzz(
        sample in 0..14usize,
        format in prop::option::weighted(0.3, prop::sample::select(Format::ALL)),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..8usize, 0..PIECES.len() * 2, any::<u8>()), 1..6),
    ) {
        let mut bytes = match ALIKE.iter().chain(&OTHERS).nth(sample) {
            Some((_, text)) => text.as_bytes().to_vec(),
            None if sample == 12 => oracle(&[1, 2, 3]),
            None => recording(),
        };
        for (at, length, piece, byte) in edits {
            let at = at.index(bytes.len() + 1);
            let piece = PIECES.get(piece).map_or(vec![byte], |piece| piece.as_bytes().to_vec());
            bytes.splice(at..(at + length).min(bytes.len()), piece);
        }
        match read_with(bytes, &Options { format, ..Options::default() }) {
            Ok((_, requests)) => {
                prop_assert!(requests.is_sorted_by_key(|request| request.time));
                prop_assert!(requests.iter().all(|request| request.block.checked_add(u64::from(request.blocks) - 1).is_some()));
            }
            Err(error) => prop_assert!(format!("{:#}", error).starts_with("t: "), "{:#}", error),
        }
    }
}
