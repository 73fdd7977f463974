//! What one lock guards: a shard, its loads in flight and its counters.

use std::borrow::Borrow;

use crossbeam_utils::CachePadded;

use super::departures::Departures;
use super::flights::Flights;
use super::order::EMPTY;
use crate::hash::KeyHash;
use crate::shard::{Charge, Shard, Slot, Stamp, Taken};
use crate::time::Now;
use crate::types::{RemovalCause, Stats};

/// In this order, all that a full cache keeps writing shares the cache line of the lock. The other
/// line stays in the cache of every core, which can thus start a search while it waits for the lock.
#[repr(C)]
pub(super) struct Part<K, V> {
    /// A copy of the shard's hint in `Order`, which spares reading shared memory.
    pub hint: Stamp,
    pub shard: Shard<K, V>,
    pub flights: Flights<K, V>,
    pub stats: Option<Box<CachePadded<Stats>>>,
}

impl<K, V> Part<K, V> {
    pub fn new(shard: Shard<K, V>, record_stats: bool) -> Self {
        Self {
            flights: Flights::new(),
            stats: record_stats.then(Box::default),
            shard,
            hint: EMPTY,
        }
    }

    #[inline(always)]
    pub fn find<Q>(&self, hash: KeyHash, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.shard.find(hash.fingerprint(), key)
    }

    #[inline]
    pub fn is_dead(&self, slot: Slot, now: &mut Now) -> bool {
        now.reached(self.shard.due(slot))
    }

    pub fn first_dead(&self, now: &mut Now) -> Option<Slot> {
        now.reached(self.shard.first_due())
            .then(|| self.shard.first_to_die())?
    }

    /// The cause to report for an entry that leaves for `reason`.
    #[inline]
    pub fn cause(&self, slot: Slot, reason: RemovalCause, now: &mut Now) -> RemovalCause {
        if self.is_dead(slot, now) {
            RemovalCause::Expired
        } else {
            reason
        }
    }

    #[inline]
    pub fn count(&mut self, add: impl FnOnce(&mut Stats)) {
        if let Some(stats) = &mut self.stats {
            add(stats);
        }
    }

    /// Removes an entry, and leaves the budget to the caller.
    #[inline(always)]
    pub fn evict(&mut self, slot: Slot, cause: RemovalCause) -> Taken<K, V> {
        if cause == RemovalCause::Evicted {
            self.shard.note_eviction(slot);
        }
        self.count(|stats| {
            stats.evictions += u64::from(cause == RemovalCause::Evicted);
            stats.expirations += u64::from(cause == RemovalCause::Expired);
        });
        self.shard.remove(slot)
    }

    /// Removes an entry. The room that it had is now the caller's to release.
    #[must_use]
    pub fn take(&mut self, slot: Slot, cause: RemovalCause, out: &mut Departures<K, V>) -> Charge {
        let charge = self.shard.charge(slot);
        out.push(self.evict(slot, cause), cause);
        charge
    }
}

#[cfg(all(test, target_pointer_width = "64"))]
mod tests {
    use super::{Part, Shard};
    use crate::sync::Mutex;

    #[test]
    fn part_takes_two_cache_lines_and_begins_with_its_lock() {
        let locked = Mutex::new(Part::<u64, u64>::new(Shard::new(), false));
        assert_eq!(size_of_val(&locked), 128);
        assert_eq!(locked.data_ptr().addr() - (&raw const locked).addr(), 8);
    }
}
