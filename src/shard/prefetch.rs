//! Starts the cache misses of an insert early, so that it waits for them side by side.

use super::list::List;
use super::{Shard, Slot};
use crate::hash::Fingerprint;

impl<K, V> Shard<K, V> {
    /// Before an insert of this key.
    #[inline(always)]
    pub fn prefetch_insert(&self, fingerprint: Fingerprint) {
        if let Some(slot) = self.index.likely_slot(fingerprint) {
            self.prefetch_slot(slot);
        }
        self.entries.prefetch(self.busiest_list().newest());
        self.prefetch_victim();
        if let Some(scan) = &self.scan {
            scan.history.prefetch(fingerprint);
        }
    }

    /// After an eviction too, since the same core may well make the next.
    #[inline(always)]
    pub fn prefetch_victim(&self) {
        if let Some(slot) = self.busiest_list().oldest() {
            self.prefetch_slot(slot);
            self.index.prefetch(slot);
        }
    }

    /// The list that most new entries join and most victims leave.
    #[inline(always)]
    fn busiest_list(&self) -> List {
        self.scan.as_ref().map_or(self.list, |scan| scan.window)
    }

    #[inline(always)]
    fn prefetch_slot(&self, slot: Slot) {
        self.entries.prefetch(slot);
        if let Some(extras) = &self.extras {
            extras.due.prefetch(slot);
            extras.weights.prefetch(slot);
        }
    }
}
