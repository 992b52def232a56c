//! The models against measurements of real devices. `docs/disks.md` credits each figure.

mod load;
mod measured;
mod rules;
