//! The advice of `fadvise` and `madvise`.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Advice {
    #[default]
    Normal,
    Random,
    Sequential,
    WillNeed,
    DontNeed,
    NoReuse,
}
