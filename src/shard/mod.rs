//! One shard: a single-threaded map in recency order that knows no lock, clock or callback.
//!
//! Invariants, which `check` repeats:
//! - Exactly the slots that hold an entry are filed in the index, under its fingerprint.
//! - Every entry is on one list. While `is_sorted`, stamps never fall from its oldest end on.
//!
//! The only user code called here is `Eq`, in `holds`, which changes nothing. No key or value is
//! dropped here: whatever leaves is handed out.

mod column;
mod cpu;
mod deadlines;
mod deferred;
mod entry;
mod extras;
mod facts;
mod history;
mod index;
mod list;
mod prefetch;
mod recency;
mod scan;
mod slab;
mod sorting;
mod stamps;
#[cfg(test)]
mod tests;

use std::borrow::Borrow;
use std::mem;

use deferred::Deferred;
pub(crate) use deferred::MOST_DEFERRED;
pub(crate) use entry::{Birth, Charge, Slot, Stamp, Terms, Times};
use entry::{Entry, NO_SLOT};
use extras::Extras;
use index::Index;
pub(crate) use list::End;
use list::List;
use scan::Scan;
use slab::Slab;

use crate::hash::Fingerprint;
use crate::time::Micros;

/// A slab this small is not worth shrinking.
const SMALL: usize = 64;

/// The fields that a full cache keeps writing come first; see `Part`.
#[repr(C)]
pub(crate) struct Shard<K, V> {
    list: List,
    newest: Stamp,
    len: u32,
    /// Hits that have moved an entry since the order was last needed; see `sorting.rs`.
    moves: u32,
    deferred: Deferred,
    entries: Slab<K, V>,
    index: Index,
    /// Absent until an entry needs it.
    extras: Option<Box<Extras>>,
    scan: Option<Box<Scan>>,
}

/// An entry that has left its shard.
pub(crate) struct Taken<K, V> {
    pub key: K,
    pub value: V,
    pub stamp: Stamp,
}

impl<K, V> Shard<K, V> {
    pub fn new() -> Self {
        Self {
            entries: Slab::new(0),
            index: Index::default(),
            extras: None,
            list: List::EMPTY,
            newest: 0,
            len: 0,
            moves: 0,
            scan: None,
            deferred: Deferred::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.entries.taken()
    }

    #[inline(always)]
    pub fn find<Q>(&self, fingerprint: Fingerprint, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.index
            .find(fingerprint, |slot| self.holds(slot, fingerprint, key))
    }

    /// Like `find`, but gives up after the likeliest slot, and so needs no loop.
    #[inline(always)]
    pub fn guess<Q>(&self, fingerprint: Fingerprint, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let slot = self.index.guess(fingerprint)?;
        self.holds(slot, fingerprint, key).then_some(slot)
    }

    #[inline(always)]
    fn holds<Q>(&self, slot: Slot, fingerprint: Fingerprint, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let entry = self.entries.get(slot);
        entry.is_some_and(|entry| entry.fingerprint() == fingerprint && entry.key.borrow() == key)
    }

    #[inline]
    pub fn pair(&self, slot: Slot) -> (&K, &V) {
        let entry = &self.entries[slot];
        (&entry.key, &entry.value)
    }

    #[inline]
    pub fn fingerprint(&self, slot: Slot) -> Fingerprint {
        self.entries[slot].fingerprint()
    }

    #[inline]
    pub fn value(&self, slot: Slot) -> &V {
        self.pair(slot).1
    }

    #[inline]
    pub fn value_mut(&mut self, slot: Slot) -> &mut V {
        &mut self.entries[slot].value
    }

    /// Whether `push` needs a `grow` first.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() == self.index.capacity()
    }

    /// Adds an entry with plain terms, as the most recent.
    #[inline(always)]
    pub fn push(&mut self, fingerprint: Fingerprint, key: K, value: V, stamp: Stamp) -> Slot {
        debug_assert!(!self.is_full());
        self.advance_to(stamp);
        let entry = Entry::new(fingerprint, self.admit(fingerprint), key, value);
        let slot = self.index.insert(fingerprint);
        self.entries.put(slot, entry);
        self.len += 1;
        self.link(slot);
        slot
    }

