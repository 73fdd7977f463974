//! Filling a store with entries in a given order.

use super::Store;
use super::write::{Write, Writer};
use crate::sync::Relaxed;

impl<K: Eq, V> Store<K, V> {
    /// Empties the store and writes `writes`, least recent first. The last that fit stay.
    pub fn refill(&self, mut writes: Vec<Write<K, V>>) {
        if self.settings.config.track_insertion {
            self.renumber(&mut writes);
        }
        self.clear();
        for write in writes {
            let mut out = self.departures(&[]);
            drop(self.write(write, Writer::Bulk, &mut self.now(), &mut out));
            out.finish();
        }
    }

    /// Gives the writes ranks of this store's own, in the order of those that they came with.
    fn renumber(&self, writes: &mut [Write<K, V>]) {
        let terms = writes.iter_mut().filter_map(|write| write.terms.as_mut());
        let mut births: Vec<_> = terms.map(|terms| &mut terms.birth).collect();
        births.sort_by_key(|birth| birth.rank);
        let first = self.births.fetch_add(births.len() as u64, Relaxed);
        for (rank, birth) in (first..).zip(births) {
            birth.rank = rank;
        }
    }

    /// An independent store with the same settings and entries.
    pub fn duplicate(&self) -> Self
    where
        K: Clone,
        V: Clone,
    {
        let writes = self.by_recency(|entry| Write {
            hash: entry.hash(),
            key: entry.key.clone(),
            value: entry.value.clone(),
            terms: Some(entry.terms()),
        });
        // After `set_limit` the original may hold more than its limit, and so may the copy.
        let limit = self.budget.limit();
        let copy = Self::new(
            limit.max(self.weight()).max(1),
            self.shards(),
            self.settings.clone(),
        );
        copy.refill(writes);
        copy.set_limit(limit);
        copy
    }
}
