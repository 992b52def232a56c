//! What the engine needs from whoever runs it.

use core::ops::DerefMut;

/// Whoever runs an [`Engine`](super::Engine): the kernel or a simulator. All tables are allocated in
/// [`Engine::new`](super::Engine::new).
pub trait Host {
    /// A counted reference to the data of one block, or `()` where there are no data.
    type Page: Clone;
    /// An array of fixed length.
    type Table<T>: DerefMut<Target = [T]>;

    /// Makes a table, or `None` for lack of memory.
    fn table<T>(len: usize, fill: impl FnMut() -> T) -> Option<Self::Table<T>>;
}
