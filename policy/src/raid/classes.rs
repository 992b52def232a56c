//! Read costs are measured by class, because the reads that prefetching avoids are not typical: a disk with its own
//! cache serves a read near the previous one a hundred times faster than one that needs a seek.

/// Every read is far or near, and may be part of a stream too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Far,
    /// Widening an earlier miss would have avoided it.
    Near,
    Stream,
}

/// How a read relates to earlier ones.
#[derive(Clone, Copy, Default)]
pub(super) struct Access {
    pub(super) is_near: bool,
    /// It continues a stream, in either direction.
    pub(super) is_sequential: bool,
    /// Its stream had been read ahead as far as this.
    pub(super) was_prefetched: bool,
}

impl Access {
    pub(super) fn distance(self) -> Class {
        if self.is_near { Class::Near } else { Class::Far }
    }
}

/// A value for each [`Class`].
#[derive(Clone, Copy, Default)]
pub(super) struct ByClass<T>(pub(super) [T; 3]);

impl<T> ByClass<T> {
    pub(super) fn of(&self, class: Class) -> &T {
        let [far, near, stream] = &self.0;
        match class {
            Class::Far => far,
            Class::Near => near,
            Class::Stream => stream,
        }
    }

    pub(super) fn of_mut(&mut self, class: Class) -> &mut T {
        let [far, near, stream] = &mut self.0;
        match class {
            Class::Far => far,
            Class::Near => near,
            Class::Stream => stream,
        }
    }
}
