//! The readahead tables on the heap, under trylocks like the module's.

use std::sync::Mutex;

use forerun_policy::allocator::Allocator;
use forerun_policy::readahead::Host;

/// Trylock attempts before giving up, as in the module.
const ATTEMPTS: usize = 256;

pub struct Heap;

impl Allocator for Heap {
    type Array<T> = Vec<T>;

    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Option<Vec<T>> {
        Some(std::iter::repeat_with(fill).take(length).collect())
    }
}

impl Host for Heap {
    type Lock<T> = Mutex<T>;

    fn lock<T>(value: T) -> Mutex<T> {
        Mutex::new(value)
    }

    fn try_with<T, R>(lock: &Mutex<T>, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        (0..ATTEMPTS).find_map(|_| lock.try_lock().ok()).map(|mut value| work(&mut value))
    }

    fn cpu() -> usize {
        0
    }
}
