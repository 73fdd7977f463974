//! Hits whose entries have yet to move to the newest end of the list.
//!
//! Moving an entry writes to its two neighbours, which are seldom in the processor's cache, and
//! whether a hit has to move its entry is a branch that cannot be predicted. So a hit only notes
//! the slot, without a branch, and a batch of them is moved at once, their misses overlapping.
//!
//! A shard that has moved as many entries as it holds, with no eviction in between, stops moving
//! them. It only renews their stamps, and sorts its list when the order is next needed. The sort
//! takes linear time, so the moves that were made before have paid for it.

use super::entry::NO_SLOT;
use super::list::List;
use super::{Shard, Slot, Stamp};

/// As many as fit the cache line of the lock.
pub(crate) const MOST_DEFERRED: usize = 5;

/// The count of moves in a shard whose list is out of order.
const UNSORTED: u32 = u32::MAX;

/// Each pass of the sort visits this many, however few the entries.
const PILES: usize = 256;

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

    /// Like `touch`, but may leave the list to be sorted later.
    #[inline(always)]
    pub fn renew(&mut self, slot: Slot, stamp: Stamp) {
        if self.moves > self.len + PILES as u32 {
            self.moves = UNSORTED;
            self.advance_to(stamp);
            self.stamp_as_newest(slot);
        } else {
            self.moves += 1;
            self.touch(slot, stamp);
        }
    }

    /// Whether the list is in the order of the stamps.
    #[inline(always)]
    pub fn is_sorted(&self) -> bool {
        self.moves != UNSORTED
    }

    /// To be called before the ends of the list are taken for the oldest and the newest entry.
    #[inline(always)]
    pub fn sort(&mut self) {
        if !self.is_sorted() {
            self.sort_list();
        }
        self.moves = 0;
    }

    /// A radix sort, which needs no memory but the links.
    #[cold]
    fn sort_list(&mut self) {
        let least = self.least_stamp().unwrap_or(self.newest);
        let bits = Stamp::BITS - (self.newest - least).leading_zeros();
        for shift in (0..bits).step_by(8) {
            let mut piles = [List::EMPTY; PILES];
            while let Some(slot) = self.list.oldest() {
                let digit = ((self.stamp(slot) - least) >> shift) as u8;
                self.list.unlink(&mut self.entries, slot);
                piles[usize::from(digit)].push_newest(&mut self.entries, slot);
            }
            for pile in piles {
                self.list.append(&mut self.entries, pile);
            }
        }
    }
}
