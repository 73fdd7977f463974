//! The intrusive recency list.
//!
//! The oldest entry's `older` link and the newest entry's `newer` link mean nothing. Leaving
//! them stale saves an eviction from writing to the cache line of the next victim.

use super::cpu::prefetch;
use super::entry::{Entry, NO_SLOT, Slot};

#[derive(Clone, Copy)]
pub(super) struct List {
    oldest: Slot,
    newest: Slot,
}

impl List {
    pub const EMPTY: Self = Self {
        oldest: NO_SLOT,
        newest: NO_SLOT,
    };

    #[inline]
    pub fn oldest(&self) -> Option<Slot> {
        (self.oldest != NO_SLOT).then_some(self.oldest)
    }

    #[inline]
    pub fn oldest_but<K, V>(&self, entries: &[Entry<K, V>], keep: Option<Slot>) -> Option<Slot> {
        match self.oldest()? {
            slot if Some(slot) != keep => Some(slot),
            slot => (slot != self.newest).then(|| entries[slot as usize].newer),
        }
    }

    #[inline(always)]
    pub fn prefetch_ends<K, V>(&self, entries: &[Entry<K, V>]) {
        for slot in [self.oldest, self.newest] {
            prefetch(entries.get(slot as usize));
        }
    }

    #[inline(always)]
    pub fn push_newest<K, V>(&mut self, entries: &mut [Entry<K, V>], slot: Slot) {
        entries[slot as usize].older = self.newest;
        match entries.get_mut(self.newest as usize) {
            Some(newest) => newest.newer = slot,
            None => self.oldest = slot,
        }
        self.newest = slot;
    }

    #[inline(always)]
    pub fn unlink<K, V>(&mut self, entries: &mut [Entry<K, V>], slot: Slot) {
        let Entry { older, newer, .. } = entries[slot as usize];
        match (slot == self.oldest, slot == self.newest) {
            (true, true) => *self = Self::EMPTY,
            (true, false) => self.oldest = newer,
            (false, true) => self.newest = older,
            (false, false) => {
                entries[older as usize].newer = newer;
                entries[newer as usize].older = older;
            }
        }
    }

    /// Follows an entry that has moved in the slab.
    pub fn moved<K, V>(&mut self, entries: &mut [Entry<K, V>], from: Slot, to: Slot) {
        let Entry { older, newer, .. } = entries[to as usize];
        if self.oldest == from {
            self.oldest = to;
        } else {
            entries[older as usize].newer = to;
        }
        if self.newest == from {
            self.newest = to;
        } else {
            entries[newer as usize].older = to;
        }
    }

    /// The slots in order, starting at one end.
    pub fn walk<K, V>(self, entries: &[Entry<K, V>], from: End) -> impl Iterator<Item = Slot> {
        let (first, last) = match from {
            End::Oldest => (self.oldest, self.newest),
            End::Newest => (self.newest, self.oldest),
        };
        std::iter::successors((first != NO_SLOT).then_some(first), move |&slot| {
            (slot != last).then(|| match from {
                End::Oldest => entries[slot as usize].newer,
                End::Newest => entries[slot as usize].older,
            })
        })
    }
}

/// An end of the recency order.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Oldest,
    Newest,
}
