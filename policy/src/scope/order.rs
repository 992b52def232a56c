//! The line that makes, changes or removes a rule: `cgroup=PATH` or `device=MAJOR:MINOR`, then `KEY=VALUE` fields.

use core::fmt::{self, Write};

use super::super::settings::{Key, SETTINGS};

/// The value that takes a setting out of a rule.
pub const INHERIT: &str = "inherit";
/// In bytes. A Kubernetes container's cgroup takes about 200.
pub const LONGEST_PATH: usize = u8::MAX as usize;
/// As in the kernel's `dev_t`.
pub(super) const MINOR_BITS: u32 = 20;

/// Why a line was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OrderError {
    /// It does not begin with a cgroup or a device.
    Target,
    /// The cgroup's path is not one that a cgroup could have here.
    Path,
    /// A field is no setting.
    Setting,
    /// This setting does not take the value.
    Value(Key),
    /// A trial must name a cgroup.
    TrialOfDevice,
}

impl fmt::Display for OrderError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Target => out.write_str("a rule begins with cgroup=PATH or device=MAJOR:MINOR"),
            Self::Path => write!(
                out,
                "a cgroup's path begins with /, has no . or .., and is {LONGEST_PATH} bytes at most"
            ),
            Self::Setting => out.write_str("a rule's other fields are SETTING=VALUE"),
            Self::Value(key) => {
                write!(out, "{} takes {} or {INHERIT}", key.setting().name, key.setting().values)
            }
            Self::TrialOfDevice => out.write_str("a trial begins with cgroup=PATH"),
        }
    }
}

/// A device, or else a cgroup. Each component of the path has a slash before it, so the root's path is empty.
pub(super) struct Target {
    pub(super) device: u32,
    pub(super) path_length: u8,
    path: [u8; LONGEST_PATH],
}

impl Target {
    fn parse(field: &str) -> Result<Self, OrderError> {
        let mut target = Self { device: 0, path_length: 0, path: [0; LONGEST_PATH] };
        match field.split_once('=') {
            Some(("device", number)) => target.device = device_number(number).ok_or(OrderError::Target)?,
            Some(("cgroup", "/")) => {}
            Some(("cgroup", path)) => target.fill_path(path).ok_or(OrderError::Path)?,
            _ => return Err(OrderError::Target),
        }
        Ok(target)
    }

    fn fill_path(&mut self, text: &str) -> Option<()> {
        for byte in unescape(text) {
            *self.path.get_mut(usize::from(self.path_length))? = byte?;
            self.path_length = self.path_length.checked_add(1)?;
        }
        let mut names = self.path().strip_prefix(b"/")?.split(|byte| *byte == b'/');
        names.all(|name| !matches!(name, b"" | b"." | b"..") && !name.contains(&0)).then_some(())
    }

    pub(super) fn path(&self) -> &[u8] {
        self.path.get(..self.path_length.into()).unwrap_or_default()
    }

    pub(super) fn is_cgroup(&self) -> bool {
        self.device == 0
    }
}

fn device_number(text: &str) -> Option<u32> {
    let (major, minor) = text.split_once(':')?;
    let minor = minor.parse::<u32>().ok().filter(|minor| minor >> MINOR_BITS == 0)?;
    Some(major.parse::<u32>().ok()?.checked_mul(1 << MINOR_BITS)? | minor).filter(|number| *number != 0)
}

/// A line that has been checked.
pub struct Order {
    pub(super) target: Target,
    /// For each setting that the line names: its value, or nothing to inherit it.
    pub(super) changes: [Option<Option<u32>>; SETTINGS.len()],
}

impl Order {
    /// Reads one line.
    pub fn parse(line: &str) -> Result<Self, OrderError> {
        let mut fields = line.split_ascii_whitespace();
        let target = Target::parse(fields.next().ok_or(OrderError::Target)?)?;
        let mut order = Self { target, changes: [None; SETTINGS.len()] };
        for field in fields {
            let (name, text) = field.split_once('=').ok_or(OrderError::Setting)?;
            let mut slots = Key::ALL.into_iter().zip(&mut order.changes);
            let (key, change) =
                slots.find(|(key, _)| key.setting().name == name).ok_or(OrderError::Setting)?;
            let value = || key.setting().parse(text).ok_or(OrderError::Value(key));
            *change = Some((text != INHERIT).then(value).transpose()?);
        }
        Ok(order)
    }

    pub(super) fn sets_a_value(&self) -> bool {
        self.changes.iter().flatten().any(Option::is_some)
    }
}

/// Bytes as one field: all but printable ASCII, and the backslash, are `\ooo`, as in `/proc/mounts`.
pub struct Escaped<I>(pub I);

impl<I: Iterator<Item = u8> + Clone> fmt::Display for Escaped<I> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.clone().try_for_each(|byte| match byte.is_ascii_graphic() && byte != b'\\' {
            true => out.write_char(byte.into()),
            false => write!(out, "\\{byte:03o}"),
        })
    }
}

/// Undoes [`Escaped`]. A backslash without a byte's three octal digits gives nothing in its place.
pub fn unescape(text: &str) -> impl Iterator<Item = Option<u8>> + '_ {
    let mut bytes = text.bytes();
    core::iter::from_fn(move || {
        Some(match bytes.next()? {
            b'\\' => (0..3).try_fold(0u8, |value, _| {
                value.checked_mul(8)?.checked_add(char::from(bytes.next()?).to_digit(8)? as u8)
            }),
            byte => Some(byte),
        })
    })
}
