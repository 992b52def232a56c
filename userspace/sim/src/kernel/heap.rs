//! The policies' tables on the heap, for one thread.

use std::cell::RefCell;

use forerun_policy::allocator::Allocator;
use forerun_policy::readahead::Host;

pub struct Heap;

impl Allocator for Heap {
    type Array<T> = Vec<T>;

    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Option<Vec<T>> {
        let mut array = Vec::new();
        array.try_reserve_exact(length).ok()?;
        array.resize_with(length, fill);
        Some(array)
    }
}

impl Host for Heap {
    type Lock<T> = RefCell<T>;

    fn lock<T>(value: T) -> RefCell<T> {
        RefCell::new(value)
    }

    fn try_with<T, R>(lock: &RefCell<T>, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock.try_borrow_mut().ok().map(|mut value| work(&mut value))
    }

    fn cpu() -> usize {
        0
    }
}
