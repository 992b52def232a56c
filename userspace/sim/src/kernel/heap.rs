//! The readahead tables on the heap, for one thread.

use std::cell::RefCell;

use forerun_policy::readahead::Host;

pub struct Heap;

impl Host for Heap {
    type Lock<T> = RefCell<T>;
    type Array<T> = Vec<T>;

    fn lock<T>(value: T) -> RefCell<T> {
        RefCell::new(value)
    }

    fn try_with<T, R>(lock: &RefCell<T>, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock.try_borrow_mut().ok().map(|mut value| work(&mut value))
    }

    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Option<Vec<T>> {
        Some(std::iter::repeat_with(fill).take(length).collect())
    }

    fn cpu() -> usize {
        0
    }
}
