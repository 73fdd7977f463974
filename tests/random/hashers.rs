//! Hashers that are as bad as they can be.

use std::hash::{BuildHasher, BuildHasherDefault, Hasher};

use fastrand::Rng;
use sharded_lru::{Cache, Policy};

use crate::common::POLICIES;

/// Hashes a `u64` to the part of it that `MASK` keeps.
#[derive(Default)]
struct Masked<const MASK: u64>(u64);

impl<const MASK: u64> Hasher for Masked<MASK> {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().unwrap());
    }

    fn finish(&self) -> u64 {
        self.0 & MASK
    }
}

type Constant = BuildHasherDefault<Masked<0>>;
type Identity = BuildHasherDefault<Masked<{ u64::MAX }>>;

/// More keys than the index's overflow counts can hold, so that those saturate.
fn agrees_with_the_default_hasher(hasher: impl BuildHasher) {
    let builder = || Cache::builder(400).shards(4).policy(Policy::StrictLru);
    let (weak, usual) = (builder().hasher(hasher).build(), builder().build());
    let mut random = Rng::with_seed(1);
    for value in 0..10_000 {
        let key = random.u64(..700);
        match random.u8(..8) {
            0 => assert_eq!(weak.remove(&key), usual.remove(&key)),
            1..4 => assert_eq!(weak.get(&key), usual.get(&key)),
            _ => assert_eq!(weak.insert(key, value), usual.insert(key, value)),
        }
    }
    assert!(weak.iter().eq(usual.iter()));
    weak.check_invariants();
}

#[test]
fn constant_hasher_stays_correct() {
    agrees_with_the_default_hasher(Constant::default());
}

#[test]
fn identity_hasher_stays_correct() {
    agrees_with_the_default_hasher(Identity::default());
}

#[test]
fn one_shard_can_fill_the_whole_cache() {
    for policy in POLICIES {
        let builder = Cache::builder(500).shards(64).policy(policy);
        let cache = builder.hasher(Constant::default()).build();
        for key in 0..2_000u64 {
            cache.insert(key, key);
            assert_eq!(cache.peek(&key), Some(key));
            assert_eq!(cache.len() as u64, (key + 1).min(500));
        }
        cache.check_invariants();
    }
}

#[test]
fn identity_hasher_spreads_over_the_shards() {
    for shift in [0, 3, 8, 12, 16, 24, 32, 40, 48] {
        let builder = Cache::builder(usize::MAX).shards(64);
        let cache = builder.hasher(Identity::default()).build();
        cache.extend((0..16_384u64).map(|key| (key << shift, ())));
        let lens = cache.shard_lens();
        assert!(
            lens.iter().all(|len| (128..512).contains(len)),
            "shift {shift}: {lens:?}"
        );
    }
}
