//! Hits whose entries have yet to move to the newest end of the list.
//!
//! Moving an entry writes to its two neighbours, which are seldom in the processor's cache, and
//! whether a hit has to move its entry is a branch that cannot be predicted. So a hit only notes
//! the slot, without a branch, and a batch of them is moved at once, their misses overlapping.

use super::entry::NO_SLOT;
use super::{Shard, Slot, Stamp};

/// As many as fit the cache line of the lock.
pub(crate) const MOST_DEFERRED: usize = 5;

pub(super) struct Deferred {
    slots: [Slot; MOST_DEFERRED],
    /// Less than `MOST_DEFERRED` whenever the shard is unlocked.
    len: u32,
}

impl Default for Deferred {
    fn default() -> Self {
        Self {
            slots: [NO_SLOT; MOST_DEFERRED],
            len: 0,
        }
    }
}

impl Deferred {
    #[inline]
    fn slots(&self) -> &[Slot] {
        &self.slots[..self.len as usize]
    }

    /// Changes each slot, or drops it for `NO_SLOT`.
    #[cold]
    pub fn map(&mut self, change: impl Fn(Slot) -> Slot) {
        let old = std::mem::take(self);
        let changed = old.slots().iter().map(|&slot| change(slot));
        for slot in changed.filter(|&slot| slot != NO_SLOT) {
            self.slots[self.len as usize] = slot;
            self.len += 1;
        }
    }
}

impl<K, V> Shard<K, V> {
    /// Notes a hit, if `moves`. Returns whether `apply_deferred` has to follow.
    #[inline(always)]
    #[must_use]
    pub fn defer(&mut self, slot: Slot, moves: bool) -> bool {
        let deferred = &mut self.deferred;
        deferred.slots[deferred.len as usize] = slot;
        deferred.len += u32::from(moves);
        deferred.len as usize == MOST_DEFERRED
    }

    /// May say yes for a slot that is not, since that is quicker than to be exact.
    #[inline(always)]
    pub fn may_be_deferred(&self, slot: Slot) -> bool {
        self.deferred
            .slots
            .iter()
            .fold(false, |any, &noted| any | (noted == slot))
    }

    /// Brings the stamps up to date. `next_stamp` turns the shard's newest stamp into a new one.
    #[inline]
    pub fn apply_deferred(&mut self, next_stamp: impl Fn(Stamp) -> Stamp) {
        if self.deferred.len == 0 {
            return;
        }
        let deferred = std::mem::take(&mut self.deferred);
        for &slot in deferred.slots() {
            self.renew(slot, next_stamp(self.newest));
        }
    }
}
