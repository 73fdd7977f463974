//! A hasher that puts upper-case keys in the second of two shards, and all others in the first.

use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, LazyLock, mpsc};

use sharded_lru_loom::Cache;

use crate::explore::{Depth, loom_builder};

/// Keys are the characters below this one.
pub const KEYS_END: char = '\u{250}';

/// Found by trial, so that it does not depend on how the cache mixes a hash.
pub static PLACED: LazyLock<Placed> = LazyLock::new(|| {
    let mut candidates = 0..;
    let mut place = |key: char| {
        let home = usize::from(key.is_uppercase());
        candidates.find(|&hash| shard_of(hash) == home).unwrap()
    };
    Placed(('\0'..KEYS_END).map(&mut place).collect())
});

fn shard_of(hash: u64) -> usize {
    let (sender, lens) = mpsc::channel();
    let mut builder = loom_builder(Depth::Unbounded);
    builder.max_branches = 1_000;
    builder.check(move || {
        let hasher = Placed(Arc::new([hash]));
        let cache = Cache::builder(1).shards(2).hasher(hasher).build();
        cache.insert('\0', ());
        sender.send(cache.shard_lens()).unwrap();
    });
    let lens = lens.recv().unwrap();
    lens.iter().position(|&len| len == 1).unwrap()
}

/// The hash of each key, by its code point.
#[derive(Clone)]
pub struct Placed(Arc<[u64]>);

pub struct PlacedHasher {
    hashes: Arc<[u64]>,
    key: usize,
}

impl BuildHasher for Placed {
    type Hasher = PlacedHasher;

    fn build_hasher(&self) -> PlacedHasher {
        PlacedHasher {
            hashes: Arc::clone(&self.0),
            key: 0,
        }
    }
}

impl Hasher for PlacedHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.key = u32::from_ne_bytes(bytes.try_into().expect("keys are chars")) as usize;
    }

    fn finish(&self) -> u64 {
        self.hashes[self.key]
    }
}
