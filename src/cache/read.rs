//! Reading.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::Cache;
use crate::shard::End;
use crate::store::Lookup;
use crate::types::Metadata;

/// # Reading
impl<K, V, S: BuildHasher> Cache<K, V, S> {
    /// A copy of the key's value. This counts as a use.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.access()
            .read(self.hash(key), key, Lookup::Get, V::clone)
    }

    /// What `view` makes of the key's value, without a copy. This counts as a use.
    ///
    /// `view` runs under the shard's lock, so keep it short.
    ///
    /// ```
    /// let cache = sharded_lru::Cache::from([("primes", vec![2, 3, 5])]);
    /// assert_eq!(cache.read("primes", |primes| primes.len()), Some(3));
    /// ```
    ///
    /// # Panics
    ///
    /// If `view` calls this cache.
    #[inline]
    pub fn read<Q, R>(&self, key: &Q, view: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let store = self.access();
        store.read(self.hash(key), key, Lookup::Get, |value| {
            let _inside = store.inside();
            view(value)
        })
    }

    /// Makes the key the most recently used and restarts its idle timeout. Returns whether it
    /// was there.
    pub fn touch<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.access()
            .read(self.hash(key), key, Lookup::Touch, |_| ())
            .is_some()
    }

    /// A copy of the key's value. This changes nothing: a dead entry is hidden but left in place.
    #[must_use]
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.access().peek(self.hash(key), key, |shard, slot, _| {
            shard.value(slot).clone()
        })
    }

    /// Whether the key has a live value. This is not a use, but it removes the entry if it is dead.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.access()
            .read(self.hash(key), key, Lookup::Probe, |_| ())
            .is_some()
    }

    /// The weight, time left and insertion date of the key's entry. This changes nothing.
    #[must_use]
    pub fn metadata<Q>(&self, key: &Q) -> Option<Metadata>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.access().metadata(self.hash(key), key)
    }
}

impl<K: Clone, V: Clone, S> Cache<K, V, S> {
    /// A copy of the least recently used live entry. This changes nothing, and visits every shard.
    #[must_use]
    pub fn peek_lru(&self) -> Option<(K, V)> {
        self.peek_end(End::Oldest)
    }

    /// A copy of the most recently used live entry. This changes nothing, and visits every shard.
    #[must_use]
    pub fn peek_mru(&self) -> Option<(K, V)> {
        self.peek_end(End::Newest)
    }

    fn peek_end(&self, end: End) -> Option<(K, V)> {
        self.access()
            .peek_end(end, |key, value| (key.clone(), value.clone()))
    }
}
