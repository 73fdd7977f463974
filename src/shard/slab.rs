//! The entries, each in the slot that the index gave it.

use std::ops::{Index, IndexMut};

use super::cpu::prefetch;
use super::entry::{Entry, NO_SLOT, Slot};

const VACANT: &str = "only slots that hold an entry are used";

const GROUP: usize = 8;

type Cell<K, V> = Option<Entry<K, V>>;

/// Aligns the slab without padding each entry, so that none of 32 bytes spans two cache lines.
#[repr(align(32))]
struct Group<K, V>([Cell<K, V>; GROUP]);

pub(super) struct Slab<K, V>(Box<[Group<K, V>]>);

impl<K, V> Slab<K, V> {
    pub fn new(slots: usize) -> Self {
        let vacant = |_| Group([const { None }; GROUP]);
        Self((0..slots.div_ceil(GROUP)).map(vacant).collect())
    }

    /// The number of slots, vacant or not.
    #[inline]
    pub fn size(&self) -> usize {
        self.0.len() * GROUP
    }

    #[inline(always)]
    fn cell(&self, slot: Slot) -> Option<&Cell<K, V>> {
        Some(&self.0.get(slot as usize / GROUP)?.0[slot as usize % GROUP])
    }

    #[inline(always)]
    fn cell_mut(&mut self, slot: Slot) -> &mut Cell<K, V> {
        &mut self.0[slot as usize / GROUP].0[slot as usize % GROUP]
    }

    pub fn taken(&self) -> impl Iterator<Item = Slot> {
        (0..self.size() as Slot).filter(|&slot| self.get(slot).is_some())
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> Option<&Entry<K, V>> {
        self.cell(slot)?.as_ref()
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        prefetch(self.cell(slot));
    }

    /// The slot must be vacant.
    #[inline(always)]
    pub fn put(&mut self, slot: Slot, entry: Entry<K, V>) {
        // Not an assignment, which would wait to read the slot in case it has something to drop.
        std::mem::forget(self.cell_mut(slot).replace(entry));
    }

    #[inline(always)]
    pub fn take(&mut self, slot: Slot) -> Entry<K, V> {
        self.cell_mut(slot).take().expect(VACANT)
    }

    pub fn into_entries(mut self) -> impl Iterator<Item = (Slot, Entry<K, V>)> {
        (0..self.size() as Slot).filter_map(move |slot| Some((slot, self.cell_mut(slot).take()?)))
    }

    /// Moves each entry to the slot that `place` names, in a slab of a new size.
    pub fn rearrange(
        &mut self,
        slots: usize,
        mut place: impl FnMut(&Entry<K, V>) -> Slot,
    ) -> Moves {
        let mut moves = Moves(vec![NO_SLOT; self.size()]);
        for (from, entry) in std::mem::replace(self, Self::new(slots)).into_entries() {
            let to = place(&entry);
            moves.0[from as usize] = to;
            self.put(to, entry);
        }
        for entry in self.0.iter_mut().flat_map(|group| &mut group.0).flatten() {
            (entry.older, entry.newer) = (moves.follow(entry.older), moves.follow(entry.newer));
        }
        moves
    }
}

impl<K, V> Index<Slot> for Slab<K, V> {
    type Output = Entry<K, V>;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &Entry<K, V> {
        self.get(slot).expect(VACANT)
    }
}

impl<K, V> IndexMut<Slot> for Slab<K, V> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut Entry<K, V> {
        self.cell_mut(slot).as_mut().expect(VACANT)
    }
}

/// Where each entry went when its slab changed size.
pub(super) struct Moves(Vec<Slot>);

impl Moves {
    /// `NO_SLOT` for a slot that held no entry.
    #[inline]
    pub fn follow(&self, slot: Slot) -> Slot {
        self.0.get(slot as usize).copied().unwrap_or(NO_SLOT)
    }

    /// The old and the new slot of each entry.
    pub fn all(&self) -> impl Iterator<Item = (Slot, Slot)> {
        (0..)
            .zip(self.0.iter().copied())
            .filter(|&(_, to)| to != NO_SLOT)
    }
}
