//! A disk that takes requests in the order of their arrival.

use super::parallel::Parallel;
use super::rotating::Rotating;
use super::{Medium, Parameters, Profile};

/// A disk that does not reorder, so that each completion is known at once. [`Drive`](super::Drive) adds the queue.
#[derive(Clone, Debug)]
pub struct Timing(Model);

#[derive(Clone, Debug)]
enum Model {
    Rotating(Rotating),
    Parallel(Parallel),
}

impl Timing {
    /// An idle disk of `capacity` bytes.
    pub const fn new(profile: Profile, capacity: u64) -> Self {
        Self::with_parameters(profile.parameters(), capacity)
    }

    /// Likewise, for any disk.
    pub const fn with_parameters(parameters: Parameters, capacity: u64) -> Self {
        Self(match parameters.medium {
            Medium::Rotating(platters) => Model::Rotating(Rotating::new(&parameters, platters, capacity)),
            Medium::Parallel { iops, merged_bytes } => {
                Model::Parallel(Parallel::new(&parameters, iops, merged_bytes))
            }
        })
    }

    /// Queues a read that arrives at `now`, and returns when it completes.
    pub fn submit(&mut self, now: u64, offset: u64, bytes: u64) -> u64 {
        self.serve(now, offset, bytes, false)
    }

    /// Likewise, for a read or a write.
    pub fn serve(&mut self, now: u64, offset: u64, bytes: u64, is_write: bool) -> u64 {
        match &mut self.0 {
            Model::Rotating(disk) if is_write => disk.write(now, offset, bytes),
            Model::Rotating(disk) => disk.read(now, offset, bytes),
            Model::Parallel(disk) => disk.serve(now, offset, bytes, is_write),
        }
    }

    pub(super) fn rotating(&self) -> Option<&Rotating> {
        match &self.0 {
            Model::Rotating(disk) => Some(disk),
            Model::Parallel(_) => None,
        }
    }
}
