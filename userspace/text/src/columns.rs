//! Truncates text to a width in terminal columns.

use unicode_width::UnicodeWidthChar;

/// The longest prefix that fits.
pub fn head(text: &str, columns: usize) -> String {
    fitting(text.chars(), columns).collect()
}

/// The text if it fits, or else `..` and its end, which is the more useful part of a path.
pub fn tail(text: &str, columns: usize) -> String {
    if head(text, columns) == text {
        return text.to_owned();
    }
    let end: Vec<_> = fitting(text.chars().rev(), columns.saturating_sub(2)).collect();
    "..".chars().chain(end.into_iter().rev()).collect()
}

fn fitting(characters: impl Iterator<Item = char>, columns: usize) -> impl Iterator<Item = char> {
    let mut used = 0;
    characters.take_while(move |character| {
        used += character.width().unwrap_or(0);
        used <= columns
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_characters_take_two_columns() {
        assert_eq!(head("a長いb", 4), "a長");
        assert_eq!(tail("/長い/名前", 10), "/長い/名前");
        assert_eq!(tail("/長い/名前", 8), "../名前");
        assert_eq!(tail("/usr/bin/cc", 8), "..bin/cc");
    }
}
