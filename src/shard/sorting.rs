//! A list that may fall out of order while its shard is only read.
//!
//! A shard that has moved more entries than it holds, with no eviction in between, stops moving
//! them. It only renews their stamps, and sorts its list when the order is next needed. The sort
//! takes linear time, so the moves that were made before have paid for it.

use super::list::List;
use super::{Shard, Slot, Stamp};

/// The count of moves in a shard whose list is out of order.
const UNSORTED: u32 = u32::MAX;

/// Each pass of the sort visits this many, however few the entries.
const PILES: usize = 256;

impl<K, V> Shard<K, V> {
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
