//! The only memory that a policy gets: arrays of fixed length, when it is set up.

use core::ops::DerefMut;

/// The kernel's heap, or a simulator's.
pub trait Allocator {
    /// Storage of a fixed length.
    type Array<T>: DerefMut<Target = [T]>;

    /// Allocates, or returns `None` if memory is short. May sleep.
    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Option<Self::Array<T>>;
}
