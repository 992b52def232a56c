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
const ALIKE: [(Format, &str); 10] = [
    (Format::Spc, sample!("spc.csv")),
    (Format::DiskSim, sample!("disksim.txt")),
    (Format::Msr, sample!("msr.csv")),
    (Format::Systor, sample!("systor.csv")),
    (Format::Alibaba, sample!("alibaba.csv")),
    (Format::Csv, sample!("named.csv")),
    (Format::Blkparse, sample!("blkparse.txt")),
    (Format::Fio, sample!("fio2.txt")),
    (Format::Fio, sample!("fio3.txt")),
    (Format::Strace, sample!("strace.txt")),
];
const OTHERS: [(Format, &str); 4] = [
    (Format::Tencent, sample!("tencent.csv")),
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

fn warnings(bytes: impl AsRef<[u8]>) -> String {
    let mut trace = Trace::new("t", Cursor::new(bytes.as_ref().to_vec()), &Options::default()).unwrap();
    while trace.advance(1).unwrap() {}
    trace.warnings().join("\n")
}

/// A letter for each reference, by order of its block's appearance. A write's is a capital.
fn pattern_of(requests: &[Request]) -> String {
    let mut seen = Vec::new();
    let mut letter = |request: &Request, block| {
        let index = seen.iter().position(|&old| old == (request.file, block)).unwrap_or(seen.len());
        seen.extend((index == seen.len()).then_some((request.file, block)));
        char::from(index as u8 + if request.kind == Kind::Write { b'A' } else { b'a' })
    };
    let references =
        requests.iter().flat_map(|request| request.references().map(move |block| (request, block)));
    references.map(|(request, block)| letter(request, block)).collect()
}

fn pattern(text: &str) -> String {
    pattern_of(&read(text).1)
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
        [vec![2, 3, 1, 3, 4], vec![2, 3, 1, 3, 4], vec![7, 8, 3], vec![5, u64::MAX, 0, 5]]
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
fn encoding_and_delimiters_change_nothing() {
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
fn up_to_twenty_titles_are_skipped() {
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
        ("Timestamp,Offset,Size,IOType,VolumeID", sample!("tencent.csv")),
        ("a b c d", sample!("arc.txt")),
        ("block", sample!("blocks.txt")),
        ("Block ID", sample!("blocks.txt")),
    ] {
        assert_eq!(read(format!("{header}\n{text}")), read(text), "{header}");
    }
    assert_eq!(blocks("offset,size\n0,1\noffset,size\n4096,1\n"), [0, 1]);
}

#[test]
fn header_names_take_precedence_over_a_similar_public_format() {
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
fn keys_may_be_text() {
    let twitter = "0,ns:a,4,9,1,get,0\n0,ns:b,c,6,9,2,add,60\n1,ns:a,4,9,1,gets,0\n1,ns:a,4,0,1,delete,0\n2,ns:b,d,6,9,1,incr,0\n";
    assert_eq!(read(twitter).0, Format::Twitter);
    for (text, expected) in [
        (twitter, "aBaC"),
        (
            "op_time,key,key_size,op,op_count,size\n1,0a1f,4,GET_LEASE,1,0\n1,0a1f,4,SET_LEASE,1,9\n2,1e10,4,GET,1,9\n",
            "aAb",
        ),
        ("timestamp,cacheKey,OpType,objectSize\n1,/x,1,9\n2,/X,1,9\n3,/x,1,9\n", "aba"),
        ("key,size\n007,1\n7,1\nx,1\nkey,size\nkey,1\n007,1\n", "abcda"),
        ("key\napple\npear\napple\n", "aba"),
    ] {
        assert_eq!(pattern(text), expected, "{text}");
    }
    let by_number = Options { columns: Some("key=1,op=2".parse().unwrap()), ..Options::default() };
    for text in ["x,get\ny,set\nx,get\n", "name,op\nx,get\ny,set\nx,get\n"] {
        assert_eq!(pattern_of(&read_with(text, &by_number).unwrap().1), "aBa", "{text}");
    }
    assert!(refusal("key,size\nx,1\nThe end\n").starts_with("t: line 3: `The end` is not a row"));
    let late_text = format!("key,size\n{}x,1\n", "5,1\n".repeat(99));
    assert!(pattern(&late_text).ends_with("aab") && warnings(&late_text).contains("`x` was read as text"));
    assert!(refusal("key,size\n5,1\n#N/A,1\n").starts_with("t: line 3: the key `#N/A`"));
}

#[test]
fn a_column_may_repeat_its_row() {
    assert_eq!(pattern("key,op,op_count\n1,GET,2\n2,SET,1\n3,GET,0\n2,DELETE,2\n1,GET,3\n"), "aaBaaa");
    assert_eq!(pattern("offset,size,repeat\n0,8192,2\n0,0,5\n"), "abab");
    let storage = "op_time,block_id,block_id_size,io_size,io_offset,op_name,op_count,rs_shard_id\n\
                   1,f0,40,8192,0,getChunkData.Permanent,1,0\n\
                   2,f0,40,4096,4096,putChunk.Permanent,2,0\n\
                   3,f0,40,4096,4096,getChunkData.Permanent,1,1\n";
    assert_eq!(pattern(storage), "abBBc");
    assert!(warnings("key,count\n1,5\n").contains("--columns repeat=2"));
    assert!(refusal("key,repeat\n1,99999999999\n").contains("over the limit"));

    let mut trace = Trace::new("t", &b"key,repeat\n1,4000000000\n"[..], &Options::default()).unwrap();
    assert!(trace.advance(1).unwrap() && trace.batch().len() < 10_000);
}

#[test]
fn a_choice_between_formats_is_never_silent() {
    for (text, format, other) in [
        ("1538323200,16,16,0,7\n1538323201,8,1,1,7\n", Format::Tencent, "disksim"),
        ("0 0 16 1 1\n900 0 17 1 0\n", Format::DiskSim, "tencent"),
        ("1,5,28,4096,16\n1,6,28,4096,24\n", Format::CloudPhysics, "disksim"),
        ("0,16,512,R,0.5,1,2\n", Format::Spc, "msr"),
        ("128166372000000000,7,0,Read,512,512,9\n", Format::Msr, "spc"),
    ] {
        assert_eq!(read(text).0, format);
        assert!(warnings(text).contains(other) && warnings(text).contains(format.name()), "{text}");
    }
    let either = "1538323200,16,16,1,1\n";
    assert_eq!(
        refusal(either),
        "t: line 1: the rows fit the formats disksim and tencent: choose one with --format"
    );
    let chosen = Options { format: Some(Format::Tencent), ..Options::default() };
    assert_eq!(pattern_of(&read_with(either, &chosen).unwrap().1), "AB");
    assert!(warnings("1538323200,16,16,0,\n").contains("read as arc"));
    // Alibaba's shape, and its own unit.
    assert_eq!(read("device,op,offset,size,time\n0,R,0,1,1\n0,R,0,1,3\n").1[1].time, 2_000_000_000);
    for (_, text) in ALIKE.into_iter().chain(OTHERS) {
        assert!(!warnings(text).contains("--format"), "{text}");
    }
}

#[test]
fn a_time_that_jumps_by_years_is_reported() {
    assert!(
        warnings("time,offset\n0,0\n1,0\n1700000000,0\n")
            .starts_with("t: line 4: the time jumps forward by 53.9 years")
    );
    assert!(
        warnings("0,8,512,R,1700000000\n0,8,512,R,0\n").starts_with("t: line 2: the time jumps back by 53.9")
    );
    let mut binary = oracle(&[1, 2]);
    binary[24..28].copy_from_slice(&1_700_000_000u32.to_le_bytes());
    assert!(warnings(binary).starts_with("t: the time jumps forward"));
    assert_eq!(warnings("time,offset\n1700000000,0\n1720000000,0\n1740000000,0\n"), "");
}

#[test]
fn a_programs_output_may_cut_an_strace_log_anywhere() {
    for (lines, expected) in [
        ("write(1, \"done\\n\", 5done\n) = 5", &[0][..]),
        ("write(1, \"...\", 9# a \"b\n+++ b/file\n% time\nf(x) = 1\n3.5 :)\n# c) = 9", &[0]),
        ("write(1, \":) \\\"\", 4:) \") = 4", &[0]),
        ("plain output\nprintf(\"x\");\nread(fd, buffer,\n+++ b/file", &[0]),
        ("name? read(3, \"\"..., 4096) = 4096", &[0, 1]),
        ("doneread(3, \"\"..., 4096) = 4096", &[0, 1]),
        ("42 read(3, \"\"..., 4096) = 4096", &[0, 1]),
        ("> [pid 7] read(3, \"\"..., 4096) = 4096", &[0, 1]),
        ("read(3, one\ntwo (\"\"..., 4096) = 4096", &[0, 1]),
        ("pread64(3, a, b\"\"..., 4096, 20480) = 4096", &[5, 0]),
        ("lseek(3, 8192, SEEK_SETout\n) = 8192", &[2]),
        ("[pid 7] read(3, out\n <unfinished ...>\nmore[pid 7] <... read resumed>\"\", 4096) = 4096", &[0, 1]),
        ("vmsplice(3, [], 1, 0) = 4096\nprocess_vm_readv(3, [], 1, [], 1, 0) = 4096", &[0]),
    ] {
        let log = format!("open(\"/a\", O_RDONLY) = 3\n{lines}\nread(3, \"\"..., 4096) = 4096\n");
        assert_eq!(blocks(&log), expected, "{log}");
    }
    assert!(
        warnings("creat(\"/a\", 0) = 3\nhello\nwrite(3, \"\", 1) = 1\n")
            .starts_with("t: line 2: skipped the program's")
    );
    assert!(refusal("close(3) = 0\nread(3, \"ab\nclose(4) = 0\n").contains("`read(3, \"ab` is not a whole"));
}

#[test]
fn a_child_changes_only_its_own_descriptors() {
    let opens = (3..200)
        .map(|fd| format!("1 open(\"/{fd}\", {}) = {fd}\n", if fd == 70 { "O_CLOEXEC" } else { "0" }));
    let mut log = opens.collect::<String>()
        + "1 fork() = 2\n2 close_range(63, 64, 0) = 0\n2 close_range(128, 4294967295, CLOSE_RANGE_CLOEXEC) = 0\n\
           2 pread64(199, \"\", 1, 0) = 1\n2 execve(\"/b\", [], []) = 0\n1 close(62) = 0\n";
    for task in [1, 2] {
        log.extend(
            [62, 63, 64, 65, 70, 127, 128]
                .map(|fd| format!("{task} pread64({fd}, \"\", 1, {}) = 1\n", fd * 4096)),
        );
    }
    assert_eq!(blocks(log), [0, 63, 64, 65, 70, 127, 128, 62, 65, 127]);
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

    /// Any damaged trace is either read or rejected with its name in the error, and never causes a panic.
    #[test]
    fn fuzz(
        sample in 0..16usize,
        format in prop::option::weighted(0.3, prop::sample::select(Format::ALL)),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..8usize, 0..PIECES.len() * 2, any::<u8>()), 1..6),
    ) {
        let mut bytes = match ALIKE.iter().chain(&OTHERS).nth(sample) {
            Some((_, text)) => text.as_bytes().to_vec(),
            None if sample == 14 => oracle(&[1, 2, 3]),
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
