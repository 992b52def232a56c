//! Messages on standard error.

use std::{
    fmt::Display,
    io::{self, Write},
};

use crate::inert;

/// Prints one inert line after the program's name. Work goes on even if standard error has been closed.
pub fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "forerun: {}", inert(message.to_string().as_bytes()));
}
