//! Reads a recording as a stream. Memory grows with its files and processes, not with its events.

use std::{cmp::Ordering, collections::HashMap, fs::File, io::Read, path::Path};

use anyhow::{Context, Result, bail};

use crate::{
    DeviceCost, DeviceId, Event, FileId, FileInfo, Header, Kind, ProcessInfo,
    codec::{Codec, Record},
    frame::{Frame, FrameReader},
    varint::Fields,
};

/// How a recording ends. All events before that point are sound in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Complete,
    /// The recorder was killed, ran out of disk, or is still running.
    CutShort,
    /// The frame at this byte fails its checksum or makes no sense.
    Damaged {
        at: u64,
    },
}

pub struct Reader<R: Read = File> {
    frames: FrameReader<R>,
    header: Header,
    codec: Codec,
    frame: Vec<u8>,
    position: usize,
    files: Vec<FileInfo>,
    processes: HashMap<u32, ProcessInfo>,
    costs: HashMap<DeviceId, DeviceCost>,
    lost_events: u64,
    unknown_records: u64,
    ending: Option<Ending>,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let opened = File::open(path).map_err(anyhow::Error::from).and_then(Self::new);
        opened.with_context(|| format!("cannot read {}", path.display()))
    }
}

impl<R: Read> Reader<R> {
    /// `input` needs no buffer: each frame is read whole.
    pub fn new(input: R) -> Result<Self> {
        let mut frames = FrameReader::new(input)?;
        let mut header = Vec::new();
        match frames.read(&mut header)? {
            Frame::Whole => {}
            Frame::Torn => bail!("it ends inside its header"),
            Frame::Damaged => bail!("its header is damaged"),
        }
        Ok(Self {
            frames,
            header: serde_json::from_slice(&header).context("its header is damaged")?,
            codec: Codec::new(),
            frame: Vec::new(),
            position: 0,
            files: Vec::new(),
            processes: HashMap::new(),
            costs: HashMap::new(),
            lost_events: 0,
            unknown_records: 0,
            ending: None,
        })
    }

    /// `None` at the end, also of a torn or damaged recording: show [`Reader::warnings`] then.
    pub fn next_event(&mut self) -> Result<Option<Event>> {
        while self.ending.is_none() {
            if self.position == self.frame.len() {
                self.next_frame()?;
                continue;
            }
            match self.next_record() {
                Some(Record::Event(event)) if self.knows_file_of(&event) => {
                    if let Kind::Lost { events } = event.kind {
                        self.lost_events = self.lost_events.saturating_add(events);
                    }
                    return Ok(Some(event));
                }
                Some(Record::File(id, file)) => match id.index().cmp(&self.files.len()) {
                    Ordering::Less => self.files[id.index()] = file,
                    Ordering::Equal => self.files.push(file),
                    Ordering::Greater => self.stop_at_damage(),
                },
                Some(Record::Process(pid, process)) => drop(self.processes.insert(pid, process)),
                Some(Record::Cost(cost)) => drop(self.costs.insert(cost.device, cost)),
                Some(Record::End) => self.ending = Some(Ending::Complete),
                Some(Record::Unknown) => self.unknown_records += 1,
                Some(Record::Event(_)) | None => self.stop_at_damage(),
            }
        }
        Ok(None)
    }

    /// Of the format.
    pub fn version(&self) -> u32 {
        self.frames.version
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The latest description of a file.
    ///
    /// # Panics
    ///
    /// If `id` did not come from one of this reader's events.
    pub fn file(&self, id: FileId) -> &FileInfo {
        &self.files[id.index()]
    }

    /// The files so far, by [`FileId::index`].
    pub fn files(&self) -> &[FileInfo] {
        &self.files
    }

    /// The latest description of a process.
    pub fn process(&self, pid: u32) -> Option<&ProcessInfo> {
        self.processes.get(&pid)
    }

    /// What reads cost on a device. It comes after the last event, so a recording that was cut short has none.
    pub fn cost(&self, device: DeviceId) -> Option<&DeviceCost> {
        self.costs.get(&device)
    }

    /// The sum of the [`Kind::Lost`] events so far.
    pub fn lost_events(&self) -> u64 {
        self.lost_events
    }

    /// `None` until the last event has been read.
    pub fn ending(&self) -> Option<Ending> {
        self.ending
    }

    /// One line for each way in which the data is incomplete, to show beside anything made from it.
    /// The lines hold text from the recording: make them inert.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.lost_events > 0 {
            warnings.push(format!(
                "{} events were lost while recording, so counts are too low",
                self.lost_events
            ));
        }
        match self.ending {
            Some(Ending::CutShort) => {
                warnings
                    .push("the recording was cut short: it is read up to its last whole frame".to_owned());
            }
            Some(Ending::Damaged { at }) => {
                warnings.push(format!("the recording is damaged at byte {at}: it is read up to there"));
            }
            Some(Ending::Complete) | None => {}
        }
        if self.unknown_records > 0 {
            warnings.push(format!("{} records from a later release were skipped", self.unknown_records));
        }
        let missing = self.header.missing.iter();
        warnings.extend(missing.map(|(what, why)| format!("missing from the recording: {what} ({why})")));
        warnings
    }

    fn next_frame(&mut self) -> Result<()> {
        let frame = self.frames.read(&mut self.frame).context("cannot read the recording")?;
        self.position = 0;
        self.codec = Codec::new();
        match frame {
            Frame::Whole => {}
            Frame::Torn => self.ending = Some(Ending::CutShort),
            Frame::Damaged => self.stop_at_damage(),
        }
        Ok(())
    }

    fn next_record(&mut self) -> Option<Record> {
        let (&tag, rest) = self.frame[self.position..].split_first()?;
        let mut rest = Fields(rest);
        let fields = Fields(rest.bytes()?);
        self.position = self.frame.len() - rest.0.len();
        self.codec.decode(tag, fields)
    }

    fn knows_file_of(&self, event: &Event) -> bool {
        event.kind.file().is_none_or(|file| file.index() < self.files.len())
    }

    fn stop_at_damage(&mut self) {
        self.ending = Some(Ending::Damaged { at: self.frames.start });
    }
}
