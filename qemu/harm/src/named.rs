//! The cases in `named.txt`.

/// Each name with its text, which names no disk.
pub fn named() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("named.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.split_once(": "))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_named_case_parses() {
        assert!(super::named().count() > 0);
        for (name, text) in super::named() {
            assert!(text.parse::<crate::Case>().is_ok(), "{name}");
        }
    }
}
