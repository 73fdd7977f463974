//! The intrusive recency list.
//!
//! The oldest entry's `older` link and the newest entry's `newer` link mean nothing. Leaving
//! them stale saves an eviction from writing to the cache line of the next victim.

use super::entry::{Entry, NO_SLOT, Slot};
use super::slab::{Moves, Slab};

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
    pub fn oldest_but<K, V>(&self, entries: &Slab<K, V>, keep: Option<Slot>) -> Option<Slot> {
        match self.oldest()? {
            slot if Some(slot) != keep => Some(slot),
            slot => (slot != self.newest).then(|| entries[slot].newer),
        }
    }

    #[inline]
    pub fn newest(&self) -> Slot {
        self.newest
    }

    #[inline(always)]
    pub fn push_newest<K, V>(&mut self, entries: &mut Slab<K, V>, slot: Slot) {
        entries[slot].older = self.newest;
        match self.newest {
            NO_SLOT => self.oldest = slot,
            newest => entries[newest].newer = slot,
        }
        self.newest = slot;
    }

    #[inline(always)]
    pub fn unlink<K, V>(&mut self, entries: &mut Slab<K, V>, slot: Slot) {
        let Entry { older, newer, .. } = entries[slot];
        match (slot == self.oldest, slot == self.newest) {
            (true, true) => *self = Self::EMPTY,
            (true, false) => self.oldest = newer,
            (false, true) => self.newest = older,
            (false, false) => {
                entries[older].newer = newer;
                entries[newer].older = older;
            }
        }
    }

    pub fn append<K, V>(&mut self, entries: &mut Slab<K, V>, newer: Self) {
        if let Some(first) = newer.oldest() {
            self.push_newest(entries, first);
            self.newest = newer.newest;
        }
    }

    pub fn follow(&mut self, moves: &Moves) {
        (self.oldest, self.newest) = (moves.follow(self.oldest), moves.follow(self.newest));
    }

    /// The slots in order, starting at one end.
    pub fn walk<K, V>(self, entries: &Slab<K, V>, from: End) -> impl Iterator<Item = Slot> {
        let (first, last) = match from {
            End::Oldest => (self.oldest, self.newest),
            End::Newest => (self.newest, self.oldest),
        };
        std::iter::successors((first != NO_SLOT).then_some(first), move |&slot| {
            (slot != last).then(|| match from {
                End::Oldest => entries[slot].newer,
                End::Newest => entries[slot].older,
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
