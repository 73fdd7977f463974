//! What the randomised tests and the memory tests share.

use sharded_lru::Policy;

pub const POLICIES: [Policy; 3] = [Policy::Lru, Policy::StrictLru, Policy::ScanResistant];

/// Multiplies the length of a run by the environment's `SOAK`, if that is set.
pub fn soak(usual: u64) -> u64 {
    std::env::var("SOAK").map_or(usual, |factor| {
        usual * factor.parse::<u64>().expect("SOAK must be a whole number")
    })
}
