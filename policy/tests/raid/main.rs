//! The strip cache and its policies, through the calls that the module makes.

mod auto;
mod coherence;
mod geometry;
mod policies;

use forerun_policy::allocator::Allocator;
use forerun_policy::raid::{Engine, Geometry, Host, Level, Policy, Settings, Tunable};

/// A page is the version of the block that it was read from.
struct Versions;

impl Host for Versions {
    type Page = u64;
}

impl Allocator for Versions {
    type Array<T> = Vec<T>;

    fn array<T>(len: usize, fill: impl FnMut() -> T) -> Option<Vec<T>> {
        (len < 1 << 24).then(|| std::iter::repeat_with(fill).take(len).collect())
    }
}

/// Sectors in a strip of the paper's array.
const STRIP: u64 = 128;

fn papers_array(policy: Policy, cache_strips: u64) -> Engine<Versions> {
    let geometry = Geometry::new(Level::Raid5, Geometry::LEFT_SYMMETRIC, 5, STRIP * 512, 1 << 34).unwrap();
    Engine::new(geometry, cache_strips * STRIP * 512, Settings::new(policy)).unwrap()
}

fn tune(engine: &mut Engine<Versions>, name: &str, value: u64) {
    assert!(Tunable::find(name).unwrap().set(&mut engine.settings, value));
}
