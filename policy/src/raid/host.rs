//! What the engine needs from the kernel or a simulator.

use super::super::allocator::Allocator;

/// The environment of an [`Engine`](super::Engine): the kernel or a simulator. All tables are allocated in
/// [`Engine::new`](super::Engine::new).
pub trait Host: Allocator {
    /// A counted reference to the data of one block, or `()` where there are no data.
    type Page: Clone;
}
