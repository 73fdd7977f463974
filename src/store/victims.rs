//! The steps of an eviction within one shard, which `room.rs` and the insert's short cut share.

use super::Store;
use super::order::EMPTY;
use super::part::Part;
use crate::shard::{Slot, Stamp, Taken};
use crate::types::RemovalCause;

impl<K, V> Store<K, V> {
    #[inline]
    pub(super) fn mean_entries(&self) -> usize {
        self.budget.entries() >> self.shards().trailing_zeros()
    }

    #[inline]
    pub(super) fn is_underfull(&self, part: &Part<K, V>) -> bool {
        let mean = self.mean_entries();
        part.shard.len() < mean - mean / 8
    }

    #[inline]
    pub(super) fn policy_victim(&self, part: &mut Part<K, V>, keep: Option<Slot>) -> Option<Slot> {
        let next_stamp = |newest| self.order.stamp(newest, self.slack());
        part.shard.choose_victim(keep, next_stamp)
    }

    /// Removes a victim whose room has been granted to a new entry of the same shard.
    #[inline(always)]
    pub(super) fn oust(
        &self,
        home: usize,
        part: &mut Part<K, V>,
        victim: Slot,
        cause: RemovalCause,
    ) -> Taken<K, V> {
        let taken = part.evict(victim, cause);
        // Only LRU's victim is known to have been the shard's oldest.
        if cause == RemovalCause::Evicted && !self.resists_scans() {
            self.raise_hint(home, part, taken.stamp, self.slack());
        }
        taken
    }

    /// Publishes the stamp of the shard's oldest entry, unless the hint is near enough.
    pub(super) fn refresh_hint(&self, shard: usize, part: &mut Part<K, V>, slack: u64) {
        if part.shard.is_sorted() {
            let oldest = part.shard.oldest();
            let stamp = oldest.map_or(EMPTY, |slot| part.shard.stamp(slot));
            self.raise_hint(shard, part, stamp, slack);
        }
    }

    /// No entry of the shard may be older than `stamp`.
    #[inline]
    fn raise_hint(&self, shard: usize, part: &mut Part<K, V>, stamp: Stamp, slack: u64) {
        if stamp.saturating_sub(part.hint) > slack / 4 {
            part.hint = stamp;
            self.order.publish(shard, stamp);
        }
    }
}
