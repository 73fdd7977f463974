//! An entry, and the facts about it that are stored apart.

use std::num::NonZeroU32;
use std::ops::Add;

use crate::hash::Fingerprint;
use crate::time::{Micros, NEVER};

/// An entry's position in its shard's slab. It changes only when the slab changes size.
pub(crate) type Slot = u32;

pub(super) const NO_SLOT: Slot = Slot::MAX;

/// When an entry was last moved to the head of its list. Comparable across shards.
pub(crate) type Stamp = u64;

/// What every entry has: 16 bytes beside its key and value.
pub(super) struct Entry<K, V> {
    pub key: K,
    pub value: V,
    /// The fingerprint, with the flags in its spare bits. Never 0, so an `Option` costs nothing.
    word: NonZeroU32,
    /// The low half of the stamp; see `stamps.rs`.
    pub stamp: u32,
    pub older: Slot,
    pub newer: Slot,
}

impl<K, V> Entry<K, V> {
    #[inline]
    pub fn new(fingerprint: Fingerprint, flags: Flags, key: K, value: V) -> Self {
        Self {
            key,
            value,
            word: flags.pack(fingerprint),
            stamp: 0,
            older: 0,
            newer: 0,
        }
    }

    #[inline]
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::from_word(self.word.get())
    }

    #[inline]
    pub fn flags(&self) -> Flags {
        Flags {
            uses: (self.word.get() & 0b011) - 1,
            in_window: self.word.get() & 0b100 != 0,
        }
    }

    #[inline]
    pub fn set_flags(&mut self, flags: Flags) {
        self.word = flags.pack(self.fingerprint());
    }
}

/// What `scan.rs` knows of an entry. The default under the other policies.
#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    /// How many it has left: `MOST_USES` at most.
    pub uses: u32,
    pub in_window: bool,
}

impl Flags {
    pub const MOST_USES: u32 = 2;

    #[inline]
    fn pack(self, fingerprint: Fingerprint) -> NonZeroU32 {
        let word = fingerprint.word() + 4 * u32::from(self.in_window) + self.uses;
        NonZeroU32::MIN.saturating_add(word)
    }
}

/// An amount of the cache's budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Charge {
    pub weight: usize,
    pub entries: usize,
}

impl Charge {
    pub const NONE: Self = Self {
        weight: 0,
        entries: 0,
    };

    #[inline]
    pub fn one(weight: usize) -> Self {
        Self { weight, entries: 1 }
    }
}

/// Cannot overflow for parts of one budget, whose whole fits a `usize`.
impl Add for Charge {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            weight: self.weight + other.weight,
            entries: self.entries + other.entries,
        }
    }
}

/// An entry's deadlines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Times {
    /// When it dies: the earlier of its TTL and idle deadlines.
    pub due: Micros,
    /// How far a use may push `due`. Only a cache with an idle timeout sets it.
    pub cap: Micros,
    /// When a loading call should reload it.
    pub refresh: Micros,
    /// The TTL that its writer gave it, for `update` to restart. 0 means that none did.
    pub own_ttl: Micros,
}

impl Times {
    pub const NONE: Self = Self {
        due: NEVER,
        cap: NEVER,
        refresh: NEVER,
        own_ttl: 0,
    };
}

/// When a key entered a cache that tracks insertion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Birth {
    pub rank: u64,
    pub date: Micros,
}

impl Birth {
    pub const UNTRACKED: Self = Self { rank: 0, date: 0 };
}

/// All that a write says about an entry besides its key and value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Terms {
    pub weight: usize,
    pub times: Times,
    pub birth: Birth,
}

impl Terms {
    /// The terms that take no bytes to store.
    pub const PLAIN: Self = Self {
        weight: 1,
        times: Times::NONE,
        birth: Birth::UNTRACKED,
    };
}

#[cfg(test)]
mod tests {
    #[test]
    fn entry_of_two_words_takes_half_a_cache_line() {
        assert_eq!(size_of::<Option<super::Entry<u64, u64>>>(), 32);
    }
}
