//! 64-bit stamps, stored in 32 bits.
//!
//! While a shard's stamps span less than 2^32, the low half and the shard's newest stamp give the
//! whole. A shard in which an entry sits unused for longer keeps the high halves in a column,
//! until that entry has gone. So the order is exact however far the counter runs.

use super::Shard;
use super::column::Column;
use super::entry::{Slot, Stamp};

/// The span is reviewed whenever the newest stamp enters another stretch of this length. Less
/// than one stretch then, it stays under two until the next review.
const STRETCH: Stamp = 1 << 31;

fn era(stamp: Stamp) -> u32 {
    (stamp >> 32) as u32
}

impl<K, V> Shard<K, V> {
    #[inline]
    pub fn stamp(&self, slot: Slot) -> Stamp {
        self.whole_stamp(slot, self.entries[slot].stamp)
    }

    #[inline]
    pub(super) fn whole_stamp(&self, slot: Slot, low: u32) -> Stamp {
        match self.extras.as_ref().and_then(|extras| extras.eras.as_ref()) {
            Some(eras) => (Stamp::from(eras.get(slot)) << 32) + Stamp::from(low),
            None => self.newest - Stamp::from((self.newest as u32).wrapping_sub(low)),
        }
    }

    /// The latest stamp given to this shard.
    #[inline]
    pub fn newest_stamp(&self) -> Stamp {
        self.newest
    }

    /// Makes `stamp` the newest, unless a later one came first. The lists must be whole.
    #[inline(always)]
    pub(super) fn advance_to(&mut self, stamp: Stamp) {
        let stamp = stamp.max(self.newest);
        if stamp / STRETCH != self.newest / STRETCH {
            self.review_span(stamp);
        }
        self.newest = stamp;
    }

    #[inline(always)]
    pub(super) fn stamp_as_newest(&mut self, slot: Slot) {
        self.entries[slot].stamp = self.newest as u32;
        if let Some(eras) = self.extras.as_mut().and_then(|extras| extras.eras.as_mut()) {
            eras.set(slot, era(self.newest), self.entries.size());
        }
    }

    #[cfg(feature = "_invariants")]
    pub fn skip_stamps(&mut self, ticks: u64) {
        self.advance_to(self.newest + ticks);
    }

    /// Visits every entry, and so does not need the list to be sorted.
    pub(super) fn least_stamp(&self) -> Option<Stamp> {
        self.slots().map(|slot| self.stamp(slot)).min()
    }

    #[cold]
    fn review_span(&mut self, newest: Stamp) {
        if self
            .least_stamp()
            .is_some_and(|least| newest - least >= STRETCH)
        {
            let mut eras = Column::new(0);
            for slot in self.slots() {
                eras.set(slot, era(self.stamp(slot)), self.entries.size());
            }
            self.extras.get_or_insert_default().eras = Some(eras);
        } else if let Some(extras) = &mut self.extras {
            extras.eras = None;
        }
    }
}
