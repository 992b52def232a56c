//! The tables in sysfs, two of them writable. Each row is a line of `key=value` fields.

use core::fmt;

use super::super::counters::Counter;
use super::super::file_type::{Extension, FileTypes, Kind};
use super::super::math::{MILLISECOND, SECOND, divide, narrow};
use super::super::settings::Key;
use super::engine::Engine;
use super::growth::STOCK_AHEAD;
use super::host::Host;
use super::survival::LifeTable;

/// One of the tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// Each device's cost, and whether it is left to stock Linux.
    Devices,
    /// Each memory cgroup's page lifetimes.
    Cgroups,
    /// The budget of each cgroup on each device.
    Accounts,
    /// The streams of the last minute.
    Streams,
    /// Extensions and their kinds. Writable.
    FileTypes,
    /// The run-length histograms of each kind. Writable.
    Learned,
}

impl Listing {
    /// Every table.
    pub const ALL: [Self; 6] =
        [Self::Devices, Self::Cgroups, Self::Accounts, Self::Streams, Self::FileTypes, Self::Learned];

    /// The table's file name in sysfs.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Devices => "devices",
            Self::Cgroups => "cgroups",
            Self::Accounts => "accounts",
            Self::Streams => "streams",
            Self::FileTypes => "file_types",
            Self::Learned => "learned",
        }
    }
}

/// Why a row was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowError {
    /// The table cannot be written.
    ReadOnly,
    /// This field is missing or invalid.
    Field(&'static str),
    /// There is no room for another extension.
    Full,
}

impl fmt::Display for RowError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ReadOnly => out.write_str("it is read-only"),
            Self::Field("extension") => write!(out, "extension= takes {}", Extension::RULE),
            Self::Field("kind") => {
                out.write_str("kind= takes one of")?;
                Kind::ALL.iter().try_for_each(|kind| write!(out, " {}", kind.name()))
            }
            Self::Field(name) => write!(out, "{name}= takes what this file showed"),
            Self::Full => write!(out, "it holds at most {} extensions", FileTypes::CAPACITY),
        }
    }
}

/// A kernel's device number, as `major:minor`.
struct DeviceNumber(u32);

impl fmt::Display for DeviceNumber {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.0 >> 20, self.0 & 0xf_ffff)
    }
}

fn field<T>(row: &str, key: &'static str, parse: impl Fn(&str) -> Option<T>) -> Result<T, RowError> {
    let value = row.split_ascii_whitespace().find_map(|field| field.strip_prefix(key)?.strip_prefix('='));
    value.and_then(parse).ok_or(RowError::Field(key))
}

fn kib(pages: u64) -> u64 {
    pages.saturating_mul(4)
}

