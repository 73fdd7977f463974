//! One shard: a single-threaded map in recency order that knows no lock, clock or callback.
//!
//! Invariants, which `check` repeats:
//! - The slab is dense: slots `0..len` hold the entries.
//! - Every entry is filed once in the index, under the fingerprint that it keeps.
//! - Every entry is on one list, and stamps never fall from a list's oldest end to its newest.
//!
//! The only user code called here is `Eq`, in `find`, which changes nothing. No key or value is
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
mod recency;
mod scan;
mod stamps;

use std::borrow::Borrow;
use std::mem;
use std::ops::Range;

use deferred::Deferred;
pub(crate) use deferred::MOST_DEFERRED;
pub(crate) use entry::{Birth, Charge, Slot, Stamp, Terms, Times};
use entry::{Entry, NO_SLOT};
use extras::Extras;
use index::Index;
pub(crate) use list::End;
use list::List;

use crate::hash::Fingerprint;
use crate::time::Micros;

/// A slab this small is not worth shrinking.
const SMALL: usize = 64;

/// The fields that a full cache keeps writing come first; see `Part`.
#[repr(C)]
pub(crate) struct Shard<K, V> {
    list: List,
    newest: Stamp,
    /// The entry that was last recycled is still filed in the index, where it matches no key.
    /// Its bucket is known only once the entry has been read, so the next eviction sees to it, and
    /// waits for the two cache misses side by side. `NO_SLOT` if there is none.
    stale: (Fingerprint, Slot),
    deferred: Deferred,
    entries: Vec<Entry<K, V>>,
    index: Index,
    /// Absent until an entry needs it.
    extras: Option<Box<Extras>>,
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
            entries: Vec::new(),
            index: Index::default(),
            extras: None,
            list: List::EMPTY,
            newest: 0,
            stale: (Fingerprint::from_word(0), NO_SLOT),
            deferred: Deferred::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn slots(&self) -> Range<Slot> {
        0..self.len() as Slot
    }

    #[inline(always)]
    pub fn find<Q>(&self, fingerprint: Fingerprint, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.index.find(fingerprint, |slot| {
            let entry = &self.entries[slot as usize];
            entry.fingerprint() == fingerprint && entry.key.borrow() == key
        })
    }

    #[inline]
    pub fn pair(&self, slot: Slot) -> (&K, &V) {
        let entry = &self.entries[slot as usize];
        (&entry.key, &entry.value)
    }

    #[inline]
    pub fn fingerprint(&self, slot: Slot) -> Fingerprint {
        self.entries[slot as usize].fingerprint()
    }

    #[inline]
    pub fn value(&self, slot: Slot) -> &V {
        self.pair(slot).1
    }

    #[inline]
    pub fn value_mut(&mut self, slot: Slot) -> &mut V {
        &mut self.entries[slot as usize].value
    }

    /// Whether `push` needs a `grow` first.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.entries.len() == self.entries.capacity()
    }

    /// Adds an entry with plain terms, as the most recent.
    #[inline]
    pub fn push(&mut self, fingerprint: Fingerprint, key: K, value: V, stamp: Stamp) -> Slot {
        debug_assert!(!self.is_full());
        self.advance_to(stamp);
        let slot = self.len() as Slot;
        let flags = self.admit(fingerprint);
        self.entries
            .push(Entry::new(fingerprint, flags, key, value));
        self.index.insert(fingerprint, slot);
        self.link(slot);
        slot
    }

    /// Puts a new entry in the slot of an old one, which is much less work than `remove` and
    /// `push`. The slot keeps its terms until they are set.
    #[inline(always)]
    pub fn recycle(
        &mut self,
        slot: Slot,
        fingerprint: Fingerprint,
        key: K,
        value: V,
        stamp: Stamp,
    ) -> Taken<K, V> {
        let old_stamp = self.stamp(slot);
        self.advance_to(stamp);
        self.unlink(slot);
        self.unfile_stale();
        self.stale = (self.fingerprint(slot), slot);
        let new = Entry::new(fingerprint, self.admit(fingerprint), key, value);
        let old = mem::replace(&mut self.entries[slot as usize], new);
        self.index.insert(fingerprint, slot);
        self.link(slot);
        self.prefetch_eviction();
        Taken::new(old, old_stamp)
    }

    #[inline(always)]
    fn unfile_stale(&mut self) {
        let slot = mem::replace(&mut self.stale.1, NO_SLOT);
        if slot != NO_SLOT {
            self.index.remove(self.stale.0, slot);
        }
    }

    /// Starts to fetch what the next `recycle` will touch, if the last removal was one too.
    #[inline(always)]
    pub fn prefetch_eviction(&self) {
        if self.stale.1 != NO_SLOT {
            self.index.prefetch(self.stale.0);
            self.list.prefetch_ends(&self.entries);
        }
    }

    /// Takes an entry out. The last entry, if it is another, moves to its slot.
    pub fn remove(&mut self, slot: Slot) -> Taken<K, V> {
        let stamp = self.stamp(slot);
        self.unfile_stale();
        self.index.remove(self.fingerprint(slot), slot);
        self.unlink(slot);
        let old = self.entries.swap_remove(slot as usize);
        let last = self.len() as Slot;
        self.deferred.swap_remove(slot, last);
        if let Some(moved) = self.entries.get(slot as usize) {
            self.index.remove(moved.fingerprint(), last);
            self.index.insert(moved.fingerprint(), slot);
            self.edit_list(slot, 0, |list, entries| list.moved(entries, last, slot));
        }
        let capacity = self.entries.capacity();
        if let Some(extras) = &mut self.extras {
            extras.swap_remove(slot, last, capacity);
        }
        if capacity > SMALL && self.len() < capacity / 4 {
            self.set_capacity(self.len() * 2);
        }
        Taken::new(old, stamp)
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
        let entries = mem::take(&mut self.entries);
        (0..).zip(entries).map(move |(slot, entry)| {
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

    #[cold]
    fn set_capacity(&mut self, capacity: usize) {
        self.entries.reserve_exact(capacity - self.len());
        self.entries.shrink_to(capacity);
        let capacity = self.entries.capacity();
        self.index = Index::with_capacity(capacity);
        self.stale.1 = NO_SLOT;
        for (slot, entry) in (0..).zip(&self.entries) {
            self.index.insert(entry.fingerprint(), slot);
        }
        if let Some(extras) = &mut self.extras {
            extras.set_capacity(capacity);
            if let Some(scan) = &mut extras.scan {
                scan.fit(self.entries.len());
            }
        }
    }

    /// Panics if an invariant does not hold.
    #[cfg(feature = "_invariants")]
    pub fn check(&self) {
        let stale = Some(self.stale).filter(|&(_, slot)| slot != NO_SLOT);
        self.index
            .check(stale, self.entries.iter().map(Entry::fingerprint));

        let mut order = Vec::new();
        for (list, flag) in self.lists().zip([0, scan::IN_WINDOW]) {
            let walk = |end| list.walk(&self.entries, end).take(self.len() + 1);
            let slots: Vec<_> = walk(End::Oldest).collect();
            assert!(slots.iter().map(|&slot| self.stamp(slot)).is_sorted());
            assert!(slots.iter().rev().copied().eq(walk(End::Newest)));
            let mut words = slots.iter().map(|&slot| self.entries[slot as usize].word);
            assert!(words.all(|word| word & scan::IN_WINDOW == flag));
            assert!(
                flag == 0
                    || self
                        .scan()
                        .is_some_and(|scan| scan.window_len == slots.len())
            );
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
        assert_eq!(self.first_due().map(|(slot, _)| self.due(slot)), first_due);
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
