//! Visiting the live entries of all shards, one shard at a time.

use super::Store;
use super::part::Part;
use crate::hash::KeyHash;
use crate::shard::{End, Shard, Slot, Stamp, Terms};

/// A live entry, under its shard's lock.
pub(crate) struct Visit<'a, K, V> {
    pub key: &'a K,
    pub value: &'a V,
    home: usize,
    shard: &'a Shard<K, V>,
    slot: Slot,
}

impl<K, V> Visit<'_, K, V> {
    pub fn terms(&self) -> Terms {
        self.shard.terms(self.slot)
    }

    /// Good for a store with the same hasher and number of shards.
    pub fn hash(&self) -> KeyHash {
        KeyHash::of_stored(self.home, self.shard.fingerprint(self.slot))
    }

    fn stamp(&self) -> Stamp {
        self.shard.stamp(self.slot)
    }
}

impl<K, V> Store<K, V> {
    pub fn for_each(&self, mut visit: impl FnMut(Visit<K, V>)) {
        for (home, part) in self.parts.iter().enumerate() {
            let mut now = self.now();
            let mut part = part.lock();
            self.apply_deferred(&mut part);
            let _inside = self.inside();
            let shard = &part.shard;
            for slot in shard
                .by_recency()
                .filter(|&slot| !part.is_dead(slot, &mut now))
            {
                let (key, value) = shard.pair(slot);
                visit(Visit {
                    key,
                    value,
                    home,
                    shard,
                    slot,
                });
            }
        }
    }

    /// What `copy` makes of each live entry, least recent first.
    pub fn by_recency<T>(&self, mut copy: impl FnMut(Visit<K, V>) -> T) -> Vec<T> {
        self.sorted(|entry| (entry.stamp(), copy(entry)))
    }

    /// What `copy` makes of each live entry, in the order of the numbers that it gives them.
    pub fn sorted<T>(&self, mut copy: impl FnMut(Visit<K, V>) -> (u64, T)) -> Vec<T> {
        let mut copies = Vec::with_capacity(self.budget.entries());
        self.for_each(|entry| copies.push(copy(entry)));
        copies.sort_by_key(|&(rank, _)| rank);
        copies.into_iter().map(|(_, copy)| copy).collect()
    }

    pub fn peek_end<R>(&self, end: End, view: impl FnOnce(&K, &V) -> R) -> Option<R> {
        self.at_end(end, |_, part, slot| {
            let (key, value) = part.shard.pair(slot);
            view(key, value)
        })
    }

    /// Runs `act`, under its shard's lock, on the least or most recent live entry.
    pub(super) fn at_end<R>(
        &self,
        end: End,
        act: impl FnOnce(usize, &mut Part<K, V>, Slot) -> R,
    ) -> Option<R> {
        let mut now = self.now();
        let mut live_end =
            |part: &Part<K, V>| part.shard.end(end, |slot| !part.is_dead(slot, &mut now));
        loop {
            let ends = self.parts.iter().enumerate().filter_map(|(home, part)| {
                let mut part = part.lock();
                self.settle_order(&mut part);
                live_end(&part).map(|slot| (part.shard.stamp(slot), home))
            });
            let (stamp, home) = match end {
                End::Oldest => ends.min()?,
                End::Newest => ends.max()?,
            };
            let mut part = self.parts[home].lock();
            self.settle_order(&mut part);
            let still_best = |&slot: &Slot| match end {
                End::Oldest => part.shard.stamp(slot) <= stamp + self.slack(),
                End::Newest => part.shard.stamp(slot) >= stamp,
            };
            if let Some(slot) = live_end(&part).filter(still_best) {
                return Some(act(home, &mut part, slot));
            }
        }
    }
}
