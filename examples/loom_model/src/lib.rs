//! A visit counter on top of the cache, with one right and one wrong way to count.
//!
//! `tests/model.rs` lets loom tell them apart:
//!
//! ```sh
//! RUSTFLAGS="--cfg loom" cargo test --manifest-path examples/loom_model/Cargo.toml
//! ```
//!
//! In a model of your own:
//! - Build the cache inside the model, and give it a `ManualClock` if it has deadlines.
//! - No background thread starts, so call `purge_expired` where `sweep_every` would.
//! - A panic under a shard lock ends the model, because loom's mutex is poisoned by it.

use sharded_lru::{Cache, Compute};

/// Visits for each page. Clones share the counts.
#[derive(Clone, Default)]
pub struct Visits(Cache<&'static str, u32>);

impl Visits {
    pub fn of(&self, page: &'static str) -> u32 {
        self.0.get(page).unwrap_or(0)
    }

    /// Wrong: another thread can count between the two calls.
    pub fn count_in_two_steps(&self, page: &'static str) {
        self.0.insert(page, self.of(page) + 1);
    }

    pub fn count_atomically(&self, page: &'static str) {
        self.0
            .compute(page, |visits| Compute::Set(visits.unwrap_or(&0) + 1));
    }
}
