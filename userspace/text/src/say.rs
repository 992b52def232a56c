//! Messages on standard error.

use std::{
    fmt::Display,
    io::{self, Write},
};

use crate::inert;

/// Prints one escaped line, prefixed with the program's name. Write errors are ignored.
pub fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "forerun: {}", inert(message.to_string().as_bytes()));
}
