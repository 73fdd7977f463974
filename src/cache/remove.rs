//! Removing.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::Cache;
use crate::iter::Drain;
use crate::shard::End;

/// # Removing
///
/// The calls that cover the whole cache go one shard at a time, so they can miss an entry that
/// another thread writes meanwhile.
#[expect(
    clippy::must_use_candidate,
    reason = "these are called for their effect"
)]
impl<K, V, S> Cache<K, V, S> {
    /// Removes the key, and returns its value if that was alive. A load of the key that is
    /// running will not be stored.
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        S: BuildHasher,
    {
        self.access()
            .remove(self.hash(key), key)
            .finish_with_value()
    }

    /// Like [`remove`](Self::remove), and returns the stored key too.
    pub fn remove_entry<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        S: BuildHasher,
    {
        self.access()
            .remove(self.hash(key), key)
            .finish_with_entry()
    }

    /// Purges the dead entries, then removes the least recently used. This visits every shard.
    pub fn pop_lru(&self) -> Option<(K, V)>
    where
        K: Eq,
    {
        self.access().pop(End::Oldest)
    }

    /// Purges the dead entries, then removes the most recently used. This visits every shard.
    pub fn pop_mru(&self) -> Option<(K, V)>
    where
        K: Eq,
    {
        self.access().pop(End::Newest)
    }

    /// Removes every entry and frees their memory. Loads that are running will not be stored.
    ///
    /// Each lock is held only to take the shard's storage; the values are dropped afterwards.
    pub fn clear(&self) {
        self.access().clear();
    }

    /// Like [`clear`](Self::clear), and returns the live entries, least recent first. The cache
    /// is emptied whether or not the iterator is used.
    pub fn drain(&self) -> Drain<K, V> {
        Drain::new(self.access().drain())
    }

    /// Removes the entries for which `keep` returns false, and the dead. Loads that are running
    /// will not be stored.
    ///
    /// # Panics
    ///
    /// If `keep`, which runs under a shard's lock, calls this cache.
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        self.access().retain(keep);
    }

    /// Removes the dead entries and returns their number. The live ones are not visited.
    pub fn purge_expired(&self) -> usize {
        self.store().purge_expired()
    }
}
