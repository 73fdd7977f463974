//! The default hasher, and how one hash picks both a shard and a place in it.

use std::any::{type_name, type_name_of_val};
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

use crate::sync::MODELLED;

/// The default way to hash keys: fast, and keyed at random for each cache.
///
/// The algorithm, at present aHash, may change in any release.
#[derive(Clone, Debug)]
pub struct DefaultHashBuilder(ahash::RandomState);

impl Default for DefaultHashBuilder {
    fn default() -> Self {
        Self(if MODELLED {
            ahash::RandomState::with_seeds(1, 2, 3, 4)
        } else {
            ahash::RandomState::new()
        })
    }
}

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

/// The hasher that [`DefaultHashBuilder`] builds.
#[derive(Clone)]
pub struct DefaultHasher(ahash::AHasher);

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}

macro_rules! forward_writes {
    ($($method:ident($kind:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, input: $kind) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(
        write(&[u8]),
        write_u8(u8),
        write_u16(u16),
        write_u32(u32),
        write_u64(u64),
        write_u128(u128),
        write_usize(usize)
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

/// A key's hash. That of a user's hasher is mixed, so that a weak one spreads too.
#[derive(Clone, Copy)]
pub(crate) struct KeyHash(u64);

impl KeyHash {
    #[inline]
    pub(crate) fn new<Q: Hash + ?Sized>(hasher: &impl BuildHasher, key: &Q) -> Self {
        let hash = hasher.hash_one(key);
        // The optimiser settles this. `TypeId` would need the hasher to be `'static`.
        if type_name_of_val(hasher) == type_name::<DefaultHashBuilder>() {
            return Self(hash);
        }
        let product = u128::from(hash) * 0x9E37_79B9_7F4A_7C15;
        Self(product as u64 ^ (product >> 64) as u64)
    }

    /// As much of the hash of a stored key as the cache uses.
    pub(crate) fn of_stored(shard: usize, fingerprint: Fingerprint) -> Self {
        Self(((shard as u64) << 40) + u64::from(fingerprint.word()))
    }

    /// Which of `shards`, a power of two, holds the key. Uses no bit of the fingerprint.
    #[inline]
    pub(crate) fn shard(self, shards: usize) -> usize {
        (self.0 >> 40) as usize & (shards - 1)
    }

    #[inline]
    pub(crate) fn fingerprint(self) -> Fingerprint {
        Fingerprint::from_word(self.0 as u32)
    }
}

/// The 29 hash bits that an entry keeps, so that growth and eviction never call the user's `Hash`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fingerprint(u32);

impl Fingerprint {
    /// The low bits of the word, left for an entry's flags.
    const SPARE: u32 = 0b111;

    #[inline]
    pub(crate) fn from_word(word: u32) -> Self {
        Self(word & !Self::SPARE)
    }

    #[inline]
    pub(crate) fn word(self) -> u32 {
        self.0
    }

    /// A place in a table of any length, from the high bits.
    #[inline]
    pub(crate) fn place(self, len: usize) -> usize {
        ((u64::from(self.0) * len as u64) >> 32) as usize
    }

    /// A byte from the low bits, never 0.
    #[inline]
    pub(crate) fn tag(self) -> u8 {
        ((self.0 >> 3) as u8).max(1)
    }
}