type Sink<'a> = &'a mut dyn FnMut(fmt::Arguments<'_>);

impl<H: Host> Engine<H> {
    /// Gives each row of a table to `row`, which must not sleep.
    pub fn list(&self, listing: Listing, now: u64, row: Sink<'_>) {
        match listing {
            Listing::Devices => self.list_devices(now, row),
            Listing::Cgroups => self.list_cgroups(now, row),
            Listing::Accounts => self.list_accounts(now, row),
            Listing::Streams => self.list_streams(now, row),
            Listing::FileTypes => {
                for (extension, kind) in self.file_types.iter() {
                    row(format_args!("extension={extension} kind={}", kind.name()));
                }
            }
            Listing::Learned => {
                for (kind, [elsewhere, from_start]) in Kind::ALL.iter().zip(self.state.learned.iter()) {
                    let (from_start, elsewhere) = (from_start.load(), elsewhere.load());
                    row(format_args!("kind={} from_start={from_start} elsewhere={elsewhere}", kind.name()));
                }
            }
        }
    }

    /// Writes one row, whole or not at all.
    pub fn store_row(&self, listing: Listing, row: &str) -> Result<(), RowError> {
        let kind = field(row, "kind", Kind::named);
        match listing {
            Listing::FileTypes => {
                let extension = field(row, "extension", |text| Extension::new(text.as_bytes()))?;
                self.file_types.set(extension, kind?).map_err(|_| RowError::Full)
            }
            Listing::Learned => {
                let kind = kind?;
                let tables =
                    [field(row, "elsewhere", LifeTable::parse)?, field(row, "from_start", LifeTable::parse)?];
                let shared = self.state.learned.get(kind as usize).into_iter().flatten();
                shared.zip(&tables).for_each(|(shared, table)| shared.store(table));
                Ok(())
            }
            _ => Err(RowError::ReadOnly),
        }
    }

    fn list_devices(&self, now: u64, row: Sink<'_>) {
        // Devices that have fallen back come first, in case the output is truncated.
        for stock in [true, false] {
            let may_fall_back = self.settings.get(Key::FallbackSeconds) != 0;
            let devices = self.state.devices.0.iter().filter(|(_, _, device)| device.is_read());
            let devices =
                devices.filter(|(_, _, device)| (may_fall_back && now < device.stock_until.get()) == stock);
            for (number, _, device) in devices {
                let cost = device.cost();
                row(format_args!(
                    "device={} latency_us={} request_us={} bandwidth_kib={} cost={} state={}",
                    DeviceNumber(narrow(number)),
                    cost.latency() / 1000,
                    cost.request.saturating_mul(cost.page_nanos) / 1000,
                    divide(4 * SECOND, cost.page_nanos),
                    if device.meter.is_measured() { "measured" } else { "assumed" },
                    if stock { "stock" } else { "active" },
                ));
            }
        }
    }

    fn list_cgroups(&self, now: u64, row: Sink<'_>) {
        let default = u64::from(self.settings.get(Key::DefaultLifetimeMs)).saturating_mul(MILLISECOND);
        for evicting in [true, false] {
            for (id, last_used, cgroup) in self.state.cgroups.iter() {
                let lifetime = cgroup.lifetime(now, default);
                if lifetime.is_some() != evicting || now.saturating_sub(last_used) > 600 * SECOND {
                    continue;
                }
                let measured = |figure: u64| if evicting { figure } else { default } / MILLISECOND;
                row(format_args!(
                    "cgroup={id} lifetime_ms={} short_lifetime_ms={} long_lifetime_ms={} evictions_timed={} streams={}",
                    lifetime.unwrap_or(default) / MILLISECOND,
                    measured(cgroup.short_lifetime.get()),
                    measured(cgroup.long_lifetime.get()),
                    cgroup.evictions.get(),
                    cgroup.streams(),
                ));
            }
        }
    }

    fn list_accounts(&self, now: u64, row: Sink<'_>) {
        // Accounts in deficit come first, in case the output is truncated.
        for in_deficit in [true, false] {
            self.state.ledgers.for_each(|ledger| {
                if ledger.in_deficit != in_deficit
                    || now.saturating_sub(ledger.account.last_used()) > 60 * SECOND
                {
                    return;
                }
                let (nanos, pages) = ledger.account.balances();
                row(format_args!(
                    "device={} cgroup={} balance_us={} balance_kib={} saved_ms={} ahead_kib={} state={}",
                    DeviceNumber(ledger.disk),
                    ledger.cgroup,
                    nanos / 1000,
                    pages.saturating_mul(4),
                    ledger.account.saved() / 1_000_000,
                    kib(ledger.growth.allowed(STOCK_AHEAD)),
                    if in_deficit { "deficit" } else { "credit" },
                ));
            });
        }
    }

    fn list_streams(&self, now: u64, row: Sink<'_>) {
        // Most recently active first, in case the output is truncated.
        for ages in [0..SECOND, SECOND..60 * SECOND] {
            self.state.streams.0.for_each(|stream| {
                if !ages.contains(&now.saturating_sub(stream.last_used)) {
                    return;
                }
                let (short, long) = stream.rate.per_second();
                row(format_args!(
                    "device={} inode={} page={} pattern={} window_kib={} ideal_kib={} short_rate_kib={} long_rate_kib={}",
                    DeviceNumber(stream.file.device),
                    stream.file.inode,
                    stream.shape.start_of(stream.here),
                    match stream.shape.counter() {
                        Counter::ForwardStreams => "forward",
                        Counter::BackwardStreams => "backward",
                        _ => "strided",
                    },
                    kib(stream.shape.footprint().saturating_mul(stream.window.into())),
                    kib(stream.ideal.into()),
                    kib(short),
                    kib(long),
                ));
            });
        }
    }
}
