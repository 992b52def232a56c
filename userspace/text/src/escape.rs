//! Escapes untrusted text, so that it is safe to print on one line.

use std::{fmt::Write, os::unix::ffi::OsStrExt, path::Path};

/// Escapes, as `\xNN`, every byte that is not valid UTF-8 or that a terminal would interpret.
///
/// A backslash is not escaped, so the function is idempotent.
pub fn inert(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if needs_escaping(character) {
                push_hex(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(character);
            }
        }
        push_hex(&mut text, chunk.invalid());
    }
    text
}

/// [`inert`] for a path.
pub fn inert_path(path: impl AsRef<Path>) -> String {
    inert(path.as_ref().as_os_str().as_bytes())
}

/// Control characters, line and paragraph separators, and bidirectional overrides.
fn needs_escaping(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn push_hex(text: &mut String, bytes: &[u8]) {
    for byte in bytes {
        // Writing to a `String` cannot fail.
        let _ = write!(text, "\\x{byte:02x}");
    }
}

#[cfg(test)]
mod tests {
    use super::inert;

    #[test]
    fn only_control_and_invalid_bytes_are_escaped() {
        assert_eq!(inert("naïve \"<b>\"".as_bytes()), "naïve \"<b>\"");
        assert_eq!(inert(b"a\n\x1b[2J\xff"), r"a\x0a\x1b[2J\xff");
        assert_eq!(inert("\u{202e}\u{9b}".as_bytes()), r"\xe2\x80\xae\xc2\x9b");
    }
}