    /// Takes an entry out. The others keep their slots.
    #[inline(always)]
    pub fn remove(&mut self, slot: Slot) -> Taken<K, V> {
        let stamp = self.stamp(slot);
        if self.may_be_deferred(slot) {
            self.deferred
                .map(|noted| if noted == slot { NO_SLOT } else { noted });
        }
        self.unlink(slot);
        let entry = self.entries.take(slot);
        self.index.remove(entry.fingerprint(), slot);
        self.len -= 1;
        if let Some(extras) = &mut self.extras {
            extras.reset(slot);
        }
        Taken::new(entry, stamp)
    }

    /// Takes all entries out in constant time.
    pub fn take(&mut self) -> Self {
        let empty = Self {
            newest: self.newest,
            ..Self::new()
        };
        mem::replace(self, empty)
    }

    /// Hands out every entry with its deadline, in no order.
    pub fn into_entries(mut self) -> impl Iterator<Item = (Taken<K, V>, Micros)> {
        let entries = mem::replace(&mut self.entries, Slab::new(0));
        entries.into_entries().map(move |(slot, entry)| {
            let stamp = self.whole_stamp(slot, entry.stamp);
            (Taken::new(entry, stamp), self.due(slot))
        })
    }

    /// Makes space for more entries. `expected` is the most that the shard is likely to hold:
    /// growth lands on it, so that a full cache neither allocates nor carries much spare space.
    #[cold]
    pub fn grow(&mut self, expected: usize) {
        let len = self.len();
        let wanted = match expected.checked_sub(len) {
            None | Some(0) => len + len / 8 + 4,
            Some(gap) if gap <= len + 4 => expected.max(len + len / 16),
            Some(_) => len + len / 2 + 4,
        };
        let capacity = wanted.min(Slot::MAX as usize / 2);
        assert!(capacity > len, "a shard cannot hold 2^31 entries");
        self.set_capacity(capacity);
    }

    /// Gives memory back if most slots are vacant. Like `grow`, it moves entries to other slots.
    #[inline]
    pub fn shrink(&mut self) {
        let capacity = self.index.capacity();
        if capacity > SMALL && self.len() < capacity / 4 {
            self.set_capacity(self.len() * 2);
        }
    }

    #[cold]
    fn set_capacity(&mut self, capacity: usize) {
        self.index = Index::with_capacity(capacity);
        let moves = self.entries.rearrange(self.index.slots(), |entry| {
            self.index.insert(entry.fingerprint())
        });
        self.list.follow(&moves);
        self.deferred.map(|slot| moves.follow(slot));
        if let Some(extras) = &mut self.extras {
            extras.follow(&moves, self.entries.size());
        }
        if let Some(scan) = &mut self.scan {
            scan.window.follow(&moves);
            scan.fit(self.len as usize);
        }
    }

    /// Panics if an invariant does not hold.
    #[cfg(feature = "_invariants")]
    pub fn check(&self) {
        self.index
            .check(self.slots().map(|slot| (self.fingerprint(slot), slot)));
        assert_eq!(self.slots().count(), self.len());

        let mut order = Vec::new();
        for (list, is_window) in self.lists().zip([false, true]) {
            let walk = |end| list.walk(&self.entries, end).take(self.len() + 1);
            let slots: Vec<_> = walk(End::Oldest).collect();
            assert!(!self.is_sorted() || slots.iter().map(|&slot| self.stamp(slot)).is_sorted());
            assert!(slots.iter().rev().copied().eq(walk(End::Newest)));
            let in_window = |&slot: &Slot| self.entries[slot].flags().in_window;
            assert!(slots.iter().all(|slot| in_window(slot) == is_window));
            if let Some(scan) = self.scan.as_ref().filter(|_| is_window) {
                assert_eq!(scan.window_len, slots.len());
            }
            order.extend(slots);
        }
        order.sort_unstable();
        assert!(order.into_iter().eq(self.slots()));
        assert!(self.slots().all(|slot| self.stamp(slot) <= self.newest));

        let charges = self.slots().map(|slot| self.charge(slot));
        assert_eq!(
            charges.fold(Charge::NONE, |a, b| a + b),
            self.total_charge()
        );

        let first_due = self.slots().map(|slot| self.due(slot)).min();
        let first_due = first_due.filter(|&due| due != crate::time::NEVER);
        assert_eq!(self.first_to_die().map(|slot| self.due(slot)), first_due);
    }
}

impl<K, V> Taken<K, V> {
    #[inline]
    fn new(entry: Entry<K, V>, stamp: Stamp) -> Self {
        Self {
            key: entry.key,
            value: entry.value,
            stamp,
        }
    }
}
